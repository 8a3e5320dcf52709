package pull

import (
	"context"

	"github.com/tideline-sync/tideline/internal/replica"
)

// step is one part of a pass. Its name is stored in checkpoints.
type step string

const (
	// stepTotal compares the digest of the whole table, and drops stepRanges if it agrees.
	stepTotal step = "total"
	// stepRanges compares the key ranges, and reads those that differ.
	stepRanges step = "ranges"
	// stepCount holds a copy against the source's own count of its rows.
	stepCount step = "count"
	// stepUnlisted asks the source about the rows that no range lists, and deletes those that it has outside where.
	stepUnlisted step = "unlisted"
	// stepComplete has the replica prune, and swap in a rebuilt table.
	stepComplete step = "complete"

	// stepDepartures deletes the rows that an update has lately taken out of where.
	stepDepartures step = "departures"
	// stepWindow reads what is new among the unsettled cursor values.
	stepWindow step = "window"
	// stepSettle moves the settled mark up.
	stepSettle step = "settle"
	// stepWatch adds a stepWindow that takes the window's first digests, where rows have no versions.
	stepWatch step = "watch"
	// stepRecheck is one slice of a recheck.
	stepRecheck step = "recheck"
)

// outcome is how far a step has come.
type outcome int

const (
	stepDone outcome = iota
	// pageEnds says that the step goes on in the next page.
	pageEnds
)

// takeSteps takes the pass's steps in order, as far as one page goes.
func (p *puller) takeSteps(ctx context.Context) error {
	pass := p.at.Pass
	for len(pass.Steps) > 0 {
		reached, err := p.take(ctx, pass.Steps[0])
		if err != nil || reached == pageEnds {
			return err
		}
		pass.Steps = pass.Steps[1:]
	}
	return nil
}

func (p *puller) take(ctx context.Context, s step) (outcome, error) {
	switch s {
	case stepTotal:
		return stepDone, p.compareTotals(ctx)
	case stepRanges:
		return p.readRanges(ctx)
	case stepCount:
		return p.checkCount(ctx)
	case stepUnlisted:
		return p.readUnlisted(ctx)
	case stepComplete:
		p.page.Complete = true
		p.at.Compared = p.at.Pass.Began
		p.page.Pruning = p.pruning(p.at.Pass.Ranges)
	case stepDepartures:
		return p.readDepartures(ctx)
	case stepWindow:
		return p.readWindow(ctx)
	case stepSettle:
		p.settle()
	case stepWatch:
		p.watchWindow()
	case stepRecheck:
		return p.readRecheckSlice(ctx)
	}
	return stepDone, nil
}

func (p *puller) pruning(progress *rangeProgress) replica.Pruning {
	switch {
	case !progress.Prune:
		return replica.PruneNothing
	case p.Table.Definition.Followed():
		return replica.PruneToReconcile
	default:
		return replica.PruneToMirror
	}
}

// replicaIsCurrent reports whether all that was pulled has been written, for a step that reads the replica.
// If not, the step must return pageEnds with the error.
func (p *puller) replicaIsCurrent() (bool, error) {
	if !p.page.blank() {
		return false, nil
	}
	if p.After != nil {
		return false, ErrWait
	}
	return true, nil
}
