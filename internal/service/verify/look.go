package verify

import (
	"context"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// finding is what all looks so far say of a suspect.
type finding int

const (
	missing finding = iota
	extra
	different
	// moving is a row of which the looks disagree.
	moving
	// vanished is a row keyed by its values that neither side has any more. It may live on under another key.
	vanished
)

// look is both sides of one row.
type look struct {
	// source and replica are digests.
	source, replica int64
	// version also changes when a row is written back to the same values, where the source can tell.
	version int64
	// outside is set when the source has the key, but outside where.
	outside bool
}

// finding says how the sides differ, given that they do.
func (l look) finding() finding {
	switch {
	case l.replica == absent:
		return missing
	case l.source == absent:
		return extra
	default:
		return different
	}
}

// fingerprint changes when either side does.
func (l look) fingerprint() int64 { return int64(xxh3.Hash(row.Of(l.source, l.version, l.replica))) }

// absent is the digest of no row.
const absent = 0

// digest hashes a row's values. It takes -0.0 for 0.0, as a REAL column does.
func digest(values row.Row) int64 {
	if values == nil {
		return absent
	}
	var sum uint64
	for len(values) > 0 {
		value, _ := values.Next()
		encoded, rest := values.Cut(1)
		if value.Class == row.Real && value.Real == 0 {
			encoded = row.Of(0.0)
		}
		sum = xxh3.HashSeed(encoded, sum)
		values = rest
	}
	return int64(sum | 1)
}

// looksUp reports whether it is cheaper to ask for the suspects by key than to read the table. With no index, each
// batch of keys costs the source a read of the table.
func (c *comparison) looksUp() bool {
	if c.suspects.count <= batchSize {
		return true
	}
	return c.reader.Indexed && (c.reader.Dialect.BillsRows || c.suspects.count < c.report.Rows/10)
}

// lookCost estimates how many rows the source reads for one more look.
func (c *comparison) lookCost() int64 {
	if c.reader.Indexed && c.looksUp() {
		return c.suspects.count
	}
	return c.report.Rows
}

// readSource notes what the source now has for each suspect.
func (c *comparison) readSource(ctx context.Context) error {
	if err := c.suspects.beginLook(); err != nil {
		return err
	}
	if c.reader.KeyedByValues() {
		return c.takeCensus(ctx)
	}
	err := c.read(ctx, c.reader, c.looksUp(), c.noteSource)
	if err != nil || c.outside == nil {
		return err
	}
	return c.readOutside(ctx)
}

func (c *comparison) noteSource(r reader.Row) error {
	return c.suspects.noteSource(r.Values.Pick(nil, c.reader.Key), digest(r.Values), int64(r.Hash))
}

// readOutside notes which suspects the source has outside where. Far more rows may lie there than within.
func (c *comparison) readOutside(ctx context.Context) error {
	return c.read(ctx, c.outside, c.reader.Indexed || c.looksUp(), func(r reader.Row) error {
		return c.suspects.noteOutside(r.Values)
	})
}

// read passes to each at least the rows of those suspects that this look has not found at the source yet.
func (c *comparison) read(ctx context.Context, p *reader.Reader, byKey bool, each func(reader.Row) error) error {
	if byKey {
		err := c.suspects.eachBatch(func(batch []suspect) error {
			var keys []row.Row
			for _, s := range batch {
				if s.latest.source == absent {
					keys = append(keys, s.key)
				}
			}
			return p.Lookup(ctx, keys, each)
		})
		// The source may refuse a key that someone wrote to the replica, as not of its type. A scan sends no such
		// key, and meets any other failure again.
		if err == nil || ctx.Err() != nil {
			return err
		}
	}
	return p.Scan(ctx, reader.Scan{Order: p.Key}, each)
}
