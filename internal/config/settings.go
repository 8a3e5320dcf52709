package config

import (
	"cmp"
	"slices"
	"strings"
)

// Settings decide what is copied and how it is stored, beyond each table's own definition. The replica keeps them
// on record as JSON, so that a run with flags alone brings in nothing that a file has left out.
type Settings struct {
	Patterns         Patterns `json:"patterns,omitempty"`
	Exclude          []string `json:"exclude,omitempty"`
	ExcludeColumns   []string `json:"excludeColumns,omitempty"`
	AllowRowSecurity *bool    `json:"allowRowSecurity,omitempty"`
	Consistent       *bool    `json:"consistent,omitempty"`
	Publication      string   `json:"publication,omitempty"`
	Storing
}

// WithRecord returns the configuration that applies to a replica with the given settings on record.
// A file replaces them, and flags add to them.
func (c *Config) WithRecord(record Settings) *Config {
	if c.FromFile {
		return c
	}
	merged := *c
	merged.Settings = record
	merged.Consistent = cmp.Or(c.Consistent, record.Consistent)
	merged.Publication = cmp.Or(c.Publication, record.Publication)
	merged.addExclusions(c.Exclude, c.ExcludeColumns)
	merged.Tables = slices.Clone(c.Tables)
	for i, table := range merged.Tables {
		merged.Tables[i] = merged.defineByName(table.SourceTable)
	}
	return &merged
}

// defineByName makes the definition for a table that only a flag names.
func (s Settings) defineByName(name string) Table {
	table, matched := s.Patterns.Define(ParseName(name))
	if !matched {
		table = Table{SourceTable: name, DestTable: name}
	}
	table.NameOnly = true
	return table
}

func (s *Settings) addExclusions(tables, columns []string) {
	s.Exclude = union(s.Exclude, tables)
	s.ExcludeColumns = union(s.ExcludeColumns, columns)
}

func union(first, second []string) []string {
	all := slices.Concat(first, second)
	for i, text := range all {
		all[i] = strings.TrimSpace(text)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// Excludes reports whether patterns must leave a table out.
func (s Settings) Excludes(name Name) bool { return slices.ContainsFunc(s.Exclude, name.fits) }

// Complete fills into a definition what the top of the file says.
func (c *Config) Complete(t Table) Table {
	t.Timing = t.Timing.Or(c.Defaults)
	t.Storing = t.Storing.Or(c.Storing)
	t.Consistent = cmp.Or(t.Consistent, c.Consistent)
	t.Publication = c.PublicationOf(t)
	t.ExcludeColumns = union(t.ExcludeColumns, c.ExcludeColumns)
	if t.AllowRowSecurity == nil {
		t.AllowRowSecurity = c.AllowRowSecurity
	}
	return t
}

// PublicationOf is Complete(t).Publication.
func (c *Config) PublicationOf(t Table) string { return cmp.Or(t.Publication, c.Publication) }

// HasPublication reports whether the configuration names any.
func (c *Config) HasPublication() bool {
	return c.Publication != "" || slices.ContainsFunc(c.Tables, func(t Table) bool { return t.Publication != "" }) ||
		slices.ContainsFunc(c.Patterns, func(p Pattern) bool { return p.Publication != "" })
}

// IsConsistent is Complete(t).IsConsistent().
func (c *Config) IsConsistent(t Table) bool {
	t.Consistent = cmp.Or(t.Consistent, c.Consistent)
	return t.IsConsistent()
}

// ExclusionsOf returns the entries of excludeColumns that mean a column. ownName is the source's spelling of the table.
func (t Table) ExclusionsOf(ownName, column string) []string {
	var found []string
	for _, entry := range t.ExcludeColumns {
		if matches(entry, column) || t.isColumnOf(ownName, entry, column) {
			found = append(found, entry)
		}
	}
	return found
}

// isColumnOf reads an entry as table.column. It tries each dot, since a name may hold one.
func (t Table) isColumnOf(ownName, entry, column string) bool {
	for i, r := range entry {
		if r != '.' || !matches(entry[i+1:], column) {
			continue
		}
		table := entry[:i]
		if matches(table, t.DestTable) || matches(table, t.SourceTable) || ParseName(ownName).fits(table) {
			return true
		}
	}
	return false
}
