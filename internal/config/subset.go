package config

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"
	"go.yaml.in/yaml/v3"
)

// Subset limits a source's tables to the rows that foreign keys tie to some rows of one table.
type Subset struct {
	Table  string   `json:"table"`
	Where  string   `json:"where"`
	Column string   `json:"column,omitempty"`
	Whole  []string `json:"whole,omitempty"`
	// Source is empty where there is only one.
	Source string `json:"source,omitempty"`
}

// ID is the same for two subsets that choose the same rows of a table that belongs.
func (s *Subset) ID() string { return hashOf(s.Table, s.Where, s.Column) }

func hashOf(parts ...string) string {
	return strconv.FormatUint(xxh3.HashString(strings.Join(parts, "\x00")), 36)
}

// Covers reports whether the subset is one of a source. It takes nil.
func (s *Subset) Covers(sourceID string) bool {
	return s != nil && (s.Source == "" || s.Source == sourceID)
}

// TakesWhole reports whether whole names a table.
func (s *Subset) TakesWhole(name Name) bool { return slices.ContainsFunc(s.Whole, name.Fits) }

// Placement is what a survey has made of the subset for one table. Its JSON form is stored in the replica.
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
	return Errorf("%s; name it under the subset's whole, give it a new where, or delete it with tideline remove TABLE --drop", p.Refusal)
}

// LimitedBy is the ID of the subset that limits a complete definition's rows, if one does.
func (t Table) LimitedBy() string {
	if t.Placement.Whole {
		return ""
	}
	return t.SubsetID
}

// PlacedUnder is Placement.Under for a table in this configuration.
func (c *Config) PlacedUnder(t Table) string {
	parts := slices.Concat([]string{c.Subset.ID(), t.SourceTable, t.Where, t.CursorColumn}, c.Subset.Whole)
	for _, table := range c.entriesAndPatterns() {
		if table.Where != "" {
			parts = append(parts, table.SourceTable, table.Where)
		}
	}
	return hashOf(parts...)
}

func (d decoder) subset(target **Subset) field {
	return func(node *yaml.Node) error {
		s := &Subset{}
		*target = s
		err := d.mapping(node, fieldSet{
			"table":  d.text(&s.Table),
			"where":  d.text(&s.Where),
			"column": d.text(&s.Column),
			"whole":  d.list(&s.Whole),
			"source": d.text(&s.Source),
		})
		if err == nil && (strings.TrimSpace(s.Table) == "" || strings.TrimSpace(s.Where) == "") {
			return errors.New("it needs a table, and a where that is not empty")
		}
		return err
	}
}

// checkSubset leaves Source empty where there is only one, so that a run with flags alone cannot miss it by its name.
func (c *Config) checkSubset() error {
	if c.Subset == nil {
		return nil
	}
	if _, err := c.SourceName(Table{Source: c.Subset.Source, DestTable: c.Subset.Table}); err != nil {
		return Errorf("subset: %v", err)
	}
	if len(c.Sources) == 1 {
		c.Subset.Source = ""
	}
	return nil
}

// masks reads a mapping of columns to SQL. YAML takes a bare NULL for no value, and here it is the SQL.
func (d decoder) masks(target *map[string]string) field {
	return func(node *yaml.Node) error {
		*target = map[string]string{}
		return entries(node, func(key, value *yaml.Node) error {
			var sql string
			if err := d.text(&sql)(value); err != nil {
				return err
			}
			if isNull(value) && (sql != "" || value.Style == yaml.TaggedStyle) {
				sql = "NULL"
			}
			if strings.TrimSpace(sql) == "" {
				return errors.New(`the mask is empty; write SQL, such as "NULL"`)
			}
			(*target)[strings.TrimSpace(key.Value)] = strings.TrimSpace(sql)
			return nil
		})
	}
}
