package replica

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Patch changes some rows of a range, whose bounds stay.
type Patch struct {
	Low row.Row
	// Dropped holds the hashes of the rows that the source no longer has as they were.
	Dropped []uint64
	// Keys and Hashes are those of the rows that the page brings for the range.
	Keys   row.Row
	Hashes []uint64
}

// Listing returns one range with its keys and hashes. It never waits, so a query's callback may call it.
func (r *Replica) Listing(ctx context.Context, t Table, low row.Row) (listing Range, err error) {
	err = r.readers.UseAtOnce(ctx, func(conn *sqlite.Conn) (err error) {
		listing, err = queryRange(conn, "SELECT "+rangeFields+" FROM _tideline_ranges WHERE table_id = ? AND low = ?", t.ID, low)
		return err
	})
	return listing, r.Explain(err)
}

func packHashes(hashes []uint64) []byte {
	packed := make([]byte, 0, 8*len(hashes))
	for _, hash := range hashes {
		packed = binary.LittleEndian.AppendUint64(packed, hash)
	}
	return packed
}

func unpackHashes(packed []byte) []uint64 {
	hashes := make([]uint64, len(packed)/8)
	for i := range hashes {
		hashes[i] = binary.LittleEndian.Uint64(packed[8*i:])
	}
	return hashes
}

// HasHashes reports whether the range can be patched.
func (r Range) HasHashes() bool { return !r.Void && int64(len(r.Hashes)) == r.Rows }

// Add lists a row.
func (r *Range) Add(key row.Row, hash uint64) {
	r.Rows++
	r.Digest += hash
	r.Keys = append(r.Keys, key...)
	r.Hashes = append(r.Hashes, hash)
}

var errRangeChanged = errors.New("a key range has changed in the replica since it was compared; Tideline tries again")

// applyPatches stores the page's patches, and returns the keys that have vanished from their ranges.
func (c commit) applyPatches() (vanished row.Row, err error) {
	for _, patch := range c.page.Patches {
		old, err := c.takeRange(patch.Low)
		if err != nil {
			return nil, err
		}
		if !old.HasHashes() {
			return nil, errRangeChanged
		}
		patched, gone := patch.applyTo(old, c.layout())
		vanished = append(vanished, gone...)
		if err := c.storeRanges(patched); err != nil {
			return nil, err
		}
	}
	return vanished, nil
}

func (p Patch) applyTo(old Range, layout Layout) (patched Range, vanished row.Row) {
	patched = Range{Low: old.Low, High: old.High}
	brought := map[string]bool{}
	for i, key := range slices.Collect(layout.eachKey(p.Keys)) {
		patched.Add(key, p.Hashes[i])
		patched.Void = patched.Void || brought[string(key)]
		brought[string(key)] = true
	}
	for i, key := range slices.Collect(layout.eachKey(old.Keys)) {
		switch {
		case !slices.Contains(p.Dropped, old.Hashes[i]):
			patched.Add(key, old.Hashes[i])
			// The source has two rows with this key. Reading the whole range reports that.
			patched.Void = patched.Void || brought[string(key)]
		case !brought[string(key)]:
			vanished = append(vanished, key...)
		}
	}
	return patched, vanished
}

// joinSmallRanges joins neighbours that each have up to the page's SmallRange rows. Appends and deletes would otherwise
// leave ever more of them.
func (c commit) joinSmallRanges() error {
	type small struct {
		high string
		rows int64
	}
	byLow := map[string]small{}
	var lows []string
	err := c.conn.Query("SELECT low, high, rows FROM _tideline_ranges WHERE table_id = ? AND rows <= ? AND digest NOT NULL ORDER BY rowid",
		row.Of(c.table.ID, c.page.SmallRange), func(r row.Row) error {
			v := r.Values()
			low := string(v[0].Bytes)
			lows = append(lows, low)
			byLow[low] = small{high: string(v[1].Bytes), rows: v[2].Int}
			return nil
		})
	if err != nil {
		return err
	}
	for _, low := range lows {
		for {
			first, isSmall := byLow[low]
			second, nextIsSmall := byLow[first.high]
			if !isSmall || !nextIsSmall {
				break
			}
			if err := c.joinRanges(row.Row(low), row.Row(first.high)); err != nil {
				return err
			}
			delete(byLow, first.high)
			delete(byLow, low)
			if rows := first.rows + second.rows; rows <= c.page.SmallRange {
				byLow[low] = small{high: second.high, rows: rows}
			}
		}
	}
	return nil
}

func (c commit) joinRanges(firstLow, secondLow row.Row) error {
	first, errFirst := c.takeRange(firstLow)
	second, errSecond := c.takeRange(secondLow)
	if err := errors.Join(errFirst, errSecond); err != nil {
		return err
	}
	return c.storeRanges(Range{
		Low:    first.Low,
		High:   second.High,
		Rows:   first.Rows + second.Rows,
		Digest: first.Digest + second.Digest,
		Keys:   slices.Concat(first.Keys, second.Keys),
		Hashes: slices.Concat(first.Hashes, second.Hashes),
	})
}
