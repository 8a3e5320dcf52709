package catalog

import (
	"context"
	"maps"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A migration can move a covered column to another table, and rename it on the way. So what one table has shown of
// such a column is held against the tables that come after it.

// aliases are the other names and the IDs that covered columns have, each with the name that a rule covers.
type aliases struct{ names, ids map[string]string }

// aliasesOf goes by the records, and by the columns that a survey has seen since, by folded table name.
func aliasesOf(c *config.Config, records []replica.Table, seen map[string]config.Seen) aliases {
	a := aliases{names: map[string]string{}, ids: map[string]string{}}
	if len(c.AllEntries()) == 0 {
		return a
	}
	for _, t := range records {
		maps.Copy(a.names, t.Seen.Doubted)
		maps.Copy(a.names, seen[sqlite.Fold(t.Name())].Doubted)
		maps.Copy(a.ids, coveredColumns(c, t))
	}
	maps.DeleteFunc(a.names, func(column, like string) bool { return column == like })
	delete(a.ids, "")
	return a
}

// coveredColumns has, by ID, the name under which a rule covers each of a table's columns. Those with no ID share the empty one.
func coveredColumns(c *config.Config, t replica.Table) map[string]string {
	covered := map[string]string{}
	if t.Target() == nil {
		return covered
	}
	definition := definitionWithRules(c, t)
	for _, column := range definition.Seen.Columns {
		switch rule := definition.RuleFor(t.Target().From.Table, column.Name); {
		case rule.Like != "":
			covered[column.ID] = rule.Like
		case rule.Covers():
			covered[column.ID] = column.Name
		}
	}
	return covered
}

// doubt adds the names to those that a table doubts already.
func (a aliases) doubt(seen *config.Seen) {
	doubted := maps.Clone(a.names)
	maps.Copy(doubted, seen.Doubted)
	seen.Doubted = doubted
}

// lookForRenames describes the tables that have covered columns, if tables have come or gone. That may be part of a
// migration which their own passes have not met yet.
func (k *Catalog) lookForRenames(ctx context.Context, now *setup, survey *Survey, records []replica.Table) {
	found := foldedNames(survey.Tables)
	gone := slices.ContainsFunc(records, func(t replica.Table) bool {
		return !t.Stopped && t.Origin == replica.FromDiscovery && !found[sqlite.Fold(t.Name())]
	})
	come := slices.ContainsFunc(survey.Tables, func(table config.Table) bool {
		_, known := k.replica.Table(table.DestTable)
		return !known
	})
	if !gone && !come || len(now.config.AllEntries()) == 0 {
		return
	}
	survey.seen = map[string]config.Seen{}
	for _, t := range records {
		link := now.links[t.SourceID]
		if t.Stopped || link == nil || survey.Failures[t.SourceID] != nil || len(coveredColumns(now.config, t)) == 0 {
			continue
		}
		// A failure is for the table's own pass to report.
		if table, err := link.Describe(ctx, t.Definition.SourceTable); err == nil {
			survey.seen[sqlite.Fold(t.Name())] = remote.See(definitionWithRules(now.config, t), table)
		}
	}
}

// doubtShadows is for a mirrored table that came later and has gone again, as a migration's shadow table does. Only now may
// its columns turn out to be covered ones.
func (k *Catalog) doubtShadows(ctx context.Context, known aliases) error {
	var names []string
	for _, t := range k.replica.Tables() {
		isNews := func(column string) bool { return known.names[column] != "" && t.Seen.Doubted[column] == "" }
		if t.Stopped && t.Seen.Later && t.Target() != nil && !t.LiveOrFirstCopy().Keeps && slices.ContainsFunc(t.StoredColumns(), isNews) {
			names = append(names, t.Name())
		}
	}
	if len(names) == 0 {
		return nil
	}
	return k.replica.Define(ctx, names, func(_ int, t *replica.Table) error {
		known.doubt(&t.Seen)
		return nil
	})
}
