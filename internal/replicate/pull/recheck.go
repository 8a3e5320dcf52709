package pull

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

// A recheck is the fallback for a followed table's polls: a pass over the key ranges that brings rows and prunes none.
// It goes a slice at a time, each after a poll, so that it never holds the polls up for long.

// Bounds on one slice: the source's time, and the ranges of one query.
const (
	sliceTime   = 200 * time.Millisecond
	sliceRanges = 1024
)

// ChecksOf reads from a stored checkpoint when a followed table was last checked. A damaged checkpoint fails its next pull.
func ChecksOf(stored []byte) plan.LastChecks {
	at, _ := parseCheckpoint(stored)
	recheck := plan.Recheck{Began: at.Recheck.Began, UnderWay: at.Recheck.Progress != nil, Cost: source.Usage{Time: at.Recheck.Busy}}
	return plan.LastChecks{Recheck: recheck, Reconciled: at.Reconciled}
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
	if !p.Checks.Recheck {
		last.Progress = nil
		return replica.CheckpointOnly
	}
	p.at.Pass.Steps = append(p.at.Pass.Steps, stepRecheck)
	if last.Progress != nil {
		return replica.CheckpointOnly
	}
	*last = recheck{Began: p.at.Pass.Began, Progress: &rangeProgress{}}
	return replica.StartComparison
}

func (p *puller) readRecheckSlice(ctx context.Context) (outcome, error) {
	pass := p.at.Pass
	state := &p.at.Recheck
	// Without an index, each slice would scan the whole table.
	sliced := !p.Checks.Unsliced && p.reader.Indexed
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
