package catalog

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// sourcePlan is a subset's plan for the tables of its source.
type sourcePlan struct {
	*policy.Plan
	sourceName  string
	link        *reader.Link
	definitions []config.Table
}

// subsets works out each table's placement. It looks at tenants only while that is new, as it applies to the replica.
func (v *validation) subsets(ctx context.Context) error {
	if tenants := v.config.Tenants; tenants != nil && v.isNew(tenants.Name()) {
		plan, err := v.plan(ctx, tenants)
		if err != nil {
			return err
		}
		v.TenantWarnings = plan.TenantWarnings()
	}
	if v.config.Subset == nil {
		return nil
	}
	plan, err := v.plan(ctx, v.config.Subset)
	if err != nil {
		return err
	}
	if err := v.tryRoot(ctx, plan); err != nil {
		return err
	}
	v.subset = plan
	return v.placeAll(plan)
}

// plan refuses a new subset with a setting that matches nothing, and warns of an old one.
func (v *validation) plan(ctx context.Context, subset *policy.Subset) (*sourcePlan, error) {
	plan := &sourcePlan{}
	for name, link := range v.links {
		if v.config.Limits(subset, name) {
			plan.sourceName, plan.link = name, link
		}
	}
	plan.definitions = slices.DeleteFunc(v.definitions(), func(d config.Table) bool { return v.locate(d).source != plan.sourceName })
	if err := v.describeAhead(ctx, plan.definitions); err != nil {
		return nil, err
	}
	lineages := map[string]policy.Lineage{}
	for _, t := range v.past.Tables {
		if t.SourceID == plan.sourceName && !t.Removed {
			lineages[t.Seen.Table] = t.Seen.Lineage
		}
	}
	describe := func(name string) (*policy.Table, error) {
		table, err := v.describe(ctx, tableAt{plan.sourceName, name})
		if table == nil {
			return nil, err
		}
		return &policy.Table{Table: table, DroppedKeys: lineages[table.Name].Next(table).DroppedKeys}, nil
	}
	// The dialect is known once any table has been described.
	if _, err := describe(subset.Table); err != nil {
		return nil, err
	}
	var copies []policy.Copy
	for _, d := range plan.definitions {
		record := v.records[sqlite.Fold(d.DestTable)]
		c := policy.Copy{Name: d.DestTable, SourceTable: d.SourceTable}
		if subset == v.config.Subset {
			c.Where = d.Where
			c.Belonged = record.Copied() && reflect.DeepEqual(record.Placement.BelongedWith, new(strings.TrimSpace(d.Where)))
			c.Followed = d.Followed()
		}
		if table := v.described[v.locate(d)]; table != nil && len(d.PrimaryKey) > 0 {
			table.Indexes = append(table.Indexes, source.Index{Columns: d.PrimaryKey, Primary: true})
		}
		copies = append(copies, c)
	}
	var err error
	if plan.Plan, err = policy.NewPlan(subset, plan.link.Dialect(), copies, describe); err != nil {
		return nil, err
	}
	// Flags may have left out the tables that would match.
	if err := plan.Unmatched(); err != nil && v.config.WithoutNames() == v.config {
		if v.isNew(subset.Name()) {
			return nil, err
		}
		v.RuleWarnings = append(v.RuleWarnings, err.Error())
	}
	return plan, nil
}

// tryRoot runs the subset's where by itself. Inside another table's, a misspelt column could be taken for one of that table.
func (v *validation) tryRoot(ctx context.Context, plan *sourcePlan) error {
	root, where := plan.Root()
	anyRow := func(where string) (found bool, err error) {
		query := source.Query{Columns: []source.Column{source.Computed("1", source.Integer)}, From: root.From, Where: where, Limit: 1, AllowRowSecurity: true, Zone: root.Zone}
		err = plan.link.Read(ctx, query, func(row.Row) error {
			found = true
			return nil
		})
		switch {
		case reader.IsPermanent(err):
			return false, config.Errorf("subset: the source refuses its table or its where: %v", err)
		case err != nil:
			return false, sourceAway{plan.sourceName, err}
		}
		return found, nil
	}
	matches, err := anyRow(where)
	if err != nil {
		return err
	}
	if !matches {
		v.RuleWarnings = append(v.RuleWarnings, fmt.Sprintf("subset: its where matches no row of %q, so the subset is empty; check its values", v.config.Subset.Table))
	}
	if !v.isNew(v.config.Subset.Name()) || policy.DependsOnlyOnRow(where) {
		return nil
	}
	unsteady, err := anyRow(fmt.Sprintf("CASE WHEN %[1]s THEN 1 ELSE 0 END <> CASE WHEN %[1]s THEN 1 ELSE 0 END", where))
	if unsteady {
		return config.Errorf("subset: where cannot be used: %v", policy.ErrUnsteady)
	}
	return err
}
