package catalog

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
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
	fresh := slices.DeleteFunc(slices.Clone(c.ColumnRules()), func(rule config.ColumnRule) bool { return !v.isNew(rule.Name()) })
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

// tryColumnRules has the source try new exclusions and masks on each table that they name.
func (v *validation) tryColumnRules(ctx context.Context) error {
	if !v.isNew(columnRuleNames(v.config)...) {
		return nil
	}
	var mu sync.Mutex
	v.reworded = map[rewording]string{}
	trying, ctx := errgroup.WithContext(ctx)
	trying.SetLimit(queriesAtOnce)
	for _, definition := range v.definitions() {
		name := sqlite.Fold(definition.DestTable)
		table, record := v.descriptions[name], v.records[name]
		definition = v.config.Complete(definition)
		definition.Placement.Where = v.Placements[name].Where
		definition.Restricted = v.Restricted
		isNamed := func(rule config.ColumnRule) bool {
			return slices.ContainsFunc(table.Columns, func(c source.Column) bool { return definition.Rules().Means(rule.Entry, table.Name, c.Name) })
		}
		if table == nil || record.Removed || v.Placements[name].Refusal != "" || !slices.ContainsFunc(definition.ColumnRules(), isNamed) {
			continue
		}
		sourceName := v.locate(definition).source
		trying.Go(func() error {
			reworded, err := tryRules(ctx, v.links[sourceName].Under(v.links[sourceName], table), record, definition)
			mu.Lock()
			defer mu.Unlock()
			maps.Copy(v.reworded, reworded)
			if code, _ := source.CodeOf(err); code == source.WrongRule {
				return config.Errorf("table %q: %v", definition.DestTable, err)
			}
			// Any other permanent failure is for the table's own pass to report.
			if err != nil && !reader.IsPermanent(err) {
				return sourceAway{sourceName, err}
			}
			return nil
		})
	}
	return trying.Wait()
}

// rewording is a stored column, with the mask that its values have come from. table is folded.
type rewording struct{ table, column, mask string }

// tryRules also compares each changed mask with the one that kept rows have their values from. It returns those that give
// the same values.
func tryRules(ctx context.Context, link *reader.Link, record replica.Table, definition config.Table) (map[rewording]string, error) {
	reader, err := pull.NewReader(ctx, link, record, definition)
	if err != nil {
		return nil, err
	}
	if err := reader.CheckMasks(ctx); err != nil {
		return nil, err
	}
	reworded := map[rewording]string{}
	for _, layout := range record.KeptLayouts() {
		renamed := map[string]string{}
		for _, was := range layout.Columns {
			if at := slices.IndexFunc(reader.Table.Columns, func(c source.Column) bool { return was.ID != "" && c.ID == was.ID && c.Name != was.Name }); at >= 0 {
				renamed[strings.ToLower(was.Name)] = reader.Table.Columns[at].Name
			}
		}
		for _, column := range layout.Columns {
			name := cmp.Or(renamed[strings.ToLower(column.Name)], column.Name)
			mask := reader.Rule(name).Mask
			if column.Mask == "" || mask == "" || mask == column.Mask {
				continue
			}
			if same, err := reader.MaskGivesSame(ctx, name, column.Mask, renamed); err != nil {
				return nil, err
			} else if same {
				reworded[rewording{sqlite.Fold(record.Name()), column.Name, column.Mask}] = mask
			}
		}
	}
	return reworded, nil
}
