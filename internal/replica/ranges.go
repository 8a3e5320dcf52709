package replica

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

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
	// Keys are in no order. Hashes has one for each, unless the range is void or was stored in format 1.
	Keys   row.Row
	Hashes []uint64
}

// Ranges follows the chain from low, for up to limit ranges. It leaves out their keys and hashes.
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
	return ranges, r.Explain(err)
}

// Listed sums up all ranges of a table as one, which is void if any of them is.
func (r *Replica) Listed(ctx context.Context, t Table) (all Range, err error) {
	err = r.readers.Use(ctx, func(conn *sqlite.Conn) error {
		return conn.Query("SELECT rows, digest FROM _tideline_ranges WHERE table_id = ?", row.Of(t.ID), func(r row.Row) error {
			rows, rest := r.Next()
			digest, _ := rest.Next()
			all.Rows += rows.Int
			all.Digest += uint64(digest.Int)
			all.Void = all.Void || digest.Class == row.Null
			return nil
		})
	})
	return all, r.Explain(err)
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
	ranges := c.page.Ranges
	if r := c.page.Remainder; r != nil {
		ranges = append(slices.Clip(ranges), Range{Low: r.Low, High: r.High, Void: true, Keys: unread})
	}
	return vanished, c.storeRanges(ranges...)
}

func (c commit) storeRanges(ranges ...Range) error {
	return c.withStatement("INSERT INTO _tideline_ranges VALUES (?, ?, ?, ?, ?, ?, ?)", func(run func(row.Row) error) error {
		for _, r := range ranges {
			var digest, hashes any
			if !r.Void {
				digest = int64(r.Digest)
			}
			if r.HasHashes() {
				hashes = packHashes(r.Hashes)
			}
			if err := run(row.Of(c.table.ID, r.Low, r.High, r.Rows, digest, r.Keys, hashes)); err != nil {
				return err
			}
		}
		return nil
	})
}

// takeRange deletes a range and returns it.
func (c commit) takeRange(low row.Row) (Range, error) {
	return queryRange(c.conn, "DELETE FROM _tideline_ranges WHERE table_id = ? AND low = ? RETURNING "+rangeFields, c.table.ID, low)
}

const rangeFields = "high, rows, digest, keys, hashes"

func queryRange(conn *sqlite.Conn, sql string, table int64, low row.Row) (Range, error) {
	var found *Range
	err := conn.Query(sql, row.Of(table, low), func(r row.Row) error {
		v := slices.Clone(r).Values()
		found = &Range{
			Low:    low,
			High:   v[0].Bytes,
			Rows:   v[1].Int,
			Digest: uint64(v[2].Int),
			Void:   v[2].Class == row.Null,
			Keys:   v[3].Bytes,
			Hashes: unpackHashes(v[4].Bytes),
		}
		return nil
	})
	if err != nil || found == nil {
		return Range{}, cmp.Or(err, errRangeChanged)
	}
	return *found, nil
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

// eachListedKey visits every key of every range, with the range's low bound.
func eachListedKey(conn *sqlite.Conn, id int64, layout Layout, visit func(low, key row.Row) error) error {
	return conn.Query("SELECT low, keys FROM _tideline_ranges WHERE table_id = ?", row.Of(id), func(r row.Row) error {
		v := r.Values()
		for key := range layout.eachKey(v[1].Bytes) {
			if err := visit(v[0].Bytes, key); err != nil {
				return err
			}
		}
		return nil
	})
}
