package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/connect"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// seeColumns describes the tables that have not been, and for a new rule all of them. A rule can reach a table through any
// other, so this must precede each table's first read.
func (v *validation) seeColumns(ctx context.Context) error {
	c := v.config
	added := replica.AddedEntries(v.past.Tables)
	if len(c.ColumnRules())+len(c.AllEntries())+len(added) == 0 {
		return nil
	}
	fresh := slices.DeleteFunc(c.ColumnRules(), func(rule config.ColumnRule) bool { return !v.isNew(rule.Name()) })
	// A rule may be meant for stored rows, whose column or table the source no longer has.
	for _, t := range v.past.Tables {
		fresh = slices.DeleteFunc(fresh, func(rule config.ColumnRule) bool {
			return t.Target() != nil && t.RulesUnder(c, false).Matches(rule.Entry)
		})
	}
	definitions := v.definitions()
	if whole := c.WithoutNames(); len(fresh) > 0 && whole != c {
		definitions = slices.Concat(definitions, whole.Tables, list(ctx, whole, v.links, nil, nil).Tables)
	}
	hasNewRule := v.isNew(columnRuleNames(c)...)
	isKnown := func(d config.Table) bool { return !hasNewRule && v.records[sqlite.Fold(d.DestTable)].Seen.Table != "" }
	if err := v.describeAhead(ctx, slices.DeleteFunc(slices.Clone(definitions), isKnown)); err != nil {
		return err
	}
	v.descriptions = map[string]*source.Table{}
	tables := make([]policy.Rules, len(definitions))
	for i, definition := range definitions {
		name := sqlite.Fold(definition.DestTable)
		definition.Seen = v.records[name].LastSeen()
		definition.Restricted.Entries = added
		tables[i] = c.Complete(definition).Rules()
		if isKnown(definition) {
			continue
		}
		table, err := v.describe(ctx, v.locate(definition))
		if err != nil {
			return err
		}
		if table != nil {
			v.descriptions[name] = table
			tables[i].Seen = tables[i].See(table)
			fresh = slices.DeleteFunc(fresh, func(rule config.ColumnRule) bool { return tables[i].Matches(rule.Entry) })
		}
	}
	v.Restricted = policy.Spread(tables, added)
	if len(fresh) == 0 {
		return nil
	}
	// The table that would match may be one of a source that was not listed.
	for name, err := range v.Failures {
		return sourceAway{name, err}
	}
	var entries []string
	for _, rule := range fresh {
		v.unmatched = append(v.unmatched, rule.Entry)
		entries = append(entries, fmt.Sprintf("%s: %q", rule.Key(), rule.Entry))
	}
	return config.Errorf("%s matches no column of the replicated tables, so nothing is copied; check its spelling, or take it out",
		strings.Join(slices.Compact(entries), ", and "))
}

// tryColumnRules has the source try new exclusions and masks on each table that they reach.
func (v *validation) tryColumnRules(ctx context.Context) error {
	if !v.isNew(columnRuleNames(v.config)...) {
		return nil
	}
	v.reworded = map[rewording]bool{}
	for _, definition := range v.definitions() {
		name := sqlite.Fold(definition.DestTable)
		table, record := v.descriptions[name], v.records[name]
		definition = v.config.Complete(definition)
		definition.Placement = v.Placements[name]
		definition.Restricted = v.Restricted
		isNamed := func(entry string) bool {
			return slices.ContainsFunc(table.Columns, func(c source.Column) bool { return definition.Rules().Means(entry, table.Name, c.Name) })
		}
		entries := slices.AppendSeq(slices.Clone(definition.ExcludeColumns), maps.Keys(definition.Mask))
		if table == nil || record.Removed || definition.Placement.Refusal != "" || !slices.ContainsFunc(entries, isNamed) {
			continue
		}
		err := v.try(ctx, record, definition)
		if code, _ := source.CodeOf(err); code == source.WrongRule {
			return config.Errorf("table %q: %v", definition.DestTable, err)
		}
		// Any other lasting failure is for the table's own pass to report.
		if err != nil && !connect.IsLasting(err) {
			return sourceAway{v.locate(definition).source, err}
		}
	}
	return nil
}

// rewording is a change of a column's mask, from the given SQL, that changes no row's value. table is folded.
type rewording struct{ table, column, mask string }

// try also compares each changed mask with the one that the table's kept rows have their values from.
func (v *validation) try(ctx context.Context, record replica.Table, definition config.Table) error {
	reader, err := pull.NewReader(ctx, v.links[v.locate(definition).source], record, definition)
	if err == nil {
		err = reader.CheckMasks(ctx)
	}
	if err != nil || record.Live == nil || !record.Live.Keeps && len(record.Aside) == 0 {
		return err
	}
	for _, column := range record.Live.Layout.Columns {
		if mask := reader.Rule(column.Name).Mask; column.Mask == "" || mask == "" || mask == column.Mask {
			continue
		}
		same, err := reader.MaskGivesSame(ctx, column.Name, column.Mask)
		if err != nil {
			return err
		}
		v.reworded[rewording{sqlite.Fold(record.Name()), column.Name, column.Mask}] = same
	}
	return nil
}
