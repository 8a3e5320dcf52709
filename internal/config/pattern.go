package config

import (
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// isPattern reports whether an entry of the file stands for many tables. With a destTable, a * is part of a name.
func (t Table) isPattern() bool {
	return strings.Contains(t.SourceTable, "*") && t.DestTable == t.SourceTable
}

// Pattern is an entry of tables that stands for every table that it matches. They inherit its other keys.
type Pattern Table

// EveryTable is the pattern that applies where no tables are listed.
const EveryTable = "*"

// Matches reports whether the pattern takes a table. One with no schema looks only in the default schema.
func (p Pattern) Matches(name source.Name) bool {
	wanted := source.ParseName(p.SourceTable)
	if wanted.InDefaultSchema {
		return name.InDefaultSchema && source.Matches(wanted.Table, name.Table)
	}
	return source.Matches(wanted.Schema, name.Schema) && source.Matches(wanted.Table, name.Table)
}

// NamesSchema reports whether the pattern has a schema that matches.
func (p Pattern) NamesSchema(schema string) bool {
	wanted := source.ParseName(p.SourceTable)
	return !wanted.InDefaultSchema && source.Matches(wanted.Schema, schema)
}

// Patterns are in the order of the file.
type Patterns []Pattern

// Define returns the definition that the first matching pattern gives a table.
func (patterns Patterns) Define(name source.Name) (definition Table, matched bool) {
	i := slices.IndexFunc(patterns, func(p Pattern) bool { return p.Matches(name) })
	if i < 0 {
		return Table{}, false
	}
	definition = Table(patterns[i])
	definition.SourceTable = name.String()
	definition.DestTable = name.InReplica()
	return definition, true
}

// PatternsFor returns the patterns that look for tables in a source.
func (c *Config) PatternsFor(source string) Patterns {
	if c.onlyNamed {
		return nil
	}
	patterns := slices.Clone(c.Patterns)
	if c.Tables == nil {
		patterns = append(patterns, Pattern{SourceTable: EveryTable, DestTable: EveryTable})
	}
	return slices.DeleteFunc(patterns, func(p Pattern) bool {
		name, err := c.SourceName(Table(p))
		return err != nil || name != source
	})
}

// Discovers reports whether any table comes from a source's own list.
func (c *Config) Discovers() bool {
	for source := range c.Sources {
		if len(c.PatternsFor(source)) > 0 {
			return true
		}
	}
	return false
}
