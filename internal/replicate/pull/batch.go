package pull

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

const (
	// A range is cut at rangeRows or rangeBytes. Each costs a few dozen bytes in every pass.
	rangeRows  = 128
	rangeBytes = 256 << 10
	// batchRanges is how many ranges one query compares.
	batchRanges = 32768
	// maxIndexedRuns is how many runs of ranges are looked up one by one. For more, one scan of the batch is cheaper.
	maxIndexedRuns = 200
)

// batch is a stretch of the chain of ranges, with what is left to do about it. If it reaches the end, its last range
// is the tail: an open-ended one that is not stored.
type batch struct {
	ranges []replica.Range
	// whole marks the ranges to read in full, and wholeRows counts their rows at the source, as far as known.
	whole     []bool
	wholeRows int64
	// patches are for the other ranges that differ, in order.
	patches []patch
	// digests are the source's at the comparison. lostRows is set once a later statement has shown a range without
	// some of those rows.
	digests  map[int]reader.Digest
	lostRows bool
}

func isTail(r replica.Range) bool { return len(r.High) == 0 }

func digestOf(r replica.Range) reader.Digest { return reader.Digest{Rows: r.Rows, Sum: r.Digest} }

// loadBatch takes the next ranges from the replica.
func (w rangeWalk) loadBatch(ctx context.Context) (*batch, error) {
	b := &batch{}
	low := w.progress.After
	if until := w.progress.Until; len(until) > 0 {
		// The page that stores this range may not be written yet.
		b.ranges = []replica.Range{{Low: low, High: until, Void: true}}
		low = until
	}
	// Asking would have a reader parse the whole schema again, which adds up when thousands of tables are new.
	if w.justBuilt && len(b.ranges) == 0 {
		return &batch{ranges: []replica.Range{{Low: low}}}, nil
	}
	most := max(1, w.at.Limit.of(w.ranges*rangeRows)/rangeRows)
	stored, err := w.Replica.Ranges(ctx, w.Table, low, most)
	if err != nil {
		return nil, err
	}
	room := w.reader.Dialect.MaxSQL
	for _, r := range stored {
		b.ranges = append(b.ranges, r)
		low = r.High
		room -= w.reader.BoundSize(r.High)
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

// compare marks the ranges that differ as whole. It lists, in order, those that are worth patching.
func (p *puller) compare(ctx context.Context, b *batch) (patchable []int, err error) {
	count := len(b.ranges)
	b.whole = make([]bool, count)
	if count == 1 && isTail(b.ranges[0]) {
		b.whole[0] = true
		return nil, nil
	}
	suspects, err := p.suspects(ctx, b)
	if err != nil || len(suspects) == 0 {
		return nil, err
	}
	differing, digests, err := p.differing(ctx, b, suspects)
	if err != nil {
		return nil, err
	}
	b.digests = digests
	for _, i := range differing {
		r := b.ranges[i]
		b.whole[i] = true
		b.wholeRows += digests[i].Rows
		// Reading a range that has doubled cuts it anew.
		if p.reader.HashesAtSource() && !r.Void && r.Rows > 0 && digests[i].Rows <= 2*rangeRows {
			patchable = append(patchable, i)
		}
	}
	return patchable, nil
}

// differing returns those of some ranges that the source has otherwise, and its digests.
func (p *puller) differing(ctx context.Context, b *batch, indexes []int) ([]int, map[int]reader.Digest, error) {
	where, bucket := p.selectRanges(b, indexes)
	digests, err := p.reader.Digests(ctx, where, bucket, p.reader.Key)
	agrees := func(i int) bool { return !b.ranges[i].Void && digests[i] == digestOf(b.ranges[i]) }
	return slices.DeleteFunc(indexes, agrees), digests, err
}

// spanRanges is how many neighbouring ranges are first compared as one, where digests are costly.
const spanRanges = 32

// suspects lists the ranges to compare one by one. Digests add up, so those of a span whose digest agrees need not be.
func (p *puller) suspects(ctx context.Context, b *batch) (indexes []int, err error) {
	all := b.all()
	if !p.reader.Dialect.CostlyDigests || len(all) <= spanRanges {
		return all, nil
	}
	spans := &batch{}
	for ranges := range slices.Chunk(b.ranges, spanRanges) {
		span := replica.Range{Low: ranges[0].Low, High: ranges[len(ranges)-1].High}
		for _, r := range ranges {
			span.Rows += r.Rows
			span.Digest += r.Digest
			span.Void = span.Void || r.Void
		}
		spans.ranges = append(spans.ranges, span)
	}
	differing, _, err := p.differing(ctx, spans, spans.all())
	for _, span := range differing {
		indexes = append(indexes, all[span*spanRanges:min((span+1)*spanRanges, len(all))]...)
	}
	return indexes, err
}

func (b *batch) all() []int {
	indexes := make([]int, len(b.ranges))
	for i := range indexes {
		indexes[i] = i
	}
	return indexes
}

// wholeBefore lists the ranges to read in full, up to an index.
func (b *batch) wholeBefore(end int) (indexes []int) {
	for i, whole := range b.whole[:end] {
		if whole {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// selectRanges writes a condition for the rows of some ranges, and SQL for the index of each row's range.
func (p *puller) selectRanges(b *batch, indexes []int) (where, bucket string) {
	const between = -1
	var cuts []row.Row
	var labels []int
	var runs []string
	var runLow row.Row
	for n, i := range indexes {
		r := b.ranges[i]
		if n == 0 {
			runLow = r.Low
		} else if indexes[n-1] != i-1 {
			runLow = r.Low
			cuts = append(cuts, r.Low)
			labels = append(labels, between)
		}
		cuts = append(cuts, r.High)
		labels = append(labels, i)
		if n == len(indexes)-1 || indexes[n+1] != i+1 {
			runs = append(runs, p.reader.KeyIn(runLow, r.High))
		}
	}
	last := len(cuts) - 1
	bucket = p.reader.Bucket(cuts[:last], labels)
	if len(runs) == 1 || p.reader.Indexed && len(runs) <= maxIndexedRuns {
		return reader.Or(runs...), bucket
	}
	return source.And(p.reader.KeyIn(b.ranges[indexes[0]].Low, cuts[last]), bucket+" >= 0"), bucket
}

// smallRange is the size up to which the replica joins neighbouring ranges.
func (p *puller) smallRange() int64 {
	return int64(min(rangeRows, rangeBytes/max(p.at.RowBytes, 1), p.Table.Definition.PageSize) / 2)
}
