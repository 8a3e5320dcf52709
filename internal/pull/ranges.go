package pull

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/plan"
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

// readRanges compares batches until it finds changes, and reads those into the page.
func (p *puller) readRanges(ctx context.Context) (done bool, err error) {
	progress := p.at.Pass.Ranges
	p.page.Prune = progress.Prune
	for {
		b, err := p.nextBatch(ctx)
		if err != nil {
			return false, err
		}
		if err := p.compare(ctx, b); err != nil {
			return false, err
		}
		last := b.ranges[len(b.ranges)-1]
		progress.After, progress.Until = last.High, nil
		if slices.Contains(b.changed, true) {
			if err := p.readChanged(ctx, b); err != nil || p.at.Pass.Full || !isTail(last) {
				return false, err
			}
		}
		if isTail(last) {
			p.page.Covered, p.at.Pass.Ranges = true, nil
			return p.afterRanges(), nil
		}
	}
}

func (p *puller) nextBatch(ctx context.Context) (*batch, error) {
	progress, b := p.at.Pass.Ranges, &batch{}
	low := progress.After
	if len(progress.Until) > 0 {
		// The page that stores this range may not be written yet.
		b.ranges, low = []replica.Range{{Low: low, High: progress.Until, Void: true}}, progress.Until
	}
	stored, err := p.Replica.Ranges(ctx, p.Table, low, batchRanges)
	if err != nil {
		return nil, err
	}
	// A bound appears up to four times in the query that reads changed ranges.
	room := p.plan.Dialect.MaxSQL / 4
	for _, r := range stored {
		b.ranges, low = append(b.ranges, r), r.High
		if room -= len(p.plan.Compare(p.plan.Key, "<=", r.High)) + 32; room < 0 {
			return b, nil
		}
	}
	if len(stored) < batchRanges {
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
	cuts, labels := make([]row.Row, count), make([]int, count)
	for i, r := range b.ranges {
		cuts[i], labels[i] = r.High, i
	}
	digests, err := p.plan.Digests(ctx, p.plan.KeyIn(b.ranges[0].Low, cuts[count-1]), p.plan.Bucket(cuts[:count-1], labels), p.plan.Key)
	if err != nil {
		return err
	}
	differs := func(i int) bool {
		if i < 0 || i == count {
			return false
		}
		r := b.ranges[i]
		return r.Void || digests[i] != plan.Digest{Rows: r.Rows, Sum: r.Digest}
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
func (p *puller) scanOf(b *batch) plan.Scan {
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
			if runLow = r.Low; len(runs) == 0 {
				first = r.Low
			} else {
				cuts, labels = append(cuts, r.Low), append(labels, unchanged)
			}
		}
		cuts, labels = append(cuts, r.High), append(labels, i)
		if i == len(b.ranges)-1 || !b.changed[i+1] {
			runs = append(runs, p.plan.KeyIn(runLow, r.High))
		}
	}
	scan := plan.Scan{Order: p.plan.Key}
	if len(b.ranges) > 1 {
		scan.Bucket = p.plan.Bucket(cuts[:len(cuts)-1], labels)
	}
	if len(runs) == 1 || p.plan.Indexed && len(runs) <= maxIndexedRuns {
		scan.Where = plan.Or(runs...)
	} else {
		scan.Where = plan.And(p.plan.KeyIn(first, cuts[len(cuts)-1]), scan.Bucket+" >= 0")
	}
	return scan
}

func (p *puller) readChanged(ctx context.Context, b *batch) error {
	if !p.at.Pass.KeysChecked {
		if err := p.plan.CheckUniqueKeys(ctx, ""); err != nil {
			return err
		}
		p.at.Pass.KeysChecked = true
	}
	scan, read := p.scanOf(b), p.plan.Scan
	if p.at.Pass.Full && !p.plan.Indexed && !p.plan.Dialect.Paged && isTail(b.ranges[0]) {
		if err := p.Spool.fill(ctx, p.plan, scan, p.page.From); err != nil {
			return err
		}
		read = func(_ context.Context, _ plan.Scan, each func(plan.Row) error) error {
			return p.Spool.read(p.page.To, each)
		}
	}
	if err := p.reserve(ctx, b.expected); err != nil {
		return err
	}
	// The row after the last shows which ranges are complete.
	scan.Limit = p.rowLimit() + 1
	c := cutter{batch: b, page: p.page}
	nullable := p.plan.KeyNullable()
	var key row.Row
	err := read(ctx, scan, func(r plan.Row) error {
		switch key = r.Values.Pick(key[:0], p.plan.Key); {
		case nullable && plan.HasNull(key):
			return p.plan.ErrNullKey()
		case slices.Equal(key, c.lastKey):
			return p.plan.ErrDuplicateKey()
		case r.Bucket < c.current || r.Bucket >= len(b.ranges) || !b.changed[r.Bucket]:
			return errOutOfOrder
		case !p.take(r.Values):
			p.at.Pass.Ranges.After, p.at.Pass.Ranges.Until = c.stopBefore(r.Bucket)
			return plan.ErrStop
		}
		c.add(r, key)
		return nil
	})
	if err == nil && !p.at.Pass.Full {
		c.advance(len(b.ranges))
	}
	return err
}
