package catalog

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/subset"
)

// placeAll leaves out of the survey the tables that do not belong, unless they have been copied.
func (g *graph) placeAll(definitions []config.Table, members map[string]subset.Member) error {
	rule := g.config.Subset
	g.Placements = map[string]config.Placement{}
	g.Outside = map[string]bool{}
	var outside, followed, moved, sparse []string
	for _, definition := range definitions {
		name := sqlite.Fold(definition.DestTable)
		placed := config.Placement{Under: g.config.PlacedUnder(definition)}
		table := g.described[[2]string{g.sourceName, definition.SourceTable}]
		record := g.records[name]
		own := strings.TrimSpace(definition.Where)
		lostWay := record.Copied() && reflect.DeepEqual(record.Placement.BelongedWith, &own)
		var member subset.Member
		belongs := false
		if table != nil {
			member, belongs = members[table.Name]
		}
		switch {
		case rule.TakesWhole(g.nameOf(definition)):
			placed.Whole = true
		case record.Placement.Under == placed.Under && (table == nil || g.anyUnreadable(record.Placement.Through)):
			// It or a table on its way may be away only for a moment, and its own pass says so.
			placed = record.Placement
		case table == nil:
			placed.BelongedWith = record.Placement.BelongedWith
			placed.Refusal = fmt.Sprintf("table %q does not exist in the source, or the login may not read it", definition.SourceTable)
		case belongs && definition.Followed():
			placed.Refusal = fmt.Sprintf("table %q belongs to the subset, and so is mirrored, and cannot have a cursorColumn", definition.DestTable)
			if g.isNewlyConfigured(definition) {
				return config.Errorf("subset: table %q belongs to it, and so is mirrored; remove its cursorColumn, or name it under whole", definition.DestTable)
			}
			if !record.Copied() && record.Origin != replica.FromAPI {
				g.Outside[name] = true
				followed = append(followed, definition.DestTable)
			}
		case belongs:
			placed.Where = member.Where
			placed.Reads = g.reads(table.Name, member)
			placed.Through = member.Reads
			placed.BelongedWith = &own
			if was := record.Placement; was.Under == placed.Under && was.Where != "" && was.Where != placed.Where {
				moved = append(moved, definition.DestTable)
			}
			if member.Sparse {
				sparse = append(sparse, definition.DestTable)
			}
		case own == "" || lostWay:
			placed.BelongedWith = record.Placement.BelongedWith
			placed.Refusal = fmt.Sprintf("no foreign key leads from %q to %q, the root of the subset", definition.SourceTable, rule.Table)
			if !record.Copied() && record.Origin != replica.FromAPI {
				g.Outside[name] = true
				outside = append(outside, definition.DestTable)
			}
		}
		g.Placements[name] = placed
	}
	g.Tables = slices.DeleteFunc(g.Tables, func(found config.Table) bool { return g.Outside[sqlite.Fold(found.DestTable)] })
	warn := func(format string, names []string) {
		if len(names) > 0 {
			g.RuleWarnings = append(g.RuleWarnings, fmt.Sprintf(format, rule.Table, NameSome(names)))
		}
	}
	warn("tables from which no foreign key leads to %q are left out of the subset: %s; name them under whole or exclude, or give them a where", outside)
	warn("tables from which a foreign key leads to %q must be mirrored, and are left out: %s; take away their cursorColumn, or name them under whole", followed)
	warn("the foreign keys that lead to %q have changed, and so other rows may be copied from: %s; see their where in tideline check", moved)
	warn("rows whose nearest keys to %q are NULL are left out, though a longer way leads there, from: %s; fill such a key in, and make it NOT NULL", sparse)
	return nil
}

func (g *graph) anyUnreadable(names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return g.unreadable[name] })
}

// isNewlyConfigured tells a mistake in the configuration, which stops all tables, from what a migration has brought about.
func (g *graph) isNewlyConfigured(definition config.Table) bool {
	name := sqlite.Fold(definition.DestTable)
	hasEntry := slices.ContainsFunc(g.config.Tables, func(t config.Table) bool { return sqlite.Fold(t.DestTable) == name })
	placedBefore := g.records[name].Placement.Under == g.config.PlacedUnder(definition)
	return !slices.Contains(g.past.Vetted, subsetRule(g.config.Subset)) || hasEntry && !placedBefore
}

// reads is Placement.Reads.
func (g *graph) reads(name string, member subset.Member) (ids []string) {
	if name == g.root.Name && g.stamps[name] == "" {
		return []string{""}
	}
	for _, read := range member.Reads {
		ids = append(ids, g.stamps[read])
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// place puts a survey's placements on record, and stops the named tables that it leaves out. The caller holds k.defining.
func (k *Catalog) place(ctx context.Context, survey Survey) error {
	var names []string
	for _, t := range k.Tables() {
		name := sqlite.Fold(t.Name())
		if placed, found := survey.Placements[name]; found && (survey.Outside[name] || !reflect.DeepEqual(placed, t.Placement)) {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return nil
	}
	return k.replica.Define(ctx, names, func(i int, t *replica.Table) error {
		t.Placement = survey.Placements[names[i]]
		t.Stopped = survey.Outside[names[i]]
		return nil
	})
}
