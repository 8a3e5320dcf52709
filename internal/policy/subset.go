package policy

import (
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Subset picks the rows that foreign keys tie to some rows of one table, its root. Its JSON form is stored in the replica.
type Subset struct {
	Table string `json:"table"`
	// Where is empty for tenants, where each row of the root has a subset of its own.
	Where      string            `json:"where,omitempty"`
	Column     string            `json:"column,omitempty"`
	Whole      []string          `json:"whole,omitempty"`
	Referenced []string          `json:"referenced,omitempty"`
	Via        map[string]string `json:"via,omitempty"`
	// Source is empty where there is only one.
	Source string `json:"source,omitempty"`
}

// Key is the subset's in the config file.
func (s *Subset) Key() string {
	if s.Where == "" {
		return "tenants"
	}
	return "subset"
}

// ID is the same for two subsets that choose the same rows.
func (s *Subset) ID() string {
	choice := *s
	choice.Source = ""
	text, _ := json.Marshal(choice) // Strings always encode.
	return Hash(string(text))
}

// Name is what the replica has on record once the subset has been checked against its source.
func (s *Subset) Name() string { return s.Key() + " " + s.ID() }

// Covers reports whether the subset is one of a source. It takes nil.
func (s *Subset) Covers(sourceID string) bool {
	return s != nil && (s.Source == "" || s.Source == sourceID)
}

// TakesWhole reports whether whole names a table.
func (s *Subset) TakesWhole(name source.Name) bool { return slices.ContainsFunc(s.Whole, name.Fits) }

// Via is a value of Subset.Via. Parent is empty for a key that the source declares, and ParentColumns for a primary key.
type Via struct {
	Columns, ParentColumns []string
	Parent                 string
}

var viaForm = regexp.MustCompile(`^\(?([^()]+?)\)?\s*(?:->\s*([^()]+?)\s*(?:\(([^()]+)\))?)?$`)

// ParseVia reads columns, or columns -> table, or columns -> table (columns).
func ParseVia(text string) (Via, error) {
	match := viaForm.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil || strings.Contains(match[1], "->") {
		return Via{}, errors.New("write a column, such as issue_id, or a column and its parent, such as issue_id -> issues")
	}
	return Via{Columns: splitNames(match[1]), Parent: match[2], ParentColumns: splitNames(match[3])}, nil
}

func splitNames(text string) (names []string) {
	for name := range strings.SplitSeq(text, ",") {
		if name = strings.TrimSpace(name); name != "" {
			names = append(names, name)
		}
	}
	return names
}

// KeysOf lists the columns of each key that the subset may follow from a table, or to it.
func (s *Subset) KeysOf(table *source.Table) (keys [][]string) {
	for _, key := range table.ForeignKeys {
		keys = append(keys, key.Columns)
	}
	_, via := s.viaOf(table)
	for _, names := range [][]string{{s.Column}, via.Columns} {
		if columns, found := spell(table, names); found {
			keys = append(keys, columns)
		}
	}
	return keys
}

// viaOf returns the entry that holds for a table, if any does. One with a * holds only where the columns exist.
func (s *Subset) viaOf(table *source.Table) (entry string, via Via) {
	entry = narrowest(s.Via, func(entry string) bool {
		via, _ := ParseVia(s.Via[entry]) // The config has seen to its form.
		_, found := spell(table, via.Columns)
		return source.ParseName(table.Name).Fits(entry) && (found || !strings.Contains(entry, "*"))
	})
	via, _ = ParseVia(s.Via[entry])
	return entry, via
}

// Placement is what the subset makes of one table. Its JSON form is stored in the replica.
type Placement struct {
	// Under stands for all in the configuration that it was worked out from.
	Under string `json:"under"`
	// Where is empty for a table that only its own where limits.
	Where string `json:"where,omitempty"`
	// Reads has the stamp ID of each other table that Where reads. One is empty if a stamp cannot tell when its rows change.
	Reads []string `json:"reads,omitempty"`
	// Through names those tables.
	Through []string `json:"through,omitempty"`
	// Whole is set for a table under whole.
	Whole bool `json:"whole,omitempty"`
	// BelongedWith is the table's own where, as of when it last belonged. One that was written for use on top of
	// the subset's must not let the table in alone.
	BelongedWith *string `json:"belongedWith,omitempty"`
	// Refusal says why the table has no place.
	Refusal string `json:"refusal,omitempty"`
}

// Err is nil if the table has a place.
func (p Placement) Err() error {
	if p.Refusal == "" {
		return nil
	}
	return source.Lasting("name it under the subset's referenced, via or whole, give it a new where, or delete it with tideline remove TABLE --drop", "%s", p.Refusal)
}
