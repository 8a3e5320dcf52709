package pull

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Fingerprints cost the source two reads of each range that differs. Where many do, and rows have versions, one plain
// scan for the versions that are new since the last pass is cheaper. It is only a hint, and shows no deletes: like any
// patch, one that is made from it counts only if it leads to the source's digest.

const (
	// The scan costs as much as the fingerprints of one range in worthScan.
	worthScan = 25
	// It is given up beyond newRowsPerRange for each range that differs, or beyond newRowsBytes.
	newRowsPerRange = 4
	newRowsBytes    = 4 << 20
)

// patchFromNewVersions turns those of the given ranges into patches that it can, and returns the others.
func (w rangeWalk) patchFromNewVersions(ctx context.Context, b *batch, indexes []int) ([]int, error) {
	isNew := w.reader.WrittenSince(w.at.Pass.Since)
	if isNew == "" || len(indexes) < maxIndexedRuns/4 || len(indexes)*worthScan < len(b.ranges) {
		return indexes, nil
	}
	found, err := w.readNewVersions(ctx, b, isNew, newRowsPerRange*len(indexes))
	if err != nil {
		return nil, err
	}
	var others []int
	for _, index := range indexes {
		held, err := w.Replica.Listing(ctx, w.Table, b.ranges[index].Low)
		if err != nil {
			return nil, err
		}
		draft, rows := draftFromRows(held, found[index], w.reader.Key)
		draft.index = index
		draft.goal = b.digests[index]
		if !held.HasHashes() || !w.accept(b, draft) {
			others = append(others, index)
			continue
		}
		for _, r := range rows {
			if err := w.Spool.newRows.add(w.Spool.Dir, r); err != nil {
				return nil, err
			}
		}
	}
	return others, nil
}

// readNewVersions returns up to limit rows, by the index of their range.
func (w rangeWalk) readNewVersions(ctx context.Context, b *batch, isNew string, limit int) (map[int][]reader.Row, error) {
	where, bucket := w.selectRanges(b, b.all())
	found := map[int][]reader.Row{}
	bytes := 0
	err := w.covering(len(b.ranges)*rangeRows, func() error {
		return w.reader.Scan(ctx, reader.Scan{Where: source.And(where, isNew), Bucket: bucket, Limit: limit}, func(r reader.Row) error {
			bytes += len(r.Values)
			if bytes > newRowsBytes {
				return reader.ErrStop
			}
			r.Values = slices.Clone(r.Values)
			found[r.Bucket] = append(found[r.Bucket], r)
			return nil
		})
	})
	return found, err
}

// draftFromRows has each row take the place of the one with its key. It returns those that the range lacks.
func draftFromRows(held replica.Range, rows []reader.Row, key []int) (draft *patch, lacking []reader.Row) {
	draft = &patch{reached: digestOf(held)}
	for _, r := range rows {
		if slices.Contains(held.Hashes, r.Hash) {
			continue
		}
		if old, known := hashOfKey(held, r.Values.Pick(nil, key), len(key)); known {
			draft.reached.Remove(old)
			draft.dropped = append(draft.dropped, old)
		}
		draft.count(r)
		lacking = append(lacking, r)
	}
	return draft, lacking
}

func hashOfKey(held replica.Range, wanted row.Row, width int) (hash uint64, known bool) {
	keys := held.Keys
	for _, hash := range held.Hashes {
		var key row.Row
		key, keys = keys.Cut(width)
		if slices.Equal(key, wanted) {
			return hash, true
		}
	}
	return 0, false
}
