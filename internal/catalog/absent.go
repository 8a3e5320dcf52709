package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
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

// hasUnlisted looks for a table by name, as a source's list leaves out partitions, and on MySQL what is denied, and
// knows of no search path.
// It is true unless the source says otherwise.
func hasUnlisted(ctx context.Context, link *reader.Link, t replica.Table) bool {
	_, err := link.Describe(ctx, t.Definition.SourceTable)
	return !source.IsAbsent(err)
}

// keepCopied adds to a survey the copied tables that its patterns have not taken, and that the source still has.
// It asks the source only about those in scope.
func (s *Survey) keepCopied(ctx context.Context, now *setup, records []replica.Table, only scope) {
	taken := map[[2]string]bool{}
	for _, found := range s.Tables {
		taken[[2]string{sqlite.Fold(found.DestTable), found.SourceTable}] = true
	}
	names := foldedNames(s.Tables)
	var absent []string
	for _, t := range records {
		sourceName, _ := now.config.SourceName(t.Definition)
		tables, listed := s.listings[sourceName]
		if taken[[2]string{sqlite.Fold(t.Name()), t.Definition.SourceTable}] || !listed {
			continue
		}
		definition, isWanted := wanted(now.config, t)
		if !isWanted {
			continue
		}
		switch {
		case tables.has(t):
			s.Tables = append(s.Tables, definition)
		case names[sqlite.Fold(t.Name())]:
			// Another table has taken its place, as by a rename to other letter case.
		case !t.Stopped && (!only.has(t.Name()) || hasUnlisted(ctx, now.links[sourceName], t)):
			s.Tables = append(s.Tables, definition)
		default:
			absent = append(absent, t.Name())
		}
	}
	if len(absent) > 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf("tables that the source no longer shows are stopped, and keep their rows: %s; "+
			"each goes on if it comes back, and tideline remove TABLE --drop deletes it", policy.NameSome(absent)))
	}
}

// has also finds a table whose schema has left the search path, as a denied one does.
func (tables listing) has(t replica.Table) bool {
	return slices.ContainsFunc(tables, func(listed source.Listed) bool {
		return listed.FullName().String() == t.Definition.SourceTable || listed.DefaultMayMove && listed.Schema+"."+listed.Name == t.Live.From.Table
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
	name, err := k.firstReturned(ctx, sourceID, func(t replica.Table) bool { return k.Config().IsConsistent(t.Definition) })
	if name != "" {
		return fmt.Errorf("table %q %w", name, ErrReturned)
	}
	return err
}

// Recall starts those absent tables of a source that have returned. It leaves alone a source that bills rows. One that
// rests is not asked for a table that would sleep by now, and one that is silent not for a table that would leave it so.
func (k *Catalog) Recall(ctx context.Context, sourceID string, rests, silent bool) {
	_, billed := k.Links()[sourceID].Tariff()
	worthALook := func(t replica.Table) bool {
		sleepAfter := k.Config().Complete(t.Definition).SleepAfter.Or(0)
		sleeps := rests && sleepAfter > 0 && time.Since(time.UnixMilli(t.FreshAt)) > sleepAfter
		return !billed && !sleeps && (!silent || plan.TimingOf(k.Config(), []config.Table{t.Definition}).Frequent())
	}
	if name, _ := k.firstReturned(ctx, sourceID, worthALook); name != "" {
		_ = k.Discover(ctx) // Its warnings say what has gone wrong.
	}
}

// firstReturned names one of the selected absent tables that the source lists. With none selected, it asks nothing.
func (k *Catalog) firstReturned(ctx context.Context, sourceID string, selects func(replica.Table) bool) (string, error) {
	now := k.setup.Load()
	absent := slices.DeleteFunc(slices.Clone(*k.absent.Load()), func(t replica.Table) bool { return t.SourceID != sourceID || !selects(t) })
	if len(absent) == 0 || now.links[sourceID] == nil {
		return "", nil
	}
	tables, err := listFor(ctx, now.links[sourceID], now.config.PatternsFor(sourceID))
	if at := slices.IndexFunc(absent, tables.has); at >= 0 {
		return absent[at].Name(), nil
	}
	return "", err
}
