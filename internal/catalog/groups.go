package catalog

import (
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
)

// AloneReason says why a table does not move with the others of its source. It is empty for a table at its group's instant.
func (k *Catalog) AloneReason(table replica.Table) string {
	switch configured := k.Config().AloneReason(table.Definition); {
	case configured != "":
		return configured
	case k.Config().IsConsistent(table.Definition) && !table.Optional(), k.replica.AtInstant(table) && !table.Paused:
		return ""
	default:
		return table.BehindReason()
	}
}

// IsMember reports whether a table belongs to its source's group, even if it is behind for now.
func (k *Catalog) IsMember(table replica.Table) bool {
	c := k.Config()
	return !table.Stopped && (c.IsConsistent(table.Definition) || table.Alone == "" && c.AloneReason(table.Definition) == "")
}

// IsReady reports whether a table has its first copy, and if it is consistent, stands at its group's instant.
func (k *Catalog) IsReady(table replica.Table) bool {
	return table.Ready && (k.replica.AtInstant(table) || table.Stopped || !k.Config().IsConsistent(table.Definition))
}

// Ready reports whether every table is, but for the optional ones.
func (k *Catalog) Ready() bool { return k.hasAll(k.IsReady) }

// Group is where a source's group stands.
type Group struct {
	SourceID string   `json:"source_id"`
	Tables   []string `json:"tables"`
	// Joining names the members that do not stand at the instant yet. Once there is an instant, Tables leaves them out.
	Joining []string `json:"joining,omitempty"`
	// InstantTS is when the snapshot was taken that readers see, in Unix milliseconds. It is nil before the first round.
	InstantTS *int64 `json:"instant_ts"`
	// HeldBy names the consistent members that are paused or have failed, and so hold the group still.
	HeldBy []string `json:"held_by"`
}

// Groups describes every group.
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
		if k.Config().IsConsistent(table.Definition) && !table.Optional() && (table.Paused || table.Error != "") {
			group.HeldBy = append(group.HeldBy, table.Name())
		}
		if !k.replica.AtInstant(table) {
			group.Joining = append(group.Joining, table.Name())
			continue
		}
		group.Tables = append(group.Tables, table.Name())
		group.InstantTS = new(k.replica.Instant(table.SourceID).At.UnixMilli())
	}
	for i, group := range groups {
		if group.InstantTS == nil {
			groups[i].Tables = group.Joining
		}
	}
	return groups
}
