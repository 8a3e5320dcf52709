package catalog

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// placeAll leaves out of the discovery the tables that do not belong, unless they have been copied.
func (v *validation) placeAll(plan *sourcePlan) error {
	v.Placements = map[string]policy.Placement{}
	v.Outside = map[string]bool{}
	var outside, ownWhere, followed, moved []string
	for _, definition := range plan.definitions {
		name := sqlite.Fold(definition.DestTable)
		record := v.records[name]
		was := record.Placement
		leaveOut := func(names *[]string) {
			if !record.Copied() && record.Origin != replica.FromAPI {
				v.Outside[name] = true
				*names = append(*names, definition.DestTable)
			}
		}
		outcome, placed, err := plan.Place(definition.DestTable)
		if err != nil {
			return err
		}
		placed.Under = v.config.PlacedUnder(definition)
		switch {
		case outcome == policy.Whole, outcome == policy.Missing && v.config.Subset.TakesWhole(source.ParseName(definition.SourceTable)):
			placed.Whole = true
		case was.Under == placed.Under && (outcome == policy.Missing || plan.AnyUnreadable(was.Through)):
			// It or a table on its path may be away only for a moment, and its own pass says so.
			placed = was
		case outcome == policy.Missing:
			placed.BelongedWith = was.BelongedWith
			placed.Refusal = fmt.Sprintf("table %q does not exist in the source, or the login may not read it", definition.SourceTable)
		case outcome == policy.Outside:
			placed.BelongedWith = was.BelongedWith
			leaveOut(&outside)
		case outcome == policy.OwnWhere:
			ownWhere = append(ownWhere, definition.DestTable)
		case definition.Followed():
			if v.isNewlyConfigured(definition) {
				return config.Errorf("subset: table %q belongs to it, and so is mirrored; remove its cursorColumn, or name it under whole", definition.DestTable)
			}
			placed = policy.Placement{Under: placed.Under}
			placed.Refusal = fmt.Sprintf("table %q belongs to the subset, and so is mirrored, and cannot have a cursorColumn", definition.DestTable)
			leaveOut(&followed)
		default:
			placed.BelongedWith = new(strings.TrimSpace(definition.Where))
			if was.Under == placed.Under && was.Where != "" && was.Where != placed.Where {
				moved = append(moved, definition.DestTable)
			}
		}
		v.Placements[name] = placed
	}
	v.Tables = slices.DeleteFunc(v.Tables, func(found config.Table) bool { return v.Outside[sqlite.Fold(found.DestTable)] })
	if len(outside) > 0 {
		v.RuleWarnings = append(v.RuleWarnings, plan.OutsideWarning(outside))
	}
	warn := func(format string, names []string) {
		if len(names) > 0 {
			v.RuleWarnings = append(v.RuleWarnings, fmt.Sprintf(format, v.config.Subset.Table, policy.NameSome(names)))
		}
	}
	warn("tables from which no foreign key leads to %q are limited only by their own where, and so may have other tenants' rows: %s; "+
		"name a table's key under via, or if its where is all that you want, name it under whole", ownWhere)
	warn("tables from which a foreign key leads to %q must be mirrored, and are left out: %s; take away their cursorColumn, or name them under whole", followed)
	warn("the foreign keys that lead to %q have changed, and so other rows may be copied from: %s; see their where in tideline check", moved)
	return nil
}

// isNewlyConfigured tells a mistake in the configuration, which stops all tables, from what a migration has brought about.
func (v *validation) isNewlyConfigured(definition config.Table) bool {
	name := sqlite.Fold(definition.DestTable)
	hasEntry := slices.ContainsFunc(v.config.Tables, func(t config.Table) bool { return sqlite.Fold(t.DestTable) == name })
	placedBefore := v.records[name].Placement.Under == v.config.PlacedUnder(definition)
	return v.isNew(v.config.Subset.Name()) || hasEntry && !placedBefore
}

// place puts a discovery's placements on record, and stops the named tables that it leaves out. The caller holds k.defining.
func (k *Catalog) place(ctx context.Context, discovery Discovery) error {
	var names []string
	for _, t := range k.Tables() {
		name := sqlite.Fold(t.Name())
		if placed, found := discovery.Placements[name]; found && (discovery.Outside[name] || !reflect.DeepEqual(placed, t.Placement)) {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		return nil
	}
	return k.replica.Define(ctx, names, func(i int, t *replica.Table) error {
		t.Placement = discovery.Placements[names[i]]
		t.Stopped = discovery.Outside[names[i]]
		return nil
	})
}
