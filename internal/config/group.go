package config

import (
	"cmp"
	"slices"
)

// AloneReason says why the configuration has a table move alone, or is empty for a member of its source's group.
// It takes the table's own entry, since a time at the top of the file applies to the group.
func (c *Config) AloneReason(own Table) string {
	sourceID, _ := c.SourceName(own)
	switch consistent := cmp.Or(own.Consistent, c.Consistent); {
	case consistent != nil && *consistent:
		return ""
	case consistent != nil:
		return "it has consistent: false"
	case own.Followed():
		return "it has a cursorColumn"
	case own.Interval != nil || own.Schedule != "" || own.SleepAfter != nil:
		return "it has its own interval, schedule or sleepAfter"
	case slices.Contains([]Kind{Hyperdrive, Turso, D1, Starbase}, c.Sources[sourceID].Kind):
		return "its source is read over HTTP, where each request is a transaction of its own"
	default:
		return ""
	}
}

// IsConsistent is Complete(t).IsConsistent().
func (c *Config) IsConsistent(t Table) bool {
	t.Consistent = cmp.Or(t.Consistent, c.Consistent)
	return t.IsConsistent()
}

// KeepsInGroup reports whether a table must run although flags name others, because it and one of those are consistent.
func (c *Config) KeepsInGroup(table Table, named []Table) bool {
	source, _ := c.SourceName(table)
	return c.onlyNamed && c.IsConsistent(table) && slices.ContainsFunc(named, func(other Table) bool {
		otherSource, _ := c.SourceName(other)
		return otherSource == source && c.IsConsistent(other)
	})
}
