package pull

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Where a row's key is a hash of its values, an update moves the row to another range. If that happens between two
// statements of a pass, the new range may be one that the pass skips, and the row would be missing. A row that changes
// all the time, as one with now() in a view does, would be missing after nearly every pass. So once a range is seen to
// have lost a row since the comparison, the whole batch is read with one statement.

// noteDigest records whether a range has lost a row since it was compared. A range that has grown is taken to have had
// only inserts, so that a table with a steady stream of them is not read in full by every pass.
func (b *batch) noteDigest(index int, now reader.Digest) {
	compared := b.digests[index]
	b.lostRows = b.lostRows || now != compared && now.Rows <= compared.Rows
}

// spoolKeyless reads the whole ranges of a batch of rows that are keyed by their values.
func (w rangeWalk) spoolKeyless(ctx context.Context, b *batch) error {
	if indexes := b.wholeBefore(len(b.ranges)); !b.lostRows {
		digests, err := w.spoolRanges(ctx, b, indexes)
		for _, index := range indexes {
			b.noteDigest(index, digests[index])
		}
		if err != nil || !b.lostRows || len(indexes) == len(b.ranges) {
			return err
		}
	}
	w.Spool.Close()
	b.patches = nil
	b.whole = slices.Repeat([]bool{true}, len(b.ranges))
	_, err := w.spoolRanges(ctx, b, b.all())
	return err
}
