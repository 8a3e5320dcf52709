package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Settings decide what is copied and how it is stored, beyond each table's own definition. The replica keeps them
// on record as JSON, so that a run with flags alone brings in nothing that a file has left out.
type Settings struct {
	Patterns         Patterns          `json:"patterns,omitempty"`
	Exclude          []string          `json:"exclude,omitempty"`
	ExcludeColumns   []string          `json:"excludeColumns,omitempty"`
	Mask             map[string]string `json:"mask,omitempty"`
	Subset           *policy.Subset    `json:"subset,omitempty"`
	Tenants          *policy.Subset    `json:"tenants,omitempty"`
	AllowRowSecurity *bool             `json:"allowRowSecurity,omitempty"`
	Consistent       *bool             `json:"consistent,omitempty"`
	Publication      string            `json:"publication,omitempty"`
	Storing
	// TableEntries are those of excludeColumns and mask in the entries of single tables.
	TableEntries []string `json:"tableEntries,omitempty"`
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
	merged.gatherEntries()
	merged.Tables = slices.Clone(c.Tables)
	for i, table := range merged.Tables {
		merged.Tables[i] = merged.defineByName(table.SourceTable)
	}
	return &merged
}

// defineByName makes the definition for a table that only a flag names.
func (s Settings) defineByName(name string) Table {
	table, matched := s.Patterns.Define(source.ParseName(name))
	if !matched {
		table = Table{SourceTable: name, DestTable: name}
	}
	table.NameOnly = true
	return table
}

// WithoutFlagged returns the settings less some entries of excludeColumns, as far as this run's flags have brought those.
// No flag could take a misspelt one off the record again.
func (c *Config) WithoutFlagged(entries []string) Settings {
	s := c.Settings
	s.ExcludeColumns = slices.DeleteFunc(slices.Clone(s.ExcludeColumns), func(entry string) bool {
		return slices.Contains(entries, entry) && slices.Contains(c.flagged, entry)
	})
	return s
}

func (c *Config) addExclusions(tables, columns []string) {
	c.flagged = union(columns, nil)
	c.Exclude = union(c.Exclude, tables)
	c.ExcludeColumns = union(c.ExcludeColumns, columns)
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
func (s Settings) Excludes(name source.Name) bool { return slices.ContainsFunc(s.Exclude, name.Fits) }

// Complete fills into a definition what the top of the file says.
func (c *Config) Complete(t Table) Table {
	t.Timing = t.Timing.Or(c.Defaults)
	t.Storing = t.Storing.Or(c.Storing)
	t.Consistent = cmp.Or(t.Consistent, c.Consistent)
	t.Publication = c.PublicationOf(t)
	t.ExcludeColumns = union(t.ExcludeColumns, c.ExcludeColumns)
	t.Mask = overlay(c.Mask, t.Mask)
	t.AllEntries = union(c.allEntries, t.Rules().Entries())
	t.Secrets = c.secretsFor(t.Mask)
	sourceID, _ := c.SourceName(t)
	if c.Limits(c.Subset, sourceID) {
		t.SubsetID = c.Subset.ID()
	}
	if c.Limits(c.Tenants, sourceID) {
		t.Tenants = c.Tenants
	}
	if t.AllowRowSecurity == nil {
		t.AllowRowSecurity = c.AllowRowSecurity
	}
	return t
}

// Limits reports whether a subset, which may be nil, is one of a source. It is of a lone source, whatever a run with
// flags alone calls that.
func (c *Config) Limits(s *policy.Subset, sourceID string) bool {
	return s.Covers(sourceID) || s != nil && !c.FromFile
}

// PublicationOf is Complete(t).Publication.
func (c *Config) PublicationOf(t Table) string { return cmp.Or(t.Publication, c.Publication) }

// HasPublication reports whether the configuration names any.
func (c *Config) HasPublication() bool {
	return c.Publication != "" || slices.ContainsFunc(c.Tables, func(t Table) bool { return t.Publication != "" }) ||
		slices.ContainsFunc(c.Patterns, func(p Pattern) bool { return p.Publication != "" })
}

// entriesAndPatterns includes the entries that flags have left out.
func (c *Config) entriesAndPatterns() []Table {
	all := slices.Clone(c.entries)
	for _, pattern := range c.Patterns {
		all = append(all, Table(pattern))
	}
	return all
}

// WithoutNames returns the configuration as it would be if no flag named tables. That is c itself if none does.
func (c *Config) WithoutNames() *Config {
	if !c.onlyNamed {
		return c
	}
	whole := *c
	whole.Tables = c.entries
	whole.onlyNamed = false
	return &whole
}

// AllEntries lists those of excludeColumns and mask that restrict a column, wherever they stand.
func (c *Config) AllEntries() []string { return c.allEntries }

// gatherEntries follows each change to the rules.
func (c *Config) gatherEntries() {
	c.columnRules = nil
	for _, table := range append(c.entriesAndPatterns(), Table{ExcludeColumns: c.ExcludeColumns, Mask: c.Mask}) {
		c.columnRules = append(c.columnRules, table.ColumnRules()...)
	}
	for _, table := range c.entries {
		c.TableEntries = union(c.TableEntries, table.Rules().Entries())
	}
	c.allEntries = union(c.TableEntries, Table{ExcludeColumns: c.ExcludeColumns, Mask: c.Mask}.Rules().Entries())
	for _, pattern := range c.Patterns {
		c.allEntries = union(c.allEntries, Table(pattern).Rules().Entries())
	}
}

// WithRulesFor is Complete, for a table on record whose entry or pattern may have got further rules since.
func (c *Config) WithRulesFor(t Table, discovered bool) Table {
	now, matched := c.Patterns.Define(source.ParseName(t.SourceTable))
	matched = matched && discovered
	if at := slices.IndexFunc(c.entries, func(entry Table) bool { return sqlite.Fold(entry.DestTable) == sqlite.Fold(t.DestTable) }); at >= 0 {
		now = c.entries[at]
		matched = true
	}
	if matched {
		t.ExcludeColumns = union(t.ExcludeColumns, now.ExcludeColumns)
		t.Mask = overlay(t.Mask, now.Mask)
	}
	return c.Complete(t)
}
