package replica

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Some pages wait in _tideline_deferred, and readers get them all in the commit that completes their pass. Those are
// the pages of a held batch, and of a table with no key, where an updated row vanishes from one range and turns
// up in another, perhaps many pages away.

func (c commit) defersRows() bool {
	return c.table.Building == nil && (c.held || len(c.layout().Key) == 0 && c.table.Ready)
}

func (c commit) deferRows(vanished row.Row) error {
	if len(vanished)+len(c.page.Rows) == 0 {
		return nil
	}
	c.table.Holding = c.table.Holding || c.held
	return c.conn.Exec("INSERT INTO _tideline_deferred (table_id, kind, vanished, rows) VALUES (?, ?, ?, ?)",
		c.table.ID, int64(c.page.Kind), vanished, c.page.Rows)
}

// releaseHeld comes before any page that is not held.
func (c commit) releaseHeld() error {
	if c.held || !c.table.Holding {
		return nil
	}
	c.table.Holding = false
	return c.writeDeferred()
}

// writeDeferred has no statement running while it writes a page, since that may have to rewrite the table.
func (c commit) writeDeferred() error {
	for {
		var stored row.Row
		err := c.conn.Query(`DELETE FROM _tideline_deferred WHERE id = (SELECT min(id) FROM _tideline_deferred WHERE table_id = ?)
			RETURNING kind, vanished, rows`, row.Of(c.table.ID), func(r row.Row) error {
			stored = slices.Clone(r)
			return nil
		})
		if err != nil || stored == nil {
			return err
		}
		parts := stored.Values()
		late := c
		late.page = &Page{Kind: PageKind(parts[0].Int), Shape: c.page.Shape, Rows: parts[2].Bytes}
		if late.page.Kind == RangeRows {
			err = late.replaceRows(parts[1].Bytes, late.page.Rows)
		} else {
			err = late.writeRows()
		}
		if err != nil {
			return err
		}
	}
}

// forgetHeldRows has the next pass read a table's held rows again, since the source may have corrected one that the replica
// has refused. The deletions stay held, and so come first.
func forgetHeldRows(conn *sqlite.Conn, t *Table) error {
	c := commit{conn: conn, table: t}
	width := len(c.layout().fields())
	positions := c.layout().keyPositions()
	err := conn.Query("SELECT rows FROM _tideline_deferred WHERE table_id = ? AND kind = ?", row.Of(t.ID, int64(RangeRows)), func(r row.Row) error {
		page, _ := r.Next()
		var keys row.Row
		for rows := row.Row(page.Bytes); len(rows) > 0; _, rows = rows.Cut(width) {
			keys = rows.Pick(keys, positions)
		}
		return c.noteChangedKeys(keys)
	})
	if err != nil {
		return err
	}
	t.Logged = true
	t.Interrupt()
	return conn.ExecAll(
		fmt.Sprintf("UPDATE _tideline_deferred SET rows = x'' WHERE table_id = %d AND kind = %d", t.ID, RangeRows),
		"DELETE FROM _tideline_deferred WHERE length(rows) + length(vanished) = 0")
}

func forgetDeferred(conn *sqlite.Conn, id int64) error {
	return conn.Exec("DELETE FROM _tideline_deferred WHERE table_id = ?", id)
}
