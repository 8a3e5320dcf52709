package replica

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Rules says what may be stored of a column of some rows. They are held against the live rows, those being built, and
// those set aside: a column that is withheld goes, and one that was not read under its mask becomes NULL.
type Rules func(from Provenance, column Column) policy.Rule

// RulesOf holds stored columns to a table's rules.
func RulesOf(rules policy.Rules) Rules {
	return func(from Provenance, column Column) policy.Rule {
		return rules.ForStored(from.Table, column.Name, column.Mask)
	}
}

func (rules Rules) broken(from Provenance, column Column) bool {
	rule := rules(from, column)
	otherValues := rule.Mask != column.Mask && !rule.Reworded || rule.Inputs != "" && rule.Inputs != column.MaskInputs
	return rule.WithholdsStored(column.Mask) || rule.Mask != "" && otherValues
}

// Breaches names the columns that hold what the rules do not allow.
func (t Table) Breaches(rules Rules) (names []string) {
	for _, contents := range t.allContents() {
		for _, column := range contents.Layout.Columns {
			if rules.broken(contents.From, column) {
				names = append(names, column.Name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Enforce holds a table to the rules, whether or not it makes passes.
func (r *Replica) Enforce(ctx context.Context, name string, rules Rules) error {
	t, _ := r.Table(name)
	if trial := t.clone(); len(t.Breaches(rules.sparing(t))) == 0 && !trial.relabel(rules) {
		return nil
	}
	err := r.modify(ctx, name, func(conn *sqlite.Conn, t *Table) error {
		t.Interrupt()
		return t.enforce(conn, rules)
	})
	if err != nil {
		return err
	}
	return r.Scrub(ctx)
}

// ForgetCursors takes the values of a former cursor off a table's record, if the rules restrict its column.
func (r *Replica) ForgetCursors(ctx context.Context, name string, rules Rules) error {
	t, _ := r.Table(name)
	isRestricted := func(column string) bool {
		isInUse := !t.Stopped && strings.EqualFold(column, t.Definition.CursorColumn)
		return !isInUse && rules(Provenance{Table: t.LastSeen().Table}, Column{Name: column}).Restricts()
	}
	if !slices.ContainsFunc(t.CursorColumns, isRestricted) {
		return nil
	}
	return r.Update(ctx, name, func(t *Table) {
		t.Interrupt()
		t.CursorColumns = slices.DeleteFunc(slices.Clone(t.CursorColumns), isRestricted)
		t.HistoryToErase = true
		t.Cursor = nil
		t.Checkpoint = nil
		t.Scrubbing = fileToVacuum
	})
}

// relabel reports whether any mask has only been reworded, and then records the new text. The old may have had a secret.
func (t *Table) relabel(rules Rules) (found bool) {
	for _, contents := range t.allContents() {
		columns := slices.Clone(contents.Layout.Columns)
		for i, column := range columns {
			if rule := rules(contents.From, column); rule.Reworded {
				columns[i].Mask = rule.Mask
				t.Scrubbing = max(t.Scrubbing, logToTruncate)
				found = true
			}
		}
		contents.Layout.Columns = columns
	}
	return found
}

// sparing leaves the key and the cursor to a pass, which refuses the rule or finds another key. A mistake must not take
// from kept rows what tells them apart.
func (rules Rules) sparing(t Table) Rules {
	return func(from Provenance, column Column) policy.Rule {
		needs := func(contents *Contents) bool {
			return contents != nil && (slices.Contains(contents.Layout.Key, column.Name) || contents.Layout.isAllWithheld(from, rules))
		}
		if needs(t.Live) || needs(t.Building) || strings.EqualFold(column.Name, t.Definition.CursorColumn) {
			return policy.Rule{}
		}
		return rules(from, column)
	}
}

func (l Layout) isAllWithheld(from Provenance, rules Rules) bool {
	return !slices.ContainsFunc(l.Columns, func(column Column) bool { return !rules(from, column).Withholds() })
}

func (t *Table) enforce(conn *sqlite.Conn, all Rules) error {
	t.relabel(all)
	rules := all.sparing(t.clone())
	if len(t.Breaches(rules)) == 0 {
		return nil
	}
	t.Scrubbing = fileToVacuum
	t.Seen = t.LastSeen()
	if err := t.enforceAside(conn, rules); err != nil {
		return err
	}
	if len(t.Breaches(rules)) == 0 {
		return nil
	}
	// Held pages have the old values, and the hashes stand for those.
	t.Holding = false
	t.Repair = true
	return errors.Join(forgetRanges(conn, t.ID), t.Building.enforce(conn, t.buildName(), rules), t.Live.enforce(conn, t.Name(), rules))
}

// enforce takes nil. It copies the table, so that none of its old pages stays in use.
func (c *Contents) enforce(conn *sqlite.Conn, table string, rules Rules) error {
	if c == nil {
		return nil
	}
	withheld, blanked := c.conform(rules)
	if found, err := exists(conn, table); !found || len(withheld)+len(blanked) == 0 {
		return err
	}
	c.effect.replaced = true
	fields := quoteAll(slices.Concat(withheld, blanked, c.forgetExact(withheld)))
	values := make([]string, len(fields))
	for _, column := range blanked {
		if c.hasExact(column) {
			fields = append(fields, sqlite.Quote(exactName(column)))
			values = append(values, "NULL")
		}
	}
	if err := c.rewriteWith(conn, table, "t."+c.Layout.rowid(), fields, values); err != nil {
		return err
	}
	return rebuildFullText(conn, table)
}

// conform changes the layout alone, and names the columns whose values must go.
func (c *Contents) conform(rules Rules) (withheld, blanked []string) {
	var columns []Column
	for _, column := range c.Layout.Columns {
		if rules.broken(c.From, column) && column.Mask == "" {
			c.Layout.Hidden = append(slices.Clip(c.Layout.Hidden), source.HiddenColumn{Name: column.Name, Required: column.NotNull})
		}
		switch rule := rules(c.From, column); {
		case rule.WithholdsStored(column.Mask):
			withheld = append(withheld, column.Name)
			continue
		case rules.broken(c.From, column):
			blanked = append(blanked, column.Name)
			column.Mask = rule.Mask
			column.MaskInputs = rule.Inputs
			column.NotNull = false
		}
		columns = append(columns, column)
	}
	c.Layout.Columns = columns
	c.Layout.ForeignKeys = slices.DeleteFunc(slices.Clone(c.Layout.ForeignKeys), func(key ForeignKey) bool { return !c.Layout.HasColumns(key.Columns) })
	if !c.Layout.HasColumns(c.Layout.Key) {
		c.Layout.Key = nil
	}
	return withheld, blanked
}

func (t *Table) enforceAside(conn *sqlite.Conn, rules Rules) error {
	for i := range t.Aside {
		aside := &t.Aside[i]
		withheld, blanked := aside.conform(rules)
		var statements []string
		for _, name := range blanked {
			statements = append(statements, "UPDATE "+aside.Name+" SET "+sqlite.Quote(name)+" = NULL")
		}
		for _, name := range withheld {
			statements = append(statements, "ALTER TABLE "+aside.Name+" DROP COLUMN "+sqlite.Quote(name))
		}
		if len(aside.Layout.Columns) == 0 {
			continue
		}
		if err := conn.ExecAll(statements...); err != nil {
			return err
		}
	}
	return dropAside(conn, t, func(aside Aside) bool { return len(aside.Layout.Columns) == 0 })
}
