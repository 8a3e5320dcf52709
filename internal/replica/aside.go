package replica

import (
	"context"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Aside is rows that one change took out of a followed table. They lie in a SQLite table of their own, in the shape
// that they had.
type Aside struct {
	Contents
	// Name is that SQLite table's.
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

// RowsAside counts the rows that are set aside.
func (t Table) RowsAside() (rows int64) {
	for _, aside := range t.Aside {
		rows += aside.Rows
	}
	return rows
}

// setAside stores the rows that a transfer has left over.
func (c commit) setAside(x *transfer, reason string) error {
	rows, err := c.conn.Int("SELECT count(*) " + x.leftOver())
	if err != nil || rows == 0 {
		return err
	}
	aside := Aside{Contents: Contents{Layout: x.from.Layout, Rows: rows, From: x.from.From}, Reason: reason}
	for number := 1; aside.Name == ""; number++ {
		name := fmt.Sprintf("_tideline_aside_%d_%d", c.table.ID, number)
		if !slices.ContainsFunc(c.table.Aside, func(other Aside) bool { return other.Name == name }) {
			aside.Name = name
		}
	}
	c.table.Aside = append(c.table.Aside, aside)
	c.written.SetAside += rows
	// Columns with no type change no value.
	columns := quoteAll(aside.Layout.names())
	return c.conn.ExecAll(fmt.Sprintf("CREATE TABLE %s (%s)", aside.Name, list("%s", columns)),
		fmt.Sprintf("INSERT INTO %s SELECT %s %s", aside.Name, list("was.%s", columns), x.leftOver()))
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

// Restored says what became of a table's rows that were set aside.
type Restored struct {
	Table     string `json:"table"`
	Restored  int64  `json:"restored"`
	Discarded int64  `json:"discarded"`
	// Left counts the rows that stay set aside as their key is taken or missing, or as a value of theirs has no
	// column. OtherDatabase counts those that stay as they came from another database.
	Left          int64 `json:"left"`
	OtherDatabase int64 `json:"otherDatabase"`
}

// Discard destroys a table's rows that are set aside.
func (r *Replica) Discard(ctx context.Context, name string) (Restored, error) {
	var result Restored
	err := r.modify(ctx, name, func(conn *sqlite.Conn, t *Table) error {
		result = Restored{Table: t.Name(), Discarded: t.RowsAside()}
		return dropAside(conn, t, everyAside)
	})
	return result, err
}

// Restore puts back the rows that were set aside from the table's present database, or with all, from any.
// The latest go first, so they win a key.
func (r *Replica) Restore(ctx context.Context, name string, all bool) (Restored, error) {
	var result Restored
	err := r.modify(ctx, name, func(conn *sqlite.Conn, t *Table) error {
		result = Restored{Table: t.Name()}
		if len(t.Aside) > 0 && (!t.Definition.Followed() || !t.Live.Keeps) {
			return config.Errorf("table %q is mirrored, so its next pass would delete the rows again; give it a cursorColumn and sync, "+
				"or drop the rows with --discard", t.Name())
		}
		for i := range slices.Backward(t.Aside) {
			aside := &t.Aside[i]
			if !all && !aside.From.SameDatabase(t.Live.From) {
				result.OtherDatabase += aside.Rows
				continue
			}
			placed, err := putBack(conn, t, aside)
			if err != nil {
				return err
			}
			t.Live.Rows += placed
			result.Restored += placed
			result.Left += aside.Rows
		}
		return dropAside(conn, t, func(aside Aside) bool { return aside.Rows == 0 })
	})
	return result, err
}

// putBack leaves only those rows aside that the live table does not hold whole.
func putBack(conn *sqlite.Conn, t *Table, aside *Aside) (placed int64, err error) {
	x := &transfer{conn: conn, from: aside.Contents, to: *t.Live, toSQL: sqlite.Quote(t.Name())}
	x.fromSQL = withRowID(aside.Name, aside.Layout, quoteAll(aside.Layout.names()))
	if err := x.matchColumns(); err != nil {
		return 0, err
	}
	err = x.run(x.identicalRow(), func() error {
		if placed, err = x.place(); err != nil {
			return err
		}
		return conn.Exec(fmt.Sprintf("DELETE FROM %s WHERE %s NOT IN (SELECT m.id %s)", aside.Name, aside.Layout.rowid(), x.leftOver()))
	})
	if err != nil {
		return 0, err
	}
	aside.Rows, err = conn.Int("SELECT count(*) FROM " + aside.Name)
	return placed, err
}
