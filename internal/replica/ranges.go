package replica

import (
	"bytes"
	"context"
	"errors"
	"iter"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Range is a run of the source's rows in the source's key order: those above Low, up to and including High.
//
// Ranges form a chain, each starting at the High of the one before, from an empty Low. Each lists its keys, because
// the same bounds would select other rows under SQLite's collation.
type Range struct {
	Low, High row.Row
	Rows      int64
	// Digest sums the hashes of the rows as they were last read. It means nothing if Void is set.
	Digest uint64
	Void   bool
	Keys   row.Row
}

// Ranges follows the chain from low, for up to limit ranges. It leaves out their keys.
func (r *Replica) Ranges(ctx context.Context, t Table, low row.Row, limit int) ([]Range, error) {
	var ranges []Range
	err := r.readers.Use(ctx, func(conn *sqlite.Conn) error {
		return conn.Query(`WITH RECURSIVE chain AS (
				SELECT high, rows, digest FROM _tideline_ranges WHERE table_id = ?1 AND low = ?2
				UNION ALL
				SELECT r.high, r.rows, r.digest FROM chain JOIN _tideline_ranges r ON r.table_id = ?1 AND r.low = chain.high
				LIMIT ?3)
			SELECT * FROM chain`, row.Of(t.ID, low, limit), func(r row.Row) error {
			v := r.Values()
			high := bytes.Clone(v[0].Bytes)
			ranges = append(ranges, Range{
				Low:    low,
				High:   high,
				Rows:   v[1].Int,
				Digest: uint64(v[2].Int),
				Void:   v[2].Class == row.Null,
			})
			low = high
			return nil
		})
	})
	return ranges, explain(err)
}

// Listed sums up all ranges of a table.
func (r *Replica) Listed(ctx context.Context, t Table) (rows int64, digest uint64, err error) {
	err = r.readers.Use(ctx, func(conn *sqlite.Conn) error {
		return conn.Query("SELECT rows, digest FROM _tideline_ranges WHERE table_id = ?", row.Of(t.ID), func(r row.Row) error {
			v := r.Values()
			rows += v[0].Int
			digest += uint64(v[1].Int)
			return nil
		})
	})
	return rows, digest, explain(err)
}

func forgetRanges(conn *sqlite.Conn, id int64) error {
	return errors.Join(conn.Exec("DELETE FROM _tideline_ranges WHERE table_id = ?", id),
		conn.Exec("DELETE FROM _tideline_touched WHERE table_id = ?", id), forgetDeferred(conn, id))
}

// eachKey splits a list of keys.
func (l Layout) eachKey(keys row.Row) iter.Seq[row.Row] {
	width := max(len(l.Key), 1)
	return func(yield func(row.Row) bool) {
		for len(keys) > 0 {
			var key row.Row
			key, keys = keys.Cut(width)
			if !yield(key) {
				return
			}
		}
	}
}

// replaceRanges stores the page's ranges, and returns the keys that have vanished from them.
func (c commit) replaceRanges() (vanished row.Row, err error) {
	vanished, unread, err := c.removeReplaced()
	if err != nil {
		return nil, err
	}
	err = c.withStatement("INSERT INTO _tideline_ranges VALUES (?, ?, ?, ?, ?, ?)", func(run func(row.Row) error) error {
		for _, r := range c.page.Ranges {
			if err := run(row.Of(c.table.ID, r.Low, r.High, r.Rows, int64(r.Digest), r.Keys)); err != nil {
				return err
			}
		}
		if r := c.page.Remainder; r != nil {
			return run(row.Of(c.table.ID, r.Low, r.High, 0, nil, unread))
		}
		return nil
	})
	return vanished, err
}

// removeReplaced returns the keys that the replaced ranges held and the new ones do not. Those of a range that was
// read only in part may yet turn up, and are returned apart.
func (c commit) removeReplaced() (vanished, unread row.Row, err error) {
	if len(c.page.Replaced) == 0 {
		return nil, nil, nil
	}
	present := map[string]bool{}
	for _, r := range c.page.Ranges {
		for key := range c.layout().eachKey(r.Keys) {
			present[string(key)] = true
		}
	}
	remove, err := c.conn.Prepare("DELETE FROM _tideline_ranges WHERE table_id = ? AND low = ? RETURNING keys")
	if err != nil {
		return nil, nil, err
	}
	defer remove.Close()
	for i, low := range c.page.Replaced {
		absent := &vanished
		if c.page.Remainder != nil && i == len(c.page.Replaced)-1 {
			absent = &unread
		}
		err := remove.Run(row.Of(c.table.ID, low), func(r row.Row) error {
			keys, _ := r.Next()
			for key := range c.layout().eachKey(keys.Bytes) {
				if !present[string(key)] {
					*absent = append(*absent, key...)
				}
			}
			return nil
		})
		if err != nil {
			return nil, nil, err
		}
	}
	return vanished, unread, nil
}

// eachListedKey visits every key of every range, with the range's rowid.
func eachListedKey(conn *sqlite.Conn, id int64, layout Layout, visit func(rangeID int64, key row.Row) error) error {
	return conn.Query("SELECT rowid, keys FROM _tideline_ranges WHERE table_id = ?", row.Of(id), func(r row.Row) error {
		v := r.Values()
		for key := range layout.eachKey(v[1].Bytes) {
			if err := visit(v[0].Int, key); err != nil {
				return err
			}
		}
		return nil
	})
}

// noteChangedKeys records the keys of rows that a poll has overwritten or deleted. Their range's digest no longer
// describes the replica, and would match again if the source were restored.
func (c commit) noteChangedKeys(keys row.Row) error {
	return c.withStatement("INSERT OR IGNORE INTO _tideline_touched VALUES (?, ?)", func(run func(row.Row) error) error {
		for key := range c.layout().eachKey(keys) {
			if err := run(row.Of(c.table.ID, key)); err != nil {
				return err
			}
		}
		return nil
	})
}

// maxChangedKeys bounds the memory of invalidateChangedRanges. With more of them, few ranges would be spared anyway.
const maxChangedKeys = 200_000

func (c commit) invalidateChangedRanges() error {
	changed := map[string]bool{}
	err := c.conn.Query("SELECT key FROM _tideline_touched WHERE table_id = ? LIMIT ?", row.Of(c.table.ID, maxChangedKeys), func(r row.Row) error {
		key, _ := r.Next()
		changed[string(key.Bytes)] = true
		return nil
	})
	if err != nil || len(changed) == 0 {
		return err
	}
	invalid := map[int64]bool{}
	err = eachListedKey(c.conn, c.table.ID, c.layout(), func(rangeID int64, key row.Row) error {
		if len(changed) == maxChangedKeys || changed[string(key)] {
			invalid[rangeID] = true
		}
		return nil
	})
	for id := range invalid {
		if err == nil {
			err = c.conn.Exec("UPDATE _tideline_ranges SET digest = NULL WHERE rowid = ?", id)
		}
	}
	return errors.Join(err, c.conn.Exec("DELETE FROM _tideline_touched WHERE table_id = ?", c.table.ID))
}
