package replica

import (
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// In a table with no key, an updated row vanishes from one range and turns up in another, perhaps many pages away.
// The pages of such a pass wait in _tideline_deferred, and readers get them all in the commit that completes it.

func (c commit) defersRows() bool {
	return len(c.layout().Key) == 0 && c.table.Ready && c.table.Building == nil
}

func (c commit) deferRows(vanished row.Row) error {
	if len(vanished)+len(c.page.Rows) == 0 {
		return nil
	}
	return c.conn.Exec("INSERT INTO _tideline_deferred (table_id, vanished, rows) VALUES (?, ?, ?)", c.table.ID, vanished, c.page.Rows)
}

// writeDeferred has no statement running while it writes a page, since that may have to rewrite the table.
func (c commit) writeDeferred() error {
	for {
		var page row.Row
		err := c.conn.Query(`DELETE FROM _tideline_deferred WHERE id = (SELECT min(id) FROM _tideline_deferred WHERE table_id = ?)
			RETURNING vanished, rows`, row.Of(c.table.ID), func(r row.Row) error {
			page = slices.Clone(r)
			return nil
		})
		if err != nil || page == nil {
			return err
		}
		parts := page.Values()
		if err := c.replaceRows(parts[0].Bytes, parts[1].Bytes); err != nil {
			return err
		}
	}
}

func forgetDeferred(conn *sqlite.Conn, id int64) error {
	return conn.Exec("DELETE FROM _tideline_deferred WHERE table_id = ?", id)
}
