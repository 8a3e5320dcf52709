package catalog

import (
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
)

// IsMember reports whether a table is in its source's consistent group.
func (k *Catalog) IsMember(table replica.Table) bool {
	return !table.Stopped && k.Config().IsConsistent(table.Definition)
}

// IsReady reports whether a table has its first copy, and if it is consistent, stands at its group's instant.
func (k *Catalog) IsReady(table replica.Table) bool {
	return table.Ready && (k.replica.AtInstant(table) || !k.IsMember(table))
}

// Ready reports whether every table is, but for the optional ones.
func (k *Catalog) Ready() bool { return k.hasAll(k.IsReady) }

// Group is where a consistent group stands.
type Group struct {
	SourceID string   `json:"source_id"`
	Tables   []string `json:"tables"`
	// Joining names the members that do not stand at the instant yet. Once there is an instant, Tables leaves them out.
	Joining []string `json:"joining,omitempty"`
	// InstantTS is when the snapshot was taken that readers see, in Unix milliseconds. It is nil before the first round.
	InstantTS *int64 `json:"instant_ts"`
	// HeldBy names the members that are paused or have failed, and so hold the group still.
	HeldBy []string `json:"held_by"`
}

// Groups describes every consistent group.
func (k *Catalog) Groups() []Group {
	groups := []Group{}
	for _, table := range k.Tables() {
		if !k.IsMember(table) {
			continue
		}
		at := slices.IndexFunc(groups, func(g Group) bool { return g.SourceID == table.SourceID })
		if at < 0 {
			at = len(groups)
			groups = append(groups, Group{SourceID: table.SourceID, HeldBy: []string{}})
		}
		group := &groups[at]
		if !table.Optional() && (table.Paused || table.Error != "") {
			group.HeldBy = append(group.HeldBy, table.Name())
		}
		if !k.replica.AtInstant(table) {
			group.Joining = append(group.Joining, table.Name())
			continue
		}
		group.Tables = append(group.Tables, table.Name())
		if group.InstantTS == nil || *group.InstantTS < table.Instant {
			group.InstantTS = new(table.Instant)
		}
	}
	for i, group := range groups {
		if group.InstantTS == nil {
			groups[i].Tables = group.Joining
		}
	}
	return groups
}
