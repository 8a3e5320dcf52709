package pull

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
)

const (
	// One changed row costs its whole range, and each range costs a few dozen bytes in every pass.
	rangeRows  = 128
	rangeBytes = 256 << 10
	// batchRanges is how many ranges one query compares.
	batchRanges = 8192
	// maxIndexedRuns is how many runs are looked up one by one. For more, one scan of the batch is cheaper.
	maxIndexedRuns = 200
)

// batch is a stretch of the chain of ranges. If it reaches the end, its last range is the tail: an open-ended one
// that is not stored.
type batch struct {
	ranges  []replica.Range
	changed []bool
	// expected counts the source's rows in the changed ranges, as far as known.
	expected int64
}

func isTail(r replica.Range) bool { return len(r.High) == 0 }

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

// nextBatch compares one batch, and reads what has changed in it into the page. It reports the end of the table.
func (w rangeWalk) nextBatch(ctx context.Context) (atEnd bool, err error) {
	b, err := w.loadBatch(ctx)
	if err != nil {
		return false, err
	}
	if err := w.covering(len(b.ranges)*rangeRows, func() error { return w.compare(ctx, b) }); err != nil {
		return false, err
	}
	last := b.ranges[len(b.ranges)-1]
	w.progress.After = last.High
	w.progress.Until = nil
	if slices.Contains(b.changed, true) {
		if err := w.readChanged(ctx, b); err != nil {
			return false, err
		}
	}
	return isTail(last) && !w.page.full, nil
}

func (w rangeWalk) loadBatch(ctx context.Context) (*batch, error) {
	b := &batch{}
	low := w.progress.After
	if until := w.progress.Until; len(until) > 0 {
		// The page that stores this range may not be written yet.
		b.ranges = []replica.Range{{Low: low, High: until, Void: true}}
		low = until
	}
	most := max(1, w.at.Limit.of(w.ranges*rangeRows)/rangeRows)
	stored, err := w.Replica.Ranges(ctx, w.Table, low, most)
	if err != nil {
		return nil, err
	}
	// A bound appears up to four times in the query that reads changed ranges.
	room := w.reader.Dialect.MaxSQL / 4
	for _, r := range stored {
		b.ranges = append(b.ranges, r)
		low = r.High
		room -= len(w.reader.Compare(w.reader.Key, "<=", r.High)) + 32
		if room < 0 {
			return b, nil
		}
	}
	// The tail can be of any length, so under a limit it is a batch of its own, which is read by pages.
	if len(b.ranges) == 0 || len(stored) < most && w.at.Limit.Rows == 0 {
		b.ranges = append(b.ranges, replica.Range{Low: low})
	}
	return b, nil
}

func (p *puller) compare(ctx context.Context, b *batch) error {
	count := len(b.ranges)
	b.changed = make([]bool, count)
	if count == 1 && isTail(b.ranges[0]) {
		b.changed[0] = true
		return nil
	}
	cuts := make([]row.Row, count)
	labels := make([]int, count)
	for i, r := range b.ranges {
		cuts[i] = r.High
		labels[i] = i
	}
	digests, err := p.reader.Digests(ctx, p.reader.KeyIn(b.ranges[0].Low, cuts[count-1]), p.reader.Bucket(cuts[:count-1], labels), p.reader.Key)
	if err != nil {
		return err
	}
	differs := func(i int) bool {
		if i < 0 || i == count {
			return false
		}
		r := b.ranges[i]
		return r.Void || digests[i] != remote.Digest{Rows: r.Rows, Sum: r.Digest}
	}
	// A small range joins a changed neighbour, or else appends and deletes would leave ever more of them.
	smallRows := int64(min(rangeRows, rangeBytes/max(p.at.RowBytes, 1), p.Table.Definition.PageSize) / 2)
	for i, r := range b.ranges {
		b.changed[i] = differs(i) || r.Rows <= smallRows && (differs(i-1) || differs(i+1))
		if b.changed[i] {
			b.expected += digests[i].Rows
		}
	}
	return nil
}

// scanOf selects the rows of the changed ranges, each with the index of its range.
func (p *puller) scanOf(b *batch) remote.Scan {
	const unchanged = -1
	var cuts []row.Row
	var labels []int
	var runs []string
	var first, runLow row.Row
	for i, r := range b.ranges {
		if !b.changed[i] {
			continue
		}
		if i == 0 || !b.changed[i-1] {
			runLow = r.Low
			if len(runs) == 0 {
				first = r.Low
			} else {
				cuts = append(cuts, r.Low)
				labels = append(labels, unchanged)
			}
		}
		cuts = append(cuts, r.High)
		labels = append(labels, i)
		if i == len(b.ranges)-1 || !b.changed[i+1] {
			runs = append(runs, p.reader.KeyIn(runLow, r.High))
		}
	}
	scan := remote.Scan{Order: p.reader.Key}
	if len(b.ranges) > 1 {
		scan.Bucket = p.reader.Bucket(cuts[:len(cuts)-1], labels)
	}
	if len(runs) == 1 || p.reader.Indexed && len(runs) <= maxIndexedRuns {
		scan.Where = remote.Or(runs...)
	} else {
		scan.Where = remote.And(p.reader.KeyIn(first, cuts[len(cuts)-1]), scan.Bucket+" >= 0")
	}
	return scan
}

func (w rangeWalk) readChanged(ctx context.Context, b *batch) error {
	if err := w.checkKeysOnce(ctx); err != nil {
		return err
	}
	scan := w.scanOf(b)
	read := w.reader.Scan
	if w.at.Pass.Full && !w.reader.Indexed && !w.reader.Dialect.Paged && isTail(b.ranges[0]) && w.overlooked == "" {
		if err := w.Spool.fill(ctx, w.reader, scan, w.page.From); err != nil {
			return err
		}
		read = func(_ context.Context, _ remote.Scan, each func(remote.Row) error) error {
			return w.Spool.read(w.page.To, each)
		}
	}
	if err := w.reserve(ctx, b.expected); err != nil {
		return err
	}
	w.page.Kind = replica.RangeRows
	w.page.Pruning = w.pruning(w.progress)
	scan.Flag = w.overlooked
	// The row after the last shows which ranges are complete.
	scan.Limit = w.page.rowLimit + 1
	c := cutter{batch: b, page: w.page.Page}
	err := w.covering(scan.Limit, func() error { return read(ctx, scan, w.receiver(&c)) })
	if err == nil && !w.page.full {
		c.advance(len(b.ranges))
	}
	return err
}

func (p *puller) checkKeysOnce(ctx context.Context) error {
	if p.at.Pass.KeysChecked {
		return nil
	}
	p.at.Pass.KeysChecked = true
	return p.reader.CheckUniqueKeys(ctx, "")
}

// receiver returns the function that takes each row of a batch's changed ranges.
func (w rangeWalk) receiver(c *cutter) func(remote.Row) error {
	nullable := w.reader.KeyNullable()
	var key row.Row
	return func(r remote.Row) error {
		key = r.Values.Pick(key[:0], w.reader.Key)
		switch {
		case nullable && remote.HasNull(key):
			return w.reader.ErrNullKey()
		case slices.Equal(key, c.lastKey):
			return w.reader.ErrDuplicateKey()
		case r.Bucket < c.current || r.Bucket >= len(c.ranges) || !c.changed[r.Bucket]:
			return errOutOfOrder
		case !w.addRow(replica.RangeRows, r.Values):
			w.progress.After, w.progress.Until = c.stopBefore(r.Bucket)
			return remote.ErrStop
		}
		if w.overlooked != "" {
			w.page.Overlooked = append(w.page.Overlooked, r.Flagged)
		}
		c.add(r, key)
		return nil
	}
}
