package replica

import (
	"context"
	"errors"
	"fmt"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A row is unlisted if no range has its key. Once the ranges cover the source, those are the rows that the source
// has deleted, or has outside where.

func countListed(conn *sqlite.Conn, id int64) (int64, error) {
	return conn.Int("SELECT sum(rows) FROM _tideline_ranges WHERE table_id = ?", id)
}

// markListed fills the temporary table _tideline_listed with the rowids that a table has for the listed keys.
// It reports whether the table has them all.
func markListed(conn *sqlite.Conn, id int64, table string, layout Layout) (whole bool, err error) {
	if err := conn.Exec("CREATE TEMP TABLE _tideline_listed (id INTEGER PRIMARY KEY)"); err != nil {
		return false, err
	}
	mark, err := conn.Prepare(fmt.Sprintf("INSERT OR REPLACE INTO _tideline_listed SELECT %s FROM %s WHERE %s", layout.rowid(), table, layout.keyEquals()))
	if err != nil {
		return false, err
	}
	defer mark.Close()
	whole = true
	err = eachListedKey(conn, id, layout, func(_, key row.Row) error {
		err := mark.Run(key, nil)
		whole = whole && conn.Changes() > 0
		return err
	})
	return whole, err
}

// deleteUnlisted deletes the rows that a poll brought and the source has since deleted, and those left from before
// the ranges were forgotten. Counting shows whether there are any.
func (c commit) deleteUnlisted() error {
	listed, err := countListed(c.conn, c.table.ID)
	if err != nil || listed == c.table.Target().Rows {
		return err
	}
	whole, err := markListed(c.conn, c.table.ID, c.target(), c.layout())
	if err != nil {
		return err
	}
	if whole {
		err = c.conn.Exec(fmt.Sprintf("DELETE FROM %s WHERE %s NOT IN _tideline_listed", c.target(), c.layout().rowid()))
		c.written.Deleted += c.conn.Changes()
		c.table.Target().effect.deleted += c.conn.Changes()
	} else {
		// Something else has written to the table, so the lists prove nothing. The next pass reads every row.
		err = forgetRanges(c.conn, c.table.ID)
	}
	if err != nil {
		return err
	}
	return errors.Join(c.recount(), c.conn.Exec("DROP TABLE _tideline_listed"))
}

// Unlisted visits the keys of the live table's unlisted rows from a rowid upwards. A table that is being built must
// have the same key. No snapshot of the file is held meanwhile, so each may take its time.
func (r *Replica) Unlisted(ctx context.Context, t Table, from int64, each func(rowid int64, key row.Row) error) error {
	conn, err := sqlite.Open(r.path, sqlite.ReadOnly)
	if err != nil {
		return r.Explain(err)
	}
	defer conn.Close()
	layout := t.Live.Layout
	live := sqlite.Quote(t.Name())
	return r.Explain(conn.Interruptible(ctx, func() error {
		listed, err := countListed(conn, t.ID)
		if err != nil || t.Building == nil && !t.Holding && listed == t.Live.Rows {
			return err
		}
		err = conn.Transaction("BEGIN", func() error {
			if _, err := markListed(conn, t.ID, live, layout); err != nil {
				return err
			}
			return conn.Exec(fmt.Sprintf(`CREATE TEMP TABLE _tideline_unlisted AS
				SELECT %[1]s, %s FROM %s WHERE %[1]s >= %[4]d AND %[1]s NOT IN _tideline_listed ORDER BY 1`,
				layout.rowid(), list("+%s", layout.keyFields()), live, from))
		})
		if err != nil {
			return err
		}
		return conn.Query("SELECT * FROM _tideline_unlisted", nil, func(values row.Row) error {
			rowid, key := values.Next()
			return each(rowid.Int, key)
		})
	}))
}

// Held returns those of the keys that the live table has. It never waits, so a query's callback may call it.
func (r *Replica) Held(ctx context.Context, t Table, keys []row.Row) (held []row.Row, err error) {
	err = r.readers.UseAtOnce(ctx, func(conn *sqlite.Conn) error {
		held, _, err = partByPresence(conn, t, keys)
		return err
	})
	return held, r.Explain(err)
}

// partByPresence sorts keys into those that the live table has, and those that it lacks.
func partByPresence(conn *sqlite.Conn, t Table, keys []row.Row) (present, absent []row.Row, err error) {
	find, err := conn.Prepare("SELECT 1 FROM " + sqlite.Quote(t.Name()) + " WHERE " + t.Live.Layout.keyEquals())
	if err != nil {
		return nil, nil, err
	}
	defer find.Close()
	for _, key := range keys {
		found := false
		err := find.Run(key, func(row.Row) error {
			found = true
			return nil
		})
		switch {
		case err != nil:
			return nil, nil, err
		case found:
			present = append(present, key)
		default:
			absent = append(absent, key)
		}
	}
	return present, absent, nil
}
