package pull

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
)

// A recheck is the net under a followed table's polls: a pass over the key ranges that brings rows and prunes none.
// It goes a slice at a time, each after a poll, so that it never holds the polls up for long.

// Bounds on one slice: the source's time, and the ranges of one query.
const (
	sliceTime   = 200 * time.Millisecond
	sliceRanges = 1024
)

// RecheckPolicy says whether a followed table's poll includes a recheck.
type RecheckPolicy struct {
	// Due begins one, or goes on with the one under way. Without it, that is given up.
	Due bool
	// Unsliced says that no poll will follow soon, so that a recheck must be finished in one pass.
	Unsliced bool
}

// Rechecks is what a followed table's checkpoint says of its comparisons.
type Rechecks struct {
	// Began and Busy are those of the last recheck, which may be UnderWay.
	Began    time.Time
	Busy     time.Duration
	UnderWay bool
}

// RechecksOf reads a stored checkpoint. One that is damaged has none, and fails its next pull.
func RechecksOf(stored []byte) Rechecks {
	at, _ := parseCheckpoint(stored)
	return Rechecks{Began: at.Recheck.Began, Busy: at.Recheck.Busy, UnderWay: at.Recheck.Progress != nil}
}

// ReconcileAt is the time from which a table's next pass is a reconcile, by a stored checkpoint. It is zero for never.
func ReconcileAt(definition config.Table, stored []byte) time.Time {
	at, _ := parseCheckpoint(stored)
	return at.reconcileAt(definition)
}

func (c *checkpoint) reconcileAt(definition config.Table) time.Time {
	every := definition.Reconcile.Or(0)
	if every == 0 || !definition.Followed() {
		return time.Time{}
	}
	return c.Reconciled.Add(every)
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
	if !p.Recheck.Due {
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
