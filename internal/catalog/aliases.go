package catalog

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// aliasesOf goes by the records, and by the columns that a discovery has seen since, by folded table name.
func aliasesOf(c *config.Config, records []replica.Table, seen map[string]policy.Seen) policy.Aliases {
	if len(c.AllEntries()) == 0 {
		return policy.AliasesOf(nil)
	}
	var tables []policy.Rules
	for _, t := range records {
		rules := t.RulesUnder(c, true)
		tables = append(tables, rules)
		if since, found := seen[sqlite.Fold(t.Name())]; found {
			rules.Seen = since
			tables = append(tables, rules)
		}
	}
	return policy.AliasesOf(tables)
}

// lookForRenames describes the tables that have restricted columns, if tables have come or gone. That may be part of a
// migration which their own passes have not met yet.
func (k *Catalog) lookForRenames(ctx context.Context, now *setup, discovery *Discovery, records []replica.Table) {
	found := foldedNames(discovery.Tables)
	gone := slices.ContainsFunc(records, func(t replica.Table) bool {
		return !t.Stopped && t.Origin == replica.FromDiscovery && !found[sqlite.Fold(t.Name())]
	})
	come := slices.ContainsFunc(discovery.Tables, func(table config.Table) bool {
		_, known := k.replica.Table(table.DestTable)
		return !known
	})
	if !gone && !come || len(now.config.AllEntries()) == 0 {
		return
	}
	discovery.seen = map[string]policy.Seen{}
	for _, t := range records {
		link := now.links[t.SourceID]
		rules := t.RulesUnder(now.config, true)
		if t.Stopped || link == nil || discovery.Failures[t.SourceID] != nil || t.Target() == nil || !rules.RestrictsAny() {
			continue
		}
		// A failure is for the table's own pass to report.
		if table, err := link.Describe(ctx, t.Definition.SourceTable); err == nil {
			discovery.seen[sqlite.Fold(t.Name())] = rules.See(table)
		}
	}
}

// suspectShadowTables is for a mirrored table that came later and has gone again, as a migration's shadow table does. Only now may
// its columns turn out to be restricted ones.
func (k *Catalog) suspectShadowTables(ctx context.Context, known policy.Aliases) error {
	var names []string
	for _, t := range k.replica.Tables() {
		isNews := func(column string) bool { return known.Names[column] != "" && t.Seen.Suspected[column] == "" }
		if t.Stopped && t.Seen.Later && t.Target() != nil && !t.LiveOrFirstCopy().Keeps && slices.ContainsFunc(t.StoredColumns(), isNews) {
			names = append(names, t.Name())
		}
	}
	if len(names) == 0 {
		return nil
	}
	return k.replica.Define(ctx, names, func(_ int, t *replica.Table) error {
		known.Suspect(&t.Seen)
		return nil
	})
}
