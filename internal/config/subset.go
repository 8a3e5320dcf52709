package config

import (
	"errors"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/tideline-sync/tideline/internal/policy"
)

// LimitedBy is the ID of the subset that limits a complete definition's rows, if one does.
func (t Table) LimitedBy() string {
	if t.Placement.Whole {
		return ""
	}
	return t.SubsetID
}

// PlacedUnder is Placement.Under for a table in this configuration.
func (c *Config) PlacedUnder(t Table) string {
	parts := []string{c.Subset.ID(), t.SourceTable, t.Where, t.CursorColumn}
	for _, table := range c.entriesAndPatterns() {
		if table.Where != "" {
			parts = append(parts, table.SourceTable, table.Where)
		}
	}
	return policy.Hash(parts...)
}

// subset reads the key subset, or without where, the key tenants.
func (d decoder) subset(target **policy.Subset, hasWhere bool) field {
	return func(node *yaml.Node) error {
		s := &policy.Subset{}
		*target = s
		fields := fieldSet{
			"table":      d.text(&s.Table),
			"column":     d.text(&s.Column),
			"whole":      d.list(&s.Whole),
			"referenced": d.list(&s.Referenced),
			"via":        d.via(&s.Via),
			"source":     d.text(&s.Source),
		}
		if hasWhere {
			fields["where"] = d.text(&s.Where)
		} else if hasKey(node, "where") {
			return errors.New("it takes no where, as each row of its table is a tenant; for some of them, add a subset too")
		}
		switch err := d.mapping(node, fields); {
		case err != nil:
			return err
		case strings.TrimSpace(s.Table) == "":
			return errors.New("it needs a table")
		case hasWhere && strings.TrimSpace(s.Where) == "":
			return errors.New("it needs a where that is not empty")
		}
		if at := slices.IndexFunc(s.Whole, func(name string) bool { return slices.Contains(s.Referenced, name) }); at >= 0 {
			return Errorf("%q is under both whole and referenced; keep one", s.Whole[at])
		}
		return nil
	}
}

// via reads a mapping of tables to keys. A list stands for the columns of one key.
func (d decoder) via(target *map[string]string) field {
	return func(node *yaml.Node) error {
		*target = map[string]string{}
		return entries(node, func(key, value *yaml.Node) error {
			var columns []string
			if err := d.list(&columns)(value); err != nil {
				return err
			}
			text := strings.Join(columns, ", ")
			(*target)[strings.TrimSpace(key.Value)] = text
			_, err := policy.ParseVia(text)
			return err
		})
	}
}

// checkSubsets leaves Source empty where there is only one, so that a run with flags alone cannot miss it by its name.
func (c *Config) checkSubsets() error {
	for _, s := range c.Subsets() {
		if _, err := c.SourceName(Table{Source: s.Source, DestTable: s.Table}); err != nil {
			return Errorf("%s: %v", s.Key(), err)
		}
		if len(c.Sources) == 1 {
			s.Source = ""
		}
	}
	return nil
}

// Subsets lists those of subset and tenants that are set.
func (s Settings) Subsets() []*policy.Subset {
	return slices.DeleteFunc([]*policy.Subset{s.Subset, s.Tenants}, func(s *policy.Subset) bool { return s == nil })
}
