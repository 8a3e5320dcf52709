package policy

import (
	"encoding/json"
	"slices"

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

// Placement is what the subset makes of one table. Its JSON form is stored in the replica.
type Placement struct {
	// Under stands for all in the configuration that it was worked out from.
	Under string `json:"under"`
	// Where is empty for a table that only its own where limits.
	Where string `json:"where,omitempty"`
	// Reads has the change token ID of each other table that Where reads. One is empty if a change token cannot tell when its rows change.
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
	return source.Permanent("name it under the subset's referenced, via or whole, give it a new where, or delete it with tideline remove TABLE --drop", "%s", p.Refusal)
}
