package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/billing"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/connect"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/wait"
)

// A discovered table that has been copied goes on for as long as the source has it, and fails like any other if it cannot
// be read. Only one that the source lacks is stopped. That one is absent, and is looked for until it returns.

// wanted returns the definition that a pattern gives a discovered table which has been copied, if any still does.
func wanted(c *config.Config, t replica.Table) (definition config.Table, matched bool) {
	if t.Origin != replica.FromDiscovery || t.Removed || !t.Copied() || t.Live == nil {
		return definition, false
	}
	sourceName, _ := c.SourceName(t.Definition)
	hasEntry := slices.ContainsFunc(c.Tables, func(entry config.Table) bool {
		from, _ := c.SourceName(entry)
		same := strings.EqualFold(entry.SourceTable, t.Definition.SourceTable) || strings.EqualFold(entry.SourceTable, t.Live.From.Table)
		return from == sourceName && same || sqlite.Fold(entry.DestTable) == sqlite.Fold(t.Name())
	})
	name := discoveredName(t)
	definition, matched = c.PatternsFor(sourceName).Define(name)
	definition.GrantedColumns = t.Definition.GrantedColumns
	return definition, matched && !hasEntry && !c.Excludes(name)
}

// sourceHas looks for a table by name, as a source's list leaves out partitions, and on MySQL what is denied.
func sourceHas(ctx context.Context, link *remote.Link, t replica.Table) (bool, error) {
	// The list of a source that bills rows is complete, and asking again would cost.
	if _, billed := billing.TariffOf(link); billed && t.Stopped {
		return false, nil
	}
	defer wait.Work(ctx)()
	found, err := link.Describe(ctx, t.Definition.SourceTable)
	switch {
	case err == nil:
		// The name may have come to mean a table further down the search path.
		return t.Live.From.Table == "" || strings.EqualFold(found.Name, t.Live.From.Table), nil
	case connect.IsLasting(err):
		return !source.IsAbsent(err), nil
	default:
		return false, err
	}
}

// keepCopied adds to a survey the copied tables that its patterns have not taken, and that the source still has.
// It asks the source only about those that concerns selects.
func (s *Survey) keepCopied(ctx context.Context, now *setup, records []replica.Table, concerns func(string) bool) {
	taken := foldedNames(s.Tables)
	var absent []string
	for _, t := range records {
		sourceName, _ := now.config.SourceName(t.Definition)
		tables, listed := s.listings[sourceName]
		if taken[sqlite.Fold(t.Name())] || !listed {
			continue
		}
		definition, isWanted := wanted(now.config, t)
		if !isWanted {
			continue
		}
		has := !t.Stopped
		if tables.has(t) {
			has = true
		} else if concerns(t.Name()) {
			found, err := sourceHas(ctx, now.links[sourceName], t)
			has = found || err != nil && has
		}
		if has {
			s.Tables = append(s.Tables, definition)
		} else {
			absent = append(absent, t.Name())
		}
	}
	if len(absent) > 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf("tables that the source no longer shows are stopped, and keep their rows: %s; "+
			"each goes on if it comes back, and tideline remove TABLE --drop deletes it", NameSome(absent)))
	}
}

// has also finds a table whose schema is denied, and so is no longer the default one.
func (tables listing) has(t replica.Table) bool {
	return slices.ContainsFunc(tables, func(listed source.Listed) bool {
		return nameOf(listed).String() == t.Definition.SourceTable || listed.Restricted && listed.Schema+"."+listed.Name == t.Live.From.Table
	})
}

func absentAmong(c *config.Config, records []replica.Table) (absent []replica.Table) {
	for _, t := range records {
		if !t.Stopped {
			continue
		}
		if _, isWanted := wanted(c, t); isWanted {
			absent = append(absent, t)
		}
	}
	return absent
}

// ErrReturned reports that a group must not move, as the source has one of its absent members again.
var ErrReturned = errors.New("has returned to the source, and has yet to rejoin its consistent group")

// CheckAbsentMembers fails unless the source still lacks all those of its group. It takes no lane.
func (k *Catalog) CheckAbsentMembers(ctx context.Context, sourceID string) error {
	now := k.setup.Load()
	for _, t := range *k.absent.Load() {
		if t.SourceID != sourceID || !now.config.IsConsistent(t.Definition) {
			continue
		}
		has, err := sourceHas(ctx, now.links[sourceID], t)
		if has {
			return fmt.Errorf("table %q %w", t.Name(), ErrReturned)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Recall starts those absent tables of a source that have returned.
func (k *Catalog) Recall(ctx context.Context, sourceID string) {
	link := k.Links()[sourceID]
	returned := slices.ContainsFunc(*k.absent.Load(), func(t replica.Table) bool {
		if t.SourceID != sourceID || link == nil {
			return false
		}
		has, _ := sourceHas(ctx, link, t)
		return has
	})
	if returned {
		_ = k.Discover(ctx) // Its warnings say what has gone wrong.
	}
}
