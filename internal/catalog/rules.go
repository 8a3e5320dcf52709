package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ruleState is what the rules in force make of the records, as of the last change to the tables.
type ruleState struct {
	restricted policy.Restricted
	// unfit holds the rules, by table, of those that had something which may not be handed out.
	unfit map[string]replica.Rules
}

func newRuleState(c *config.Config, tables []replica.Table) *ruleState {
	rules, restricted := replica.SpreadRules(c, true, tables)
	state := &ruleState{restricted: restricted, unfit: map[string]replica.Rules{}}
	for i, t := range tables {
		if own := replica.RulesOf(rules[i]); len(t.Unreadable(c, own)) > 0 {
			state.unfit[t.Name()] = own
		}
	}
	return state
}

// Unreadable has, by folded name, why no token may read some of the file's tables. Ask before the snapshot that reads them begins.
func (k *Catalog) Unreadable() map[string]error {
	var all map[string]error
	for name, rules := range k.rules.Load().unfit {
		if all == nil {
			all = map[string]error{}
		}
		t, _ := k.replica.Table(name)
		maps.Copy(all, t.Unreadable(k.Config(), rules))
	}
	return all
}

// complete returns a table's source, and its definition with all that the configuration and the records add.
// It fails while the table must not be read.
func (k *Catalog) complete(t replica.Table) (*reader.Link, config.Table, error) {
	link, definition, err := k.Resolve(t.Definition)
	definition.Restricted = k.rules.Load().restricted
	c := k.Config()
	switch {
	case err != nil:
		return link, definition, err
	case k.hasNewColumnRules(c):
		return link, definition, errUnvalidated
	case definition.SubsetID == "":
		return link, definition, nil
	case t.Placement.Under != c.PlacedUnder(t.Definition):
		return link, definition, errUnvalidated
	}
	definition.Placement = t.Placement
	return link, definition, t.Placement.Err()
}

// noteColumns puts on record what a discovery has seen of the tables. The caller holds k.defining.
func (k *Catalog) noteColumns(ctx context.Context, c *config.Config, discovery Discovery) error {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(discovery.descriptions)), func(name string) bool {
		t, known := k.replica.Table(name)
		return !known || t.Stopped
	})
	if len(names) == 0 {
		return nil
	}
	return k.replica.Define(ctx, names, func(i int, t *replica.Table) error {
		rules := t.RulesUnder(c, true)
		rules.Restricted = discovery.Restricted
		t.Seen = rules.See(discovery.descriptions[names[i]])
		// A page that is on its way would put back what its own pass has seen.
		t.Interrupt()
		return nil
	})
}

// enforce holds all that the replica stores to the rules. Where that fails, a warning names what is left.
// The caller holds k.defining.
//
// Kept rows cannot get a value back, and a new rule may yet be refused. So that takes nothing before a discovery has been tried,
// and while the source is away, only the real values of the columns that it names. No token can read the table meanwhile.
func (k *Catalog) enforce(ctx context.Context, c *config.Config, discovery Discovery) {
	tables := k.replica.Tables()
	rules, _ := replica.SpreadRules(c, true, tables)
	mayBeWrong := k.hasNewColumnRules(c) && !discovery.validated
	for i, t := range tables {
		if mayBeWrong {
			rules[i] = t.RulesUnder(c, true)
		}
		own := replica.RulesOf(rules[i])
		err := k.replica.ForgetCursors(ctx, t.Name(), own)
		if err == nil && (!mayBeWrong || len(discovery.Failures) > 0) {
			err = k.replica.Enforce(ctx, t.Name(), func(from replica.Provenance, column replica.Column) policy.Rule {
				rule := own(from, column)
				if mask := discovery.reworded[rewording{sqlite.Fold(t.Name()), column.Name, column.Mask}]; mask != "" {
					rule.Mask = mask
					rule.Reworded = true
				}
				if mayBeWrong && rule.Mask != "" && column.Mask != "" && !rule.Reworded {
					return policy.Rule{}
				}
				return rule
			})
		}
		if err != nil {
			k.log.Warn("an excluded or masked column cannot be taken out yet", "table", t.Name(), "error", err.Error())
		}
		if now, _ := k.replica.Table(t.Name()); now.HistoryToErase && !t.HistoryToErase {
			k.log.Warn("a former cursor is now excluded or masked; the embedded Temporal server erases its values as it starts, "+
				"and a cluster keeps them for its namespace's retention", "table", t.Name())
		}
	}
}

// RuleWarnings names the entries that match nothing, and the columns that are restricted in one table and copied from another.
func RuleWarnings(c *config.Config, tables []policy.Stored) (warnings []string) {
	for _, rule := range c.ColumnRules() {
		warning := fmt.Sprintf("%s: %q matches no column of these tables; check its spelling", rule.Key(), rule.Entry)
		matches := slices.ContainsFunc(tables, func(t policy.Stored) bool { return t.Matches(rule.Entry) })
		// Flags may have left out the tables that would match.
		if !matches && c.WithoutNames() == c && !slices.Contains(warnings, warning) {
			warnings = append(warnings, warning)
		}
	}
	return append(warnings, policy.NamesakeWarnings(tables)...)
}

// ruleWarnings is RuleWarnings by the records, with what the replica holds against the rules.
func (k *Catalog) ruleWarnings() (warnings []string) {
	c := k.Config()
	unreadable := k.Unreadable()
	var tables []policy.Stored
	allSeen := !k.hasNewColumnRules(c)
	for _, t := range k.replica.Tables() {
		if err := unreadable[sqlite.Fold(t.Name())]; err != nil {
			warnings = append(warnings, err.Error())
		}
		if t.HistoryToErase && k.ownsHistory.Load() {
			warnings = append(warnings, fmt.Sprintf("temporal.db still has values of a former cursor of %q that is now excluded or masked; restart Tideline", t.Name()))
		}
		if len(c.ColumnRules()) > 0 && (t.Target() != nil || t.Seen.Table != "") {
			tables = append(tables, policy.Stored{Rules: t.RulesUnder(c, true), Columns: t.StoredColumns()})
		}
		allSeen = allSeen && (len(t.Seen.Columns) > 0 || !t.Active() || t.Error != "")
	}
	if allSeen && len(tables) > 0 {
		warnings = append(warnings, RuleWarnings(c, tables)...)
	}
	if c.Tenants != nil && k.Ready() {
		warnings = append(warnings, replica.TenantWarnings(c, k.replica.Tables())...)
	}
	return warnings
}
