package catalog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Discovery is what a configuration's patterns find in its sources.
type Discovery struct {
	// Tables leaves out those that have an entry of their own.
	Tables []config.Table
	// Warnings name what was left out without anyone having asked for that.
	Warnings []string
	// Failures holds, by name, the sources that could not be listed.
	Failures map[string]error

	// Placements and Outside are by folded name. Outside holds the tables that the subset leaves out.
	Placements map[string]policy.Placement
	Outside    map[string]bool

	// These come from Validate. TenantWarnings are only of a key tenants that is new, and LogRefusals are by source.
	RuleWarnings, TenantWarnings []string
	LogRefusals                  map[string]error
	Restricted                   policy.Restricted

	// validated is set if Validate has found that every rule holds. unmatched has the entries that it has refused.
	validated bool
	unmatched []string
	subset    *sourcePlan
	// descriptions holds, by folded name, the tables whose columns are to go on record.
	descriptions map[string]*source.Table
	reworded     map[rewording]string
	// listings holds the sources that could.
	listings map[string]listing
	// unfit holds the folded names of those of Tables that cannot be started.
	unfit map[string]bool
	// seen holds, by folded name, what some tables with restricted columns have now.
	seen map[string]policy.Seen
	// misnamed counts the tables that are skipped for their names.
	misnamed int
}

// Err joins the failures.
func (s Discovery) Err() error {
	var all []error
	for _, name := range slices.Sorted(maps.Keys(s.Failures)) {
		all = append(all, s.Failures[name])
	}
	return errors.Join(all...)
}

// List looks at the sources that have patterns. Its error is a list of tables that one replica cannot hold.
func List(ctx context.Context, c *config.Config, l reader.Links) (Discovery, error) {
	discovery := list(ctx, c, l, nil, nil)
	discovery.leaveOutMisnamed(c, nil)
	return discovery, checkTogether(c, discovery.Tables)
}

// findTables is List, with what follows from the replica's own tables. It asks about only those in scope.
func (k *Catalog) findTables(ctx context.Context, now *setup, only scope, known map[string]listing) (Discovery, error) {
	records := k.replica.Tables()
	copied := map[string]replica.Table{}
	for _, t := range records {
		if t.Copied() && !t.Removed {
			copied[sqlite.Fold(t.Name())] = t
		}
	}
	discovery := list(ctx, now.config, now.links, copied, known)
	discovery.keepCopied(ctx, now, records, only)
	discovery.leaveOutMisnamed(now.config, copied)
	if err := checkTogether(now.config, discovery.Tables); err != nil {
		return discovery, err
	}
	if only != everyTable {
		// A table's failure calls for no look at all the others.
		k.mu.Lock()
		discovery.RuleWarnings = k.lastDiscovery.ruleWarnings
		discovery.subset = k.lastDiscovery.subset
		k.mu.Unlock()
	} else if err := discovery.Validate(ctx, now.config, now.links, Past{Tables: records, Validated: *k.validated.Load()}); err != nil {
		return discovery, err
	}
	k.lookForRenames(ctx, now, &discovery, records)
	err := k.markUnfit(ctx, now, &discovery, only)
	return discovery, err
}

// scope is the one table that a discovery is made for, or everyTable.
type scope string

const everyTable scope = ""

func (s scope) has(name string) bool {
	return s == everyTable || sqlite.Fold(string(s)) == sqlite.Fold(name)
}

func foldedNames(tables []config.Table) map[string]bool {
	names := make(map[string]bool, len(tables))
	for _, table := range tables {
		names[sqlite.Fold(table.DestTable)] = true
	}
	return names
}

// recordOf finds a table among records by folded name, unless the record of its name is another table's.
func recordOf(records map[string]replica.Table, table config.Table) (replica.Table, bool) {
	t, found := records[sqlite.Fold(table.DestTable)]
	sameSource := t.Definition.Source == table.Source || t.SourceID == table.Source
	return t, found && sameSource && t.Definition.SourceTable == table.SourceTable
}

// list asks each source but those whose listing is known.
func list(ctx context.Context, c *config.Config, l reader.Links, copied map[string]replica.Table, known map[string]listing) Discovery {
	discovery := Discovery{Failures: map[string]error{}, LogRefusals: map[string]error{}, listings: map[string]listing{}}
	for _, name := range slices.Sorted(maps.Keys(l)) {
		patterns := c.PatternsFor(name)
		if len(patterns) == 0 {
			continue
		}
		listed, isKnown := known[name]
		if !isKnown {
			var err error
			if listed, err = listFor(ctx, l[name], patterns); err != nil {
				discovery.Failures[name] = err
				continue
			}
		}
		discovery.listings[name] = listed
		discovery.choose(c, name, copied)
	}
	if idle := discovery.idleExclusions(c); len(idle) > 0 {
		discovery.Warnings = append(discovery.Warnings, fmt.Sprintf("exclude: %q matches no table; check its spelling, and write each name as an entry of its own", strings.Join(idle, `", "`)))
	}
	return discovery
}

func listFor(ctx context.Context, link *reader.Link, patterns config.Patterns) (listing, error) {
	return link.Tables(ctx, func(schema string) bool {
		return slices.ContainsFunc(patterns, func(p config.Pattern) bool { return p.NamesSchema(schema) })
	})
}

// choose takes the tables of one source that its patterns match. One that has been copied is taken even if it is denied.
func (s *Discovery) choose(c *config.Config, sourceName string, copied map[string]replica.Table) {
	patterns := c.PatternsFor(sourceName)
	tables := s.listings[sourceName]
	named := map[source.Name]bool{}
	for _, entry := range c.Tables {
		if from, _ := c.SourceName(entry); from == sourceName {
			named[tables.find(entry.SourceTable)] = true
		}
	}
	var views, virtual, denied, restricted []string
	for _, table := range tables {
		name := table.FullName()
		definition, matched := patterns.Define(name)
		isDenied := table.Restricted && len(table.Granted) == 0
		record, isCopied := recordOf(copied, definition)
		switch {
		case !matched || named[name] || c.Excludes(name):
		// A view that was copied by name has been taken out of the file on purpose.
		case isCopied && (table.View && record.Origin == replica.FromDiscovery || !table.View && isDenied):
			definition.GrantedColumns = record.Definition.GrantedColumns
			s.Tables = append(s.Tables, definition)
		case table.View:
			views = append(views, name.String())
		case table.Virtual:
			virtual = append(virtual, name.String())
		case isDenied:
			denied = append(denied, name.String())
		default:
			if table.Restricted {
				restricted = append(restricted, name.String())
			}
			definition.GrantedColumns = table.Granted
			s.Tables = append(s.Tables, definition)
		}
	}
	warn := func(format string, names []string) {
		if len(names) == 0 {
			return
		}
		warning := fmt.Sprintf(format, policy.NameSome(names))
		if len(c.Sources) > 1 {
			warning = fmt.Sprintf("source %q: %s", sourceName, warning)
		}
		s.Warnings = append(s.Warnings, warning)
	}
	warn("views are left out: %s; name one under tables to copy it, or under exclude", views)
	warn("virtual tables are left out: %s; name one under tables to copy its rows as a plain table, or under exclude", virtual)
	warn(`other schemas are left out: %s; write "SCHEMA.*" under tables to copy one, or under exclude`, tables.otherSchemas(c, patterns, named))
	warn("tables that the login may not read are skipped: %s; grant it SELECT, or name them under exclude", denied)
	warn("only the columns that the login is granted are copied from: %s; grant it SELECT on the table for the others", restricted)
	warn("patterns have no effect, as an earlier one takes each table that they match: %s; put the narrower pattern first", tables.hidden(patterns))
	warn("patterns match no table: %s; check their spelling, and the login's rights", tables.unmatched(c, patterns))
}

// checkTogether refuses two tables that would have one name in the replica.
func checkTogether(c *config.Config, found []config.Table) error {
	all := slices.Concat(c.Tables, found)
	taken := map[string]config.Table{}
	for _, table := range all {
		folded := sqlite.Fold(table.DestTable)
		if other, clash := taken[folded]; clash {
			return errClash(other, table)
		}
		taken[folded] = table
	}
	return c.CheckTables(all)
}

func errClash(a, b config.Table) error {
	return config.Errorf("tables %q and %q would be one table in SQLite, named %q; list one under tables with another destTable, or under exclude",
		a.SourceTable, b.SourceTable, b.DestTable)
}

// listing is what one source has listed.
type listing []source.Listed

// find returns the table that a sourceTable means, or the zero Name. The exact letter case goes first.
func (tables listing) find(sourceTable string) source.Name {
	var similar source.Name
	for _, table := range tables {
		name := table.FullName()
		for _, spelling := range []string{name.String(), name.Schema + "." + name.Table} {
			if spelling == sourceTable {
				return name
			}
			if strings.EqualFold(spelling, sourceTable) {
				similar = name
			}
		}
	}
	return similar
}

// otherSchemas names the schemas that a user who asks for every table may expect, and that the config never mentions.
func (tables listing) otherSchemas(c *config.Config, patterns config.Patterns, named map[source.Name]bool) []string {
	if !slices.ContainsFunc(patterns, func(p config.Pattern) bool { return p.SourceTable == config.EveryTable }) {
		return nil
	}
	schemas := map[string]bool{}
	for _, table := range tables {
		mentioned := slices.ContainsFunc(patterns, func(p config.Pattern) bool { return p.NamesSchema(table.Schema) })
		if !table.InDefaultSchema && !mentioned && !c.Excludes(table.FullName()) {
			schemas[table.Schema] = true
		}
	}
	for name := range named {
		delete(schemas, name.Schema)
	}
	return slices.Sorted(maps.Keys(schemas))
}

// unmatched names the file's patterns that match nothing.
func (tables listing) unmatched(c *config.Config, patterns config.Patterns) []string {
	if c.Tables == nil {
		return nil
	}
	var unmatched []string
	for _, pattern := range patterns {
		if !slices.ContainsFunc(tables, func(t source.Listed) bool { return pattern.Matches(t.FullName()) }) {
			unmatched = append(unmatched, pattern.SourceTable)
		}
	}
	return unmatched
}

// hidden names the patterns that match some table, and are the first to match none.
func (tables listing) hidden(patterns config.Patterns) (hidden []string) {
	for i, pattern := range patterns {
		matches := func(t source.Listed) bool { return pattern.Matches(t.FullName()) }
		takes := func(t source.Listed) bool {
			_, taken := patterns[:i].Define(t.FullName())
			return matches(t) && !taken
		}
		// A pattern that only repeats what is taken anyway does no harm.
		hasKeys := !reflect.DeepEqual(pattern, config.Pattern{Source: pattern.Source, SourceTable: pattern.SourceTable, DestTable: pattern.DestTable})
		if hasKeys && slices.ContainsFunc(tables, matches) && !slices.ContainsFunc(tables, takes) {
			hidden = append(hidden, pattern.SourceTable)
		}
	}
	return hidden
}

// idleExclusions names the entries of exclude that fit no table of any source.
func (s Discovery) idleExclusions(c *config.Config) []string {
	if len(s.listings) == 0 || len(s.Failures) > 0 {
		return nil
	}
	all := slices.Concat(slices.Collect(maps.Values(s.listings))...)
	return slices.DeleteFunc(slices.Clone(c.Exclude), func(entry string) bool {
		return slices.ContainsFunc(all, func(t source.Listed) bool { return t.FullName().Fits(entry) })
	})
}
