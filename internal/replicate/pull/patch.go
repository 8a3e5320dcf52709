package pull

import (
	"context"
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// A range that differs usually does so in one row. The source sends a fingerprint of each of its rows, with the range's
// digest, and then the rows whose fingerprints are new. Fingerprints are short, and the table may change between the
// two queries, so a patch counts only if it leads to that digest. Otherwise the range is read whole.

// patch is a change to one range of a batch. Its rows wait in the spool.
type patch struct {
	index   int
	dropped []uint64
	wanted  []reader.Fingerprint
	// reached is the range's digest with the rows that have arrived, and goal is the source's.
	reached, goal reader.Digest
	rows, bytes   int
}

// fingerprintSQL is the most that a fingerprint takes in a statement, in bytes.
const fingerprintSQL = 9

func (p *patch) count(r reader.Row) {
	p.reached.Add(r.Hash)
	p.rows++
	p.bytes += len(r.Values)
}

// findPatches turns the given ranges into patches where it can, and spools their rows.
func (w rangeWalk) findPatches(ctx context.Context, b *batch, patchable []int) error {
	indexes, err := w.patchFromNewVersions(ctx, b, patchable)
	if err == nil {
		err = w.patchFromFingerprints(ctx, b, indexes)
	}
	slices.SortFunc(b.patches, func(a, b patch) int { return a.index - b.index })
	return err
}

// A patch has the source read its range once for the fingerprints and once for the rows. Where over one row in
// worthPatching is new, that saves too little.
const worthPatching = 8

var errMuchIsNew = errors.New("the ranges are better read whole")

// patchFromFingerprints takes the ranges a chunk at a time, and gives up on the rest once a chunk has too much that is new.
func (w rangeWalk) patchFromFingerprints(ctx context.Context, b *batch, indexes []int) error {
	// Without an index each query scans the table, so one takes all.
	atOnce := max(len(indexes), 1)
	if w.reader.Indexed {
		atOnce = maxIndexedRuns
	}
	for some := range slices.Chunk(indexes, atOnce) {
		err := w.covering(len(some)*rangeRows, func() error { return w.patchChunk(ctx, b, some, len(indexes) >= maxIndexedRuns) })
		if errors.Is(err, errMuchIsNew) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w rangeWalk) patchChunk(ctx context.Context, b *batch, indexes []int, mayGiveUp bool) error {
	drafts, err := w.draftPatches(ctx, b, indexes)
	if err != nil {
		return err
	}
	var rows, sent int64
	for _, index := range indexes {
		rows += b.digests[index].Rows
		if draft := drafts[index]; draft != nil {
			sent += int64(len(draft.wanted))
		} else {
			sent += b.digests[index].Rows
		}
	}
	if mayGiveUp && sent*worthPatching > rows {
		return errMuchIsNew
	}
	if err := w.spoolPatchRows(ctx, b, drafts); err != nil {
		return err
	}
	for _, draft := range drafts {
		w.accept(b, draft)
	}
	return nil
}

// draftPatches compares fingerprints. It leaves out a range that is better read whole.
func (w rangeWalk) draftPatches(ctx context.Context, b *batch, indexes []int) (map[int]*patch, error) {
	drafts := map[int]*patch{}
	room := w.reader.Dialect.MaxSQL / 2 / fingerprintSQL
	where, bucket := w.selectRanges(b, indexes)
	err := w.reader.Fingerprints(ctx, where, bucket, len(indexes), func(group reader.Group) error {
		if _, asked := slices.BinarySearch(indexes, group.Bucket); !asked {
			return errOutOfOrder
		}
		b.noteDigest(group.Bucket, group.Digest)
		held, err := w.Replica.Listing(ctx, w.Table, b.ranges[group.Bucket].Low)
		if err != nil || !held.HasHashes() {
			return err
		}
		draft := draftPatch(held.Hashes, group)
		if wanted := len(draft.wanted); int64(wanted) <= group.Rows/2 && wanted <= room {
			drafts[group.Bucket] = draft
			room -= wanted
		}
		return nil
	})
	return drafts, err
}

// draftPatch compares the hashes that the replica holds for a range with the source's fingerprints.
func draftPatch(held []uint64, source reader.Group) *patch {
	draft := &patch{index: source.Bucket, goal: source.Digest}
	isNew := map[reader.Fingerprint]bool{}
	for _, fingerprint := range source.Fingerprints {
		isNew[fingerprint] = true
	}
	for _, hash := range held {
		fingerprint := reader.FingerprintOf(hash)
		if _, present := isNew[fingerprint]; present {
			isNew[fingerprint] = false
			draft.reached.Add(hash)
		} else {
			draft.dropped = append(draft.dropped, hash)
		}
	}
	for _, fingerprint := range source.Fingerprints {
		if isNew[fingerprint] {
			draft.wanted = append(draft.wanted, fingerprint)
		}
	}
	return draft
}

func (w rangeWalk) spoolPatchRows(ctx context.Context, b *batch, drafts map[int]*patch) error {
	var indexes []int
	var wanted []reader.Fingerprint
	for index, draft := range drafts {
		if len(draft.wanted) > 0 {
			indexes = append(indexes, index)
			wanted = append(wanted, draft.wanted...)
		}
	}
	if len(indexes) == 0 {
		return nil
	}
	slices.Sort(indexes)
	scan := w.scanOf(b, indexes)
	scan.Where = source.And(scan.Where, w.reader.HasFingerprint(wanted))
	last := 0
	return w.reader.Scan(ctx, scan, func(r reader.Row) error {
		if r.Bucket < last {
			return errOutOfOrder
		}
		last = r.Bucket
		draft := drafts[r.Bucket]
		if draft == nil || !slices.Contains(draft.wanted, reader.FingerprintOf(r.Hash)) {
			return nil
		}
		draft.count(r)
		return w.Spool.patchRows.add(w.Spool.Dir, r)
	})
}

// accept takes a draft if it leads to the source's digest, and fits in a page.
func (w rangeWalk) accept(b *batch, draft *patch) bool {
	if draft.reached != draft.goal || draft.rows >= w.Table.Definition.PageSize || draft.bytes > largePageBytes {
		return false
	}
	draft.wanted = nil
	b.patches = append(b.patches, *draft)
	b.whole[draft.index] = false
	b.wholeRows -= draft.goal.Rows
	return true
}

// patchBytes is the size of the rows that the batch's patches bring.
func (b *batch) patchBytes() (bytes int64) {
	for _, patch := range b.patches {
		bytes += int64(patch.bytes)
	}
	return bytes
}

// makeRoomForPatches returns the index of the range at which the page must end, and has the page keep room for the
// patches before it. The ranges that are read whole count too, or the page would fill within the first of them.
func (w rangeWalk) makeRoomForPatches(b *batch) (end int) {
	patches := b.patches
	wholeRows := 0
	for i, whole := range b.whole {
		switch {
		case whole:
			wholeRows += int(b.digests[i].Rows)
			if wholeRows >= w.page.rowLimit {
				w.at.Pass.Full = true
				return i + 1
			}
		case len(patches) > 0 && patches[0].index == i:
			patch := patches[0]
			isFirst := wholeRows == 0 && len(patches) == len(b.patches)
			wholeBytes := wholeRows * w.at.RowBytes
			if !isFirst && (wholeRows+patch.rows >= w.page.rowLimit || wholeBytes+patch.bytes > w.page.buffer.room()) {
				w.at.Pass.Full = true
				return i
			}
			w.page.rowLimit = max(w.page.rowLimit-patch.rows, 1)
			w.page.buffer.promised += patch.bytes
			patches = patches[1:]
		}
	}
	return len(b.ranges)
}

// addPatches moves the patches before a range from the batch into the page.
func (w rangeWalk) addPatches(b *batch, end int) error {
	placeOf := map[int]int{}
	for len(b.patches) > 0 && b.patches[0].index < end {
		patch := b.patches[0]
		b.patches = b.patches[1:]
		placeOf[patch.index] = len(w.page.Patches)
		w.page.Patches = append(w.page.Patches, replica.Patch{Low: b.ranges[patch.index].Low, Dropped: patch.dropped})
	}
	add := func(r reader.Row) error {
		place, accepted := placeOf[r.Bucket]
		if !accepted {
			return nil
		}
		patch := &w.page.Patches[place]
		patch.Keys = r.Values.Pick(patch.Keys, w.reader.Key)
		patch.Hashes = append(patch.Hashes, r.Hash)
		w.page.add(replica.RangeRows, r.Values)
		w.noteOverlooked(r)
		return nil
	}
	if err := w.Spool.newRows.readBefore(end, add); err != nil {
		return err
	}
	return w.Spool.patchRows.readBefore(end, add)
}
