package replica

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// LastSeen is Seen, with the stored columns standing in for those that are not on record.
func (t Table) LastSeen() policy.Seen {
	seen := t.Seen
	if t.Target() == nil {
		return seen
	}
	seen.Table = cmp.Or(seen.Table, t.Target().From.Table)
	if len(seen.Columns) == 0 {
		for _, column := range t.Target().Layout.Columns {
			seen.Columns = append(seen.Columns, policy.SeenColumn{Name: column.Name, ID: column.ID})
		}
	}
	return seen
}

// RulesUnder returns the table's rules, short of what other tables add. applied says that its definition follows the
// configuration. Nothing keeps that of a stopped table up to date.
func (t Table) RulesUnder(c *config.Config, applied bool) policy.Rules {
	definition := c.Complete(t.Definition)
	if t.Stopped || !applied {
		definition = c.WithRulesFor(t.Definition, t.Origin == FromDiscovery)
	}
	definition.Seen = t.LastSeen()
	return definition.Rules()
}

// SpreadRules returns the rules of each of a replica's tables, with all that follows from those of the others.
func SpreadRules(c *config.Config, applied bool, tables []Table) ([]policy.Rules, policy.Restricted) {
	rules := make([]policy.Rules, len(tables))
	for i, t := range tables {
		rules[i] = t.RulesUnder(c, applied)
	}
	return rules, policy.Spread(rules, AddedEntries(tables))
}

// AddedEntries is policy.Restricted.Entries.
func AddedEntries(tables []Table) (entries []string) {
	for _, t := range tables {
		if t.Origin == FromAPI && !t.Stopped {
			entries = append(entries, t.Definition.Rules().Entries()...)
		}
	}
	return entries
}

// Excluded reports whether exclude names a table that has no entry of its own. Its rows stay in the file, and go to nobody.
func (t Table) Excluded(c *config.Config) bool {
	name := source.ParseName(t.LastSeen().Table)
	name.InDefaultSchema = !strings.Contains(t.Definition.SourceTable, ".")
	isItsEntry := func(entry config.Table) bool { return strings.EqualFold(entry.DestTable, t.Name()) }
	return t.Target() != nil && (t.Stopped || t.Origin == FromDiscovery) && c.Excludes(name) && !slices.ContainsFunc(c.Tables, isItsEntry)
}

// Unfit says why a table's rows may not be handed to anyone as they are, if that is so.
func (t Table) Unfit(c *config.Config, rules Rules) error {
	const remedy = "let it make a pass, as by tideline sync, or delete it with tideline remove TABLE --drop"
	switch breaches := t.Breaches(rules); {
	case t.Excluded(c):
		return fmt.Errorf("table %q is under exclude, and its rows are still in the file; delete them with tideline remove TABLE --drop", t.Name())
	case t.outsideSubset(c.Subset, t.LiveOrFirstCopy()):
		return fmt.Errorf("table %q may hold rows from outside the subset; %s", t.Name(), remedy)
	case len(breaches) > 0:
		return fmt.Errorf("table %q still holds excluded or masked columns: %s; %s", t.Name(), policy.NameSome(breaches), remedy)
	}
	return nil
}

// sharedTables can have keys or values of any table.
var sharedTables = []string{"_tideline_deferred", "_tideline_ranges", "_tideline_touched", "sqlite_stat4"}

// WithheldError refuses rows that the rules keep out, where no pass will change that unless someone acts.
type WithheldError struct{ error }

// Unreadable names, folded, the file's tables that have rows of this one which no token may read, each with the reason.
func (t Table) Unreadable(c *config.Config, rules Rules) map[string]error {
	refusals := map[string]error{}
	err := t.Unfit(c, rules)
	if err != nil && (!t.Active() || t.Error != "" || t.Placement.Refusal != "") {
		err = WithheldError{err}
	}
	for _, aside := range t.Aside {
		if err != nil {
			refusals[aside.Name] = err
		} else if t.outsideSubset(c.Subset, &aside.Contents) {
			refusals[aside.Name] = errAsideOutside(t)
		}
	}
	if err != nil {
		for _, name := range append([]string{sqlite.Fold(t.Name()), t.buildName()}, sharedTables...) {
			refusals[name] = err
		}
	}
	return refusals
}

func errAsideOutside(t Table) error {
	return WithheldError{fmt.Errorf("the rows that table %q has set aside may be from outside the subset; name it under whole, "+
		"or delete them with tideline restore TABLE --discard", t.Name())}
}

// outsideSubset reports whether some of the table's rows, which may be nil, were not read under a subset.
func (t Table) outsideSubset(subset *policy.Subset, held *Contents) bool {
	if !subset.Covers(t.SourceID) || held == nil || held.Rows == 0 || held.Subset == subset.ID() {
		return false
	}
	return !subset.TakesWhole(source.ParseName(held.From.Table))
}
