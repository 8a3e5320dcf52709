package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// noteMistakes warns of what a file allows, and what copies more than its writer will have meant.
func (c *Config) noteMistakes() {
	warn := func(format string, args ...any) { c.Warnings = append(c.Warnings, fmt.Sprintf(format, args...)) }
	for _, table := range c.entriesAndPatterns() {
		if table.blankWhere {
			warn("table %q: where is empty, so every row is copied; write a condition, or remove the key", table.DestTable)
		}
	}
	for _, table := range c.Tables {
		if pattern, matched := c.patternOver(table); matched && len(droppedFilters(pattern, table)) > 0 {
			warn("table %q has an entry of its own, so the %s of the pattern %q does not apply to it; repeat that in the entry, or give it its own",
				table.DestTable, strings.Join(droppedFilters(pattern, table), " and "), pattern.SourceTable)
		}
	}
	if c.Tables != nil && len(c.Patterns) == 0 && len(c.Exclude) > 0 {
		warn("exclude has no effect, as it applies only to patterns, and tables has none; take the tables out of that list instead")
	}
}

// patternOver returns the pattern that would take a table if it had no entry. The default schema is not known here.
func (c *Config) patternOver(table Table) (Pattern, bool) {
	name := source.ParseName(table.SourceTable)
	at := slices.IndexFunc(c.Patterns, func(p Pattern) bool {
		wanted := source.ParseName(p.SourceTable)
		mayBeDefault := name.InDefaultSchema != wanted.InDefaultSchema && source.Matches(wanted.Table, name.Table) && source.Matches(wanted.Schema+name.Schema, "public")
		return p.Source == table.Source && (p.Matches(name) || mayBeDefault)
	})
	if at < 0 {
		return Pattern{}, false
	}
	return c.Patterns[at], true
}

func droppedFilters(pattern Pattern, table Table) (keys []string) {
	if pattern.Where != "" && table.Where == "" {
		keys = append(keys, "where")
	}
	if len(pattern.Columns) > 0 && len(table.Columns) == 0 {
		keys = append(keys, "columns")
	}
	if slices.ContainsFunc(pattern.ExcludeColumns, func(entry string) bool { return !slices.Contains(table.ExcludeColumns, entry) }) {
		keys = append(keys, "excludeColumns")
	}
	return keys
}

// inheritMasks gives each entry the masks of the pattern that it stands in for.
func (c *Config) inheritMasks() {
	for i, table := range c.Tables {
		if pattern, matched := c.patternOver(table); matched {
			c.Tables[i].Mask = overlay(pattern.Mask, table.Mask)
		}
	}
}

// overlay is nil if both are empty.
func overlay(under, over map[string]string) map[string]string {
	if len(under) == 0 {
		return over
	}
	all := maps.Clone(under)
	maps.Copy(all, over)
	return all
}
