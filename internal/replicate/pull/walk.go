package pull

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// rangeProgress is how far a walk over the ranges has come.
type rangeProgress struct {
	// After is the last key read. Until, if set, ends the range that was being read.
	After row.Row `json:"after,omitempty"`
	Until row.Row `json:"until,omitempty"`
	Prune bool    `json:"prune,omitempty"`
}

// rangeWalk goes along the chain of ranges, a batch at a time.
type rangeWalk struct {
	*puller
	progress *rangeProgress
	// ranges is how many one query compares.
	ranges int
	// overlooked, if set, is a condition for the rows that no poll would bring.
	overlooked string
}

// readRanges compares batches until it finds changes, and reads those into the page.
func (p *puller) readRanges(ctx context.Context) (outcome, error) {
	// A second look starts over, at ranges that pages still waiting to be written may replace.
	if p.at.Pass.Count.Looks > 0 && len(p.at.Pass.Ranges.After) == 0 && p.After != nil {
		return 0, ErrWait
	}
	walk := rangeWalk{puller: p, progress: p.at.Pass.Ranges, ranges: batchRanges}
	for p.page.blank() {
		atEnd, err := walk.nextBatch(ctx)
		if err != nil || atEnd {
			p.at.Pass.Read += int64(p.page.count)
			return stepDone, err
		}
	}
	p.at.Pass.Read += int64(p.page.count)
	return pageEnds, nil
}

// nextBatch goes on with the batch that the last page left, or compares the next one, and reads what has changed in it
// into the page. It reports the end of the table.
func (w rangeWalk) nextBatch(ctx context.Context) (atEnd bool, err error) {
	b := w.Spool.resume(w.page.From)
	if b == nil {
		b, err = w.findChanges(ctx)
	}
	if err != nil {
		return false, err
	}
	done := len(b.ranges)
	if len(b.patches) > 0 || slices.Contains(b.whole, true) {
		done, err = w.fillPage(ctx, b)
	}
	if err != nil {
		return false, err
	}
	if !w.page.full {
		w.progress.After = b.ranges[done-1].High
		w.progress.Until = nil
	}
	if done < len(b.ranges) {
		clear(b.whole[:done])
		b.ranges[done].Low = w.progress.After
		w.Spool.keep(b, w.page.To)
		return false, nil
	}
	return isTail(b.ranges[done-1]), nil
}

func (w rangeWalk) findChanges(ctx context.Context) (*batch, error) {
	b, err := w.loadBatch(ctx)
	if err != nil {
		return nil, err
	}
	var patchable []int
	err = w.covering(len(b.ranges)*rangeRows, func() (err error) {
		patchable, err = w.compare(ctx, b)
		return err
	})
	if err != nil || !slices.Contains(b.whole, true) {
		return b, err
	}
	if err := w.checkKeysOnce(ctx); err != nil {
		return nil, err
	}
	// A source that sends replies whole cannot read a batch with one statement.
	if err := w.findPatches(ctx, b, patchable); err != nil || !w.reader.KeyedByValues() || w.reader.Dialect.Paged {
		return b, err
	}
	return b, w.spoolKeyless(ctx, b)
}

func (p *puller) checkKeysOnce(ctx context.Context) error {
	if p.at.Pass.KeysChecked {
		return nil
	}
	p.at.Pass.KeysChecked = true
	return p.reader.CheckUniqueKeys(ctx, "")
}

// fillPage reads a batch's changes in the order of the key, as far as the page goes. It returns how many of the batch's
// ranges are done.
func (w rangeWalk) fillPage(ctx context.Context, b *batch) (done int, err error) {
	if err := w.spoolWholeRanges(ctx, b); err != nil {
		return 0, err
	}
	if err := w.reserve(ctx, b.wholeRows*int64(w.at.RowBytes)+b.patchBytes()); err != nil {
		return 0, err
	}
	w.page.Kind = replica.RangeRows
	w.page.Pruning = w.pruning(w.progress)
	done, err = w.readWholeRanges(ctx, b, w.makeRoomForPatches(b))
	if err != nil {
		return 0, err
	}
	b.wholeRows = max(b.wholeRows-int64(w.page.count), 0)
	return done, w.addPatches(b, done)
}

// spoolWholeRanges reads ahead where the rows need several pages, and the source would sort the table for each.
func (w rangeWalk) spoolWholeRanges(ctx context.Context, b *batch) error {
	manyPages := w.at.Pass.Full || b.wholeRows > int64(w.rowsIn(smallPageBytes))
	if !manyPages || w.reader.Indexed || w.reader.Dialect.Paged || w.Spool.wholeRows.exists() {
		return nil
	}
	_, err := w.spoolRanges(ctx, b, b.wholeBefore(len(b.ranges)))
	return err
}

// spoolRanges reads some ranges with one statement, and returns the digests of what it has read.
func (w rangeWalk) spoolRanges(ctx context.Context, b *batch, indexes []int) ([]reader.Digest, error) {
	if len(indexes) == 0 {
		return nil, nil
	}
	digests := make([]reader.Digest, len(b.ranges))
	return digests, w.reader.Scan(ctx, w.scanOf(b, indexes), func(r reader.Row) error {
		if r.Bucket < 0 || r.Bucket >= len(digests) {
			return errOutOfOrder
		}
		digests[r.Bucket].Add(r.Hash)
		return w.Spool.wholeRows.add(w.Spool.Dir, r)
	})
}

// readWholeRanges returns end, or the range in which the page became full.
func (w rangeWalk) readWholeRanges(ctx context.Context, b *batch, end int) (done int, err error) {
	indexes := b.wholeBefore(end)
	if len(indexes) == 0 {
		return end, nil
	}
	c := cutter{ranges: b.ranges[:end], whole: b.whole[:end], page: w.page.Page}
	if w.Spool.wholeRows.exists() {
		err = w.Spool.wholeRows.readBefore(end, w.receiver(&c))
	} else {
		scan := w.scanOf(b, indexes)
		// The row after the last shows which ranges are complete.
		scan.Limit = w.page.rowLimit + 1
		err = w.covering(scan.Limit, func() error { return w.reader.Scan(ctx, scan, w.receiver(&c)) })
	}
	if err == nil && !w.page.full {
		c.advance(end)
	}
	return c.current, err
}

// scanOf selects the rows of some ranges, each with the index of its range.
func (w rangeWalk) scanOf(b *batch, indexes []int) reader.Scan {
	scan := reader.Scan{Order: w.reader.Key, Flag: w.overlooked}
	scan.Where, scan.Bucket = w.selectRanges(b, indexes)
	if len(b.ranges) == 1 {
		scan.Bucket = ""
	}
	return scan
}

// receiver returns the function that takes each row of the ranges that are read whole.
func (w rangeWalk) receiver(c *cutter) func(reader.Row) error {
	var key row.Row
	return func(r reader.Row) error {
		key = r.Values.Pick(key[:0], w.reader.Key)
		switch {
		case reader.HasNull(key):
			return w.reader.ErrNullKey()
		case slices.Equal(key, c.lastKey):
			return w.reader.ErrDuplicateKey()
		case r.Bucket < c.current || r.Bucket >= len(c.ranges) || !c.whole[r.Bucket]:
			return errOutOfOrder
		case !w.addRow(replica.RangeRows, r.Values):
			w.progress.After, w.progress.Until = c.stopBefore(r.Bucket)
			return reader.ErrStop
		}
		w.noteOverlooked(r)
		c.add(r, key)
		return nil
	}
}

func (w rangeWalk) noteOverlooked(r reader.Row) {
	if w.overlooked != "" {
		w.page.Overlooked = append(w.page.Overlooked, r.Flagged)
	}
}
