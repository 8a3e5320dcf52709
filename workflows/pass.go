package workflows

import (
	"cmp"
	"errors"
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// An outcome is what a pass does after a page.
type outcome int

const (
	// morePages is the only outcome that lets the pass go on.
	morePages outcome = iota
	// stalePosition says that the position no longer matches the replica's checkpoint.
	stalePosition
	tableRemoved
	tablePaused
	caughtUp
	// needsNewRun says that there are more pages, but this run's history has no room for them.
	needsNewRun
)

// pass brings the table up to date, page by page. Each turn of its loop
//
//  1. pulls the page after the last one pulled,
//  2. starts the page's write, if it needs one,
//  3. waits for writes: a few may run on during the next pull, but none outlives the pass,
//  4. goes on, or ends the pass with an error or an outcome.
//
// Pulls run ahead of writes, so from runs ahead of t.Position, which moves only past pages that are written.
// The pass sets the phase, and the time of the next run if there is to be one.
func (t *table) pass(ctx workflow.Context) {
	t.beginPass()
	w := writes{table: t}
	from := t.Position
	for {
		t.show(ctx)
		page, pullErr := t.pull(ctx, from)
		next := outcomeOf(ctx, page)
		staged := pullErr == nil && page.Staged
		if staged {
			w.start(ctx, page)
		}

		if staged && next == morePages {
			w.awaitRoom(ctx)
		} else {
			w.awaitAll(ctx)
		}
		if ctx.Err() != nil {
			return
		}
		if err := cmp.Or(w.err, pullErr); err != nil {
			t.fail(ctx, err)
			return
		}
		if next == stalePosition || w.stale {
			t.wanted = true
			return
		}

		from = page.To
		if !staged {
			t.Position = page.To
		}
		if next != morePages {
			t.endPass(ctx, next, page)
			return
		}
	}
}

func outcomeOf(ctx workflow.Context, page activities.PullPageResult) outcome {
	switch {
	case page.Stale:
		return stalePosition
	case page.Removed:
		return tableRemoved
	case page.Paused:
		return tablePaused
	case page.Done:
		return caughtUp
	case historyFull(ctx):
		return needsNewRun
	default:
		return morePages
	}
}

func (t *table) beginPass() {
	// What a signal is for, only the pull can tell.
	if t.wanted {
		t.Reason = ""
	}
	t.pages = 0
	t.wanted = false
	t.NextRun = time.Time{}
	if t.LastError == "" {
		t.Phase = phaseSyncing
	}
}

// endPass records why a pass ended, once all its pages are written.
func (t *table) endPass(ctx workflow.Context, why outcome, page activities.PullPageResult) {
	switch why {
	case tableRemoved:
		t.Phase = phaseRemoved
	case tablePaused:
		t.Phase = phasePaused
		t.Reason = page.Next.Reason
	case caughtUp:
		t.Phase = phaseIdle
		t.LastError = page.Error
		if page.Error == "" {
			t.Failures = 0
		} else {
			t.Phase = phaseFailing
		}
		if !page.NothingDue {
			t.LastPass = workflow.Now(ctx)
		} else if !page.LastPass.IsZero() {
			t.LastPass = page.LastPass
		}
		t.plan(ctx, page.Next)
	case needsNewRun:
		t.NextRun = workflow.Now(ctx)
	}
}

// pull tries a quiet table's poll as a local activity first, which costs Temporal half as much.
func (t *table) pull(ctx workflow.Context, from activities.Position) (page activities.PullPageResult, err error) {
	input := activities.PullPageInput{Table: t.Table, From: from, Asked: t.Asked}
	summary := t.pullSummary()
	ctx = withSummary(ctx, summary)
	t.Asked = false
	// The SDK writes to this policy, so workflows cannot share one.
	local := workflow.WithLocalActivityOptions(ctx, workflow.LocalActivityOptions{
		StartToCloseTimeout: localTimeout,
		RetryPolicy:         &temporal.RetryPolicy{MaximumAttempts: 1},
		Summary:             summary,
	})
	if !t.quiet || workflow.ExecuteLocalActivity(local, activities.PullPage, input).Get(ctx, &page) != nil {
		page, err = pullInFull(ctx, input)
	}
	t.quiet = page.Quiet
	if err == nil {
		t.pages++
		t.Rows = page.TableRows
		t.Reason = page.Reason
	}
	return page, err
}

// pullInFull pulls by an ordinary activity, and again with fewer heartbeats if the worker is crowded.
func pullInFull(ctx workflow.Context, input activities.PullPageInput) (page activities.PullPageResult, err error) {
	eager := input
	eager.Eager = true
	err = workflow.ExecuteActivity(ctx, activities.PullPage, eager).Get(ctx, &page)
	if err != nil || !page.Crowded {
		return page, err
	}
	page = activities.PullPageResult{}
	err = workflow.ExecuteActivity(workflow.WithHeartbeatTimeout(ctx, crowdedTimeout), activities.PullPage, input).Get(ctx, &page)
	return page, err
}

func (t *table) plan(ctx workflow.Context, next activities.Schedule) {
	t.Reason = next.Reason
	t.Leader = next.Leader
	switch {
	case plan.Reason(next.Reason) == plan.Asleep:
		t.Phase = phaseSleeping
	case !next.AwaitSignal:
		t.NextRun = workflow.Now(ctx).Add(next.Interval)
	}
}

func (t *table) fail(ctx workflow.Context, err error) {
	t.Phase = phaseFailing
	t.LastError = err.Error()
	next := activities.Schedule{Interval: min(firstBackoff<<min(t.Failures, 10), maxBackoff), Reason: string(plan.Retry)}
	t.Failures++
	var failure *temporal.ApplicationError
	if errors.As(err, &failure) {
		t.LastError = failure.Message()
		var answer activities.Schedule
		if failure.Details(&answer) == nil {
			next = answer
		}
	}
	t.plan(ctx, next)
}
