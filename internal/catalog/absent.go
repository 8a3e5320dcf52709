package catalog

import (
	"cmp"
	"context"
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

// keepCopied adds to a discovery the copied tables that its patterns have not taken, and that the source still has.
// It asks the source only about those in scope.
func (s *Discovery) keepCopied(ctx context.Context, now *setup, records []replica.Table, only scope) {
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

// AbsentMembers returns the source's names for the absent tables that would be members of its group. A group must not move
// once one of them has returned, until Readmit has been called.
func (k *Catalog) AbsentMembers(sourceID string) (names []string) {
	for _, t := range *k.absentMembers.Load() {
		if t.SourceID == sourceID && k.Config().AloneReason(t.Definition) == "" {
			names = append(names, t.Definition.SourceTable)
		}
	}
	return names
}

// Readmit starts the absent members that have returned. The group goes on without one that cannot be started, unless
// that is consistent.
func (k *Catalog) Readmit(ctx context.Context, sourceID string, returned []string) error {
	err := k.Discover(ctx)
	isLeft := func(t replica.Table) bool {
		return t.SourceID == sourceID && slices.Contains(returned, t.Definition.SourceTable)
	}
	absent := k.absentMembers.Load()
	for _, t := range *absent {
		if isLeft(t) && k.Config().IsConsistent(t.Definition) {
			return cmp.Or(err, fmt.Errorf("table %q has returned to the source, and has yet to rejoin its consistent group; "+
				"if that lasts, the warnings in status say why", t.Name()))
		}
	}
	if ctx.Err() == nil {
		k.absentMembers.CompareAndSwap(absent, new(slices.DeleteFunc(slices.Clone(*absent), isLeft)))
	}
	return nil
}

// FindReturned starts those absent tables of a source that have returned. It leaves alone a source that bills rows. One that
// rests is not asked for a table that would sleep by now, and one that is silent not for a table that would leave it so.
func (k *Catalog) FindReturned(ctx context.Context, sourceID string, rests, silent bool) {
	_, billed := k.Links()[sourceID].Tariff()
	worthALook := func(t replica.Table) bool {
		sleepAfter := k.Config().Complete(t.Definition).SleepAfter.Or(0)
		sleeps := rests && sleepAfter > 0 && time.Since(time.UnixMilli(t.FreshAt)) > sleepAfter
		return !billed && !sleeps && (!silent || plan.TimingOf(k.Config(), []config.Table{t.Definition}).Frequent())
	}
	now := k.setup.Load()
	absent := slices.DeleteFunc(slices.Clone(*k.absent.Load()), func(t replica.Table) bool { return t.SourceID != sourceID || !worthALook(t) })
	if len(absent) == 0 || now.links[sourceID] == nil {
		return
	}
	// A source that is away has no table to show.
	if tables, _ := listFor(ctx, now.links[sourceID], now.config.PatternsFor(sourceID)); slices.ContainsFunc(absent, tables.has) {
		_ = k.Discover(ctx) // Its warnings say what has gone wrong.
	}
}
