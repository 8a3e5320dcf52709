package pull

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
)

// A recheck is the net under a followed table's polls: a pass over the key ranges that brings rows and prunes none.
// It goes a slice at a time, each after a poll, so that it never holds the polls up for long.

// Bounds on one slice: the source's time, and the ranges of one query.
const (
	sliceTime   = 200 * time.Millisecond
	sliceRanges = 1024
)

// RecheckPolicy says when a followed table is compared in full.
type RecheckPolicy struct {
	// Every is the least time from the start of one recheck to the next. 0 turns them off.
	Every time.Duration
	// RestPerBusy stretches that to a multiple of the source's time that the last one took.
	RestPerBusy int
	// Billed says that the source charges for rows, so that a table which has never had a recheck waits for its first.
	Billed bool
	// Unsliced says that no poll will follow soon, so that a recheck must be finished in one pass.
	Unsliced bool
}

// recheck is the last recheck, or the one under way.
type recheck struct {
	Began time.Time     `json:"began,omitzero"`
	Busy  time.Duration `json:"busy,omitempty"`
	// Progress is nil between rechecks.
	Progress *rangeProgress `json:"progress,omitempty"`
}

// layOutRecheck adds a slice to the poll that begins, if one is due. It returns the kind of page that starts the pass.
func (p *puller) layOutRecheck() replica.PageKind {
	last := &p.at.Recheck
	policy := p.Recheck
	pass := p.at.Pass
	if last.Began.IsZero() && policy.Billed {
		last.Began = pass.Began
	}
	due := time.Since(last.Began) >= max(policy.Every, time.Duration(policy.RestPerBusy)*last.Busy)
	first := replica.CheckpointOnly
	switch {
	case policy.Every == 0:
		last.Progress = nil
	case last.Progress == nil && due:
		*last = recheck{Began: pass.Began, Progress: &rangeProgress{}}
		first = replica.StartComparison
	}
	if last.Progress != nil {
		pass.Steps = append(pass.Steps, stepRecheck)
	}
	return first
}

func (p *puller) readRecheckSlice(ctx context.Context) (outcome, error) {
	pass := p.at.Pass
	state := &p.at.Recheck
	// Without an index, each slice would scan the whole table.
	sliced := !p.Recheck.Unsliced && p.reader.Indexed
	walk := rangeWalk{puller: p, progress: state.Progress, ranges: batchRanges}
	if sliced {
		walk.ranges = sliceRanges
	}
	if p.at.Settled {
		walk.overlooked = p.reader.CursorIs("<", p.at.Marks[0].Value)
	}
	for p.page.blank() {
		before := p.reader.Busy()
		atEnd, err := walk.nextBatch(ctx)
		state.Busy += p.reader.Busy() - before
		pass.SliceBusy += p.reader.Busy() - before
		switch {
		case err != nil:
			return 0, err
		case atEnd:
			return stepDone, p.endRecheck(ctx)
		case sliced && pass.SliceBusy >= sliceTime:
			return stepDone, nil
		}
	}
	return pageEnds, nil
}

func (p *puller) endRecheck(ctx context.Context) error {
	p.at.Recheck.Progress = nil
	if p.reader.Filtered() {
		p.at.Pass.Steps = append(p.at.Pass.Steps, stepUnlisted)
	}
	return p.reader.CheckNoNullKeys(ctx, "")
}
