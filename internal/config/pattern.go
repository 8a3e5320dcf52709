package config

import (
	"slices"
	"strings"
)

// Name is a table's name at its source.
type Name struct {
	// Schema may be empty where it is the default one.
	Schema, Table   string
	InDefaultSchema bool
}

// ParseName reads table or schema.table.
func ParseName(text string) Name {
	if schema, table, qualified := strings.Cut(text, "."); qualified {
		return Name{Schema: schema, Table: table}
	}
	return Name{Table: text, InDefaultSchema: true}
}

// String writes the name as sourceTable takes it.
func (n Name) String() string { return n.joined(".") }

// InReplica is the name under which a pattern brings the table in.
func (n Name) InReplica() string { return n.joined("_") }

func (n Name) joined(separator string) string {
	if n.InDefaultSchema {
		return n.Table
	}
	return n.Schema + separator + n.Table
}

// MayBe reports whether two names can mean one table, given that the default schema is not known.
func (n Name) MayBe(other Name) bool {
	return strings.EqualFold(n.Table, other.Table) && (n.Schema == "" || other.Schema == "" || strings.EqualFold(n.Schema, other.Schema))
}

// Fits reports whether an exclusion means this table. One with no schema holds in every schema.
func (n Name) Fits(exclusion string) bool {
	if matches(exclusion, n.Table) || matches(exclusion, n.InReplica()) {
		return true
	}
	schema, table, qualified := strings.Cut(exclusion, ".")
	return qualified && matches(schema, n.Schema) && matches(table, n.Table)
}

// matches ignores letter case. A * in the pattern stands for any text, and no other character is special.
func matches(pattern, name string) bool {
	parts := strings.Split(strings.ToLower(pattern), "*")
	rest, found := strings.CutPrefix(strings.ToLower(name), parts[0])
	if len(parts) == 1 || !found {
		return found && rest == ""
	}
	for _, part := range parts[1 : len(parts)-1] {
		_, rest, found = strings.Cut(rest, part)
		if !found {
			return false
		}
	}
	return strings.HasSuffix(rest, parts[len(parts)-1])
}

// isPattern reports whether an entry of the file stands for many tables. With a destTable, a * is part of a name.
func (t Table) isPattern() bool {
	return strings.Contains(t.SourceTable, "*") && t.DestTable == t.SourceTable
}

// Pattern is an entry of tables that stands for every table that it matches. They inherit its other keys.
type Pattern Table

// EveryTable is the pattern that applies where no tables are listed.
const EveryTable = "*"

// Matches reports whether the pattern takes a table. One with no schema looks only in the default schema.
func (p Pattern) Matches(name Name) bool {
	wanted := ParseName(p.SourceTable)
	if wanted.InDefaultSchema {
		return name.InDefaultSchema && matches(wanted.Table, name.Table)
	}
	return matches(wanted.Schema, name.Schema) && matches(wanted.Table, name.Table)
}

// NamesSchema reports whether the pattern has a schema that matches.
func (p Pattern) NamesSchema(schema string) bool {
	wanted := ParseName(p.SourceTable)
	return !wanted.InDefaultSchema && matches(wanted.Schema, schema)
}

// Patterns are in the order of the file.
type Patterns []Pattern

// Define returns the definition that the first matching pattern gives a table.
func (patterns Patterns) Define(name Name) (definition Table, matched bool) {
	i := slices.IndexFunc(patterns, func(p Pattern) bool { return p.Matches(name) })
	if i < 0 {
		return Table{}, false
	}
	definition = Table(patterns[i])
	definition.SourceTable = name.String()
	definition.DestTable = name.InReplica()
	return definition, true
}

// KeepsInGroup reports whether a table must run although flags name others, because it moves together with one of those.
func (c *Config) KeepsInGroup(table Table, named []Table) bool {
	source, _ := c.SourceName(table)
	return c.onlyNamed && c.IsConsistent(table) && slices.ContainsFunc(named, func(other Table) bool {
		otherSource, _ := c.SourceName(other)
		return otherSource == source && c.IsConsistent(other)
	})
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
