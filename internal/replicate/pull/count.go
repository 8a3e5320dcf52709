package pull

import (
	"context"
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// A copy that pages wrongly skips rows without a sign. So it ends with a count, which depends on no order. If that
// differs from the rows read, the ranges are compared again. Writes during the copy explain a difference; a source
// that stands still and shows the same difference twice does not.

// maxLooks is how often a table that keeps changing is compared again.
const maxLooks = 3

// countProgress is what the last look found.
type countProgress struct {
	Looks  int           `json:"looks,omitempty"`
	Source int64         `json:"source,omitempty"`
	Listed reader.Digest `json:"listed,omitzero"`
	// Unexplained is set once the table has failed. From then on only equal counts will do.
	Unexplained bool `json:"unexplained,omitempty"`
}

func (p *puller) checkCount(ctx context.Context) (outcome, error) {
	pass := p.at.Pass
	last := pass.Count
	current, err := p.replicaIsCurrent()
	if last.Looks > 0 && !current {
		return pageEnds, err
	}
	count, err := p.reader.Count(ctx)
	// A count cannot be made smaller, and a table must not fail for want of one.
	if errors.Is(err, source.ErrTimedOut) {
		return stepDone, nil
	}
	if err != nil {
		return 0, err
	}
	now := countProgress{
		Looks:       last.Looks + 1,
		Source:      count,
		Listed:      reader.Digest{Rows: pass.Read},
		Unexplained: last.Unexplained,
	}
	if last.Looks > 0 {
		var listed replica.Range
		listed, err = p.Replica.Listed(ctx, p.Table)
		now.Listed = digestOf(listed)
	}
	written := last.Looks > 0 && (count != last.Source || last.Looks >= maxLooks && now.Listed != last.Listed)
	if err != nil || count == now.Listed.Rows || written && !last.Unexplained {
		return stepDone, err
	}
	now.Unexplained = last.Unexplained || count == last.Source && last.Looks > 1 && now.Listed == last.Listed
	pass.Count = now
	pass.Ranges = &rangeProgress{Prune: pass.Ranges.Prune}
	pass.Steps = slices.Insert(pass.Steps, 0, stepRanges)
	p.Spool.Close()
	if !now.Unexplained {
		return pageEnds, nil
	}
	if err := p.commitNow(ctx, replica.CheckpointOnly); err != nil {
		return 0, err
	}
	return 0, errMiscounted(count, now.Listed.Rows)
}

func errMiscounted(counted, read int64) error {
	return source.Permanent("the source may sort the key otherwise than it compares it, or have a damaged index on it; rebuild that index, or set another primaryKey",
		"the source counts %d rows, and reading them in the order of the key gives %d", counted, read)
}
