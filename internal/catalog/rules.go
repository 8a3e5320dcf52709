package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
)

// definitionWithRules completes a record's definition. Nothing keeps that of a stopped table up to date.
func definitionWithRules(c *config.Config, t replica.Table) config.Table {
	definition := c.Complete(t.Definition)
	if t.Stopped {
		definition = c.WithRulesFor(t.Definition, t.Origin == replica.FromDiscovery)
	}
	definition.Seen = t.LastSeen()
	return definition
}

// obey holds all that the replica stores to the rules. Where that fails, a warning names what is left.
// The caller holds k.defining.
func (k *Catalog) obey(ctx context.Context, c *config.Config) {
	for _, t := range k.replica.Tables() {
		if err := k.replica.Obey(ctx, t.Name(), replica.RulesOf(definitionWithRules(c, t))); err != nil {
			k.log.Warn("an excluded or masked column cannot be taken out yet", "table", t.Name(), "error", err.Error())
		}
	}
}

// Covered is a table, as the rules meet it.
type Covered struct {
	// Definition is complete. OwnName and Columns are the source's, and Stored names those that are copied.
	Definition      config.Table
	OwnName         string
	Columns, Stored []string
}

// idleAmong returns those of the entries that name none of the table's columns.
func (t Covered) idleAmong(entries []string) []string {
	own := t.Definition.Entries()
	return slices.DeleteFunc(slices.Clone(entries), func(entry string) bool {
		means := func(column string) bool { return t.Definition.Means(entry, t.OwnName, column) }
		return slices.Contains(own, entry) && slices.ContainsFunc(t.Columns, means)
	})
}

// RuleWarnings names the entries that match nothing, and the columns that are covered in one table and copied from another.
func RuleWarnings(c *config.Config, tables []Covered) (warnings []string) {
	idle := c.AllEntries()
	coveredIn := map[string]string{}
	copiedFrom := map[string][]string{}
	for _, t := range tables {
		idle = t.idleAmong(idle)
		for _, column := range t.Columns {
			rule := t.Definition.RuleFor(t.OwnName, column)
			if rule.Entry != "" && !strings.EqualFold(strings.Trim(rule.Mask, "\"`"), column) {
				coveredIn[strings.ToLower(column)] = t.Definition.DestTable
			} else if !rule.Covers() && slices.Contains(t.Stored, column) {
				copiedFrom[strings.ToLower(column)] = append(copiedFrom[strings.ToLower(column)], t.Definition.DestTable)
			}
		}
	}
	for _, entry := range idle {
		key := "excludeColumns"
		if slices.Contains(c.AllMasks(), entry) {
			key = "mask"
		}
		// Flags may have left out the tables that would match.
		if c.WithoutNames() == c && (c.FromFile || !slices.Contains(c.TableEntries, entry)) {
			warnings = append(warnings, fmt.Sprintf("%s: %q matches no column of these tables; check its spelling", key, entry))
		}
	}
	for _, column := range slices.Sorted(maps.Keys(coveredIn)) {
		if others := copiedFrom[column]; len(others) > 0 {
			warnings = append(warnings, fmt.Sprintf("column %q is excluded or masked in %s, and copied as it is from: %s; "+
				"cover it there too if it is the same data, or else mask it there with itself", column, coveredIn[column], NameSome(others)))
		}
	}
	return warnings
}

// ruleWarnings is RuleWarnings by the records, with what the replica holds against the rules.
func (k *Catalog) ruleWarnings() (warnings []string) {
	c := k.Config()
	if len(c.AllEntries()) == 0 && c.Subset == nil {
		return nil
	}
	var tables []Covered
	allSeen := true
	for _, t := range k.replica.Tables() {
		definition := definitionWithRules(c, t)
		if held := t.Breaches(replica.RulesOf(definition)); len(held) > 0 {
			warnings = append(warnings, fmt.Sprintf("table %q still holds excluded or masked columns: %s; "+
				"let it make a pass, or delete it with tideline remove TABLE --drop", t.Name(), NameSome(held)))
		}
		if t.OutsideSubset(c.Subset) {
			warnings = append(warnings, fmt.Sprintf("table %q may hold rows from outside the subset; "+
				"let it make a pass, or delete it with tideline remove TABLE --drop", t.Name()))
		}
		allSeen = allSeen && (len(t.Seen.Columns) > 0 || !t.Active() || t.Error != "")
		if target := t.Target(); target != nil {
			covered := Covered{Definition: definition, OwnName: target.From.Table, Stored: t.StoredColumns()}
			for _, column := range definition.Seen.Columns {
				covered.Columns = append(covered.Columns, column.Name)
			}
			tables = append(tables, covered)
		}
	}
	if allSeen && len(tables) > 0 {
		warnings = append(warnings, RuleWarnings(c, tables)...)
	}
	return warnings
}
