package pull

import (
	"context"
	"slices"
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
	// Stretch, if set, may ask for a longer time, given the source's time that the last one took.
	Stretch func(busy time.Duration) time.Duration
	// NotBefore, if set, makes a recheck due unless the last began after it.
	NotBefore time.Time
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
	first := replica.CheckpointOnly
	switch {
	case policy.Every == 0:
		last.Progress = nil
	case last.Progress == nil && !time.Now().Before(p.nextRecheck()):
		*last = recheck{Began: pass.Began, Progress: &rangeProgress{}}
		first = replica.StartComparison
	}
	if last.Progress != nil {
		pass.Steps = append(pass.Steps, stepRecheck)
	}
	return first
}

func (p *puller) nextRecheck() time.Time {
	last := p.at.Recheck
	switch {
	case last.Progress != nil:
		return time.Now()
	case last.Began.Before(p.Recheck.NotBefore):
		return p.Recheck.NotBefore
	case p.Recheck.Stretch == nil:
		return last.Began.Add(p.Recheck.Every)
	default:
		return last.Began.Add(max(p.Recheck.Every, p.Recheck.Stretch(last.Busy)))
	}
}

// nextFullPass is when a recheck or a reconcile is due. It is zero if neither ever is.
func (p *puller) nextFullPass() time.Time {
	var times []time.Time
	if p.Recheck.Every > 0 {
		times = append(times, p.nextRecheck())
	}
	if every := p.Table.Definition.Reconcile.Or(0); every > 0 {
		times = append(times, p.at.Reconciled.Add(every))
	}
	if len(times) == 0 {
		return time.Time{}
	}
	return slices.MinFunc(times, time.Time.Compare)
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
	p.at.Compared = p.at.Recheck.Began
	if p.reader.Filtered() {
		p.at.Pass.Steps = append(p.at.Pass.Steps, stepUnlisted)
	}
	return p.reader.CheckNoNullKeys(ctx, "")
}
