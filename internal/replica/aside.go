package replica

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Aside is rows that one change took out of a followed table. They lie in a SQLite table of their own, in the shape
// that they had.
type Aside struct {
	Contents
	// Name is that SQLite table's.
	Name   string `json:"name"`
	Reason string `json:"reason"`
	// Detour is set if the table then went back to a source that it had read before, as when an edit is undone.
	Detour bool `json:"detour,omitempty"`
}

// Foreign reports whether the rows belong elsewhere than in the table as it is now.
func (a Aside) Foreign(live Provenance) bool {
	return !a.From.SameDatabase(live) || a.Detour && !a.From.SameTable(live)
}

// RowsAside counts the rows that are set aside.
func (t Table) RowsAside() (rows int64) {
	for _, aside := range t.Aside {
		rows += aside.Rows
	}
	return rows
}

// asideFor returns the place for more rows: the latest one if it is for the same, or else a new one.
func (c commit) asideFor(rows Contents, reason string) (*Aside, error) {
	t := c.table
	if last := len(t.Aside) - 1; last >= 0 {
		if aside := &t.Aside[last]; aside.Reason == reason && aside.From == rows.From && aside.Layout.Equal(rows.Layout) {
			return aside, nil
		}
	}
	aside := Aside{Contents: Contents{Layout: rows.Layout, From: rows.From, Subset: rows.Subset}, Reason: reason}
	for number := 1; aside.Name == ""; number++ {
		name := fmt.Sprintf("_tideline_aside_%d_%d", t.ID, number)
		if !slices.ContainsFunc(t.Aside, func(other Aside) bool { return other.Name == name }) {
			aside.Name = name
		}
	}
	present := t.Target().From
	aside.Detour = !rows.From.SameTable(present) && slices.ContainsFunc(t.Aside, func(other Aside) bool { return other.From.SameTable(present) })
	t.Aside = append(t.Aside, aside)
	// Columns with no type change no value.
	return &t.Aside[len(t.Aside)-1], c.conn.Exec(fmt.Sprintf("CREATE TABLE %s (%s)", aside.Name, list("%s", quoteAll(aside.Layout.names()))))
}

// countAside counts in the rows that the last statement has set aside.
func (c commit) countAside(aside *Aside) {
	aside.Rows += c.conn.Changes()
	c.written.SetAside += c.conn.Changes()
}

// setAside stores the rows that a transfer has left over.
func (c commit) setAside(x *transfer, reason string) error {
	some, err := c.conn.Int("SELECT EXISTS (SELECT 1 " + x.leftOver() + ")")
	if err != nil || some == 0 {
		return err
	}
	aside, err := c.asideFor(x.from, reason)
	if err != nil {
		return err
	}
	insert, err := c.insertAside(aside, formatAll("was.%s", quoteAll(aside.Layout.names())), "was._tideline_id")
	if err != nil {
		return err
	}
	err = c.conn.Exec(insert + " " + x.leftOver())
	c.countAside(aside)
	return err
}

// setDoubtfulAside stores the live rows that a page of DoubtfulKeys names.
func (c commit) setDoubtfulAside() error {
	live := c.table.Live
	aside, err := c.asideFor(*live, "their key turned up outside where, and the source does not enforce that key")
	if err != nil {
		return err
	}
	insert, err := c.insertAside(aside, live.values(), "t."+live.Layout.rowid())
	if err != nil {
		return err
	}
	insert += fmt.Sprintf(" FROM %s t WHERE %s", sqlite.Quote(c.table.Name()), live.Layout.keyEquals())
	err = c.withStatement(insert, func(run func(row.Row) error) error {
		for key := range live.Layout.eachKey(c.page.Rows) {
			if err := run(key); err != nil {
				return err
			}
			c.countAside(aside)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return dropAside(c.conn, c.table, isEmpty)
}

// dropAsideColumns removes the named columns from the chosen rows that are set aside.
func dropAsideColumns(conn *sqlite.Conn, t *Table, names []string, chosen func(Aside) bool) error {
	for i, aside := range t.Aside {
		rest := aside.Layout.without(func(column Column) bool { return slices.Contains(names, column.Name) })
		if !chosen(aside) || len(rest.Columns) == len(aside.Layout.Columns) {
			continue
		}
		t.Aside[i].Layout = rest
		for _, name := range aside.Layout.names() {
			if len(rest.Columns) == 0 || !slices.Contains(names, name) {
				continue
			}
			if err := conn.Exec("ALTER TABLE " + aside.Name + " DROP COLUMN " + sqlite.Quote(name)); err != nil {
				return err
			}
		}
	}
	return dropAside(conn, t, func(aside Aside) bool { return len(aside.Layout.Columns) == 0 })
}

// renameAsideColumn renames a column of the chosen rows that are set aside, where the new name is free.
func renameAsideColumn(conn *sqlite.Conn, t *Table, was, now string, chosen func(Aside) bool) error {
	for i, aside := range t.Aside {
		names := aside.Layout.names()
		taken := slices.ContainsFunc(names, func(name string) bool { return sqlite.Fold(name) == sqlite.Fold(now) })
		if now == "" || taken || !chosen(aside) || !slices.Contains(names, was) {
			continue
		}
		if err := conn.Exec("ALTER TABLE " + aside.Name + " RENAME " + sqlite.Quote(was) + " TO " + sqlite.Quote(now)); err != nil {
			return err
		}
		t.Aside[i].Layout = aside.Layout.renamed(was, now)
	}
	return nil
}

func dropAside(conn *sqlite.Conn, t *Table, chosen func(Aside) bool) error {
	for _, aside := range t.Aside {
		if !chosen(aside) {
			continue
		}
		if err := conn.Exec("DROP TABLE IF EXISTS " + aside.Name); err != nil {
			return err
		}
	}
	t.Aside = slices.DeleteFunc(t.Aside, chosen)
	return nil
}

func everyAside(Aside) bool { return true }

func isEmpty(aside Aside) bool { return aside.Rows == 0 }
