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

// pass does what is due for the table, page by page. It sets the phase, and the time of the next pass if there is to be one.
//
// A few writes may run on during the next pull, but none outlives the pass. So from runs ahead of t.Position, which moves
// only past pages that are written.
func (t *table) pass(ctx workflow.Context) {
	t.beginPass()
	w := writes{table: t}
	from := t.Position
	for {
		t.show(ctx)
		result, err := t.pull(ctx, from)
		from = result.To
		staged := result.Outcome == activities.Staged || result.Outcome == activities.StagedLast
		if staged {
			w.start(ctx, result)
		}
		if result.Outcome == activities.Staged && !historyFull(ctx) && w.awaitRoom(ctx) {
			continue
		}
		w.awaitAll(ctx)
		if staged || w.last.Outcome == activities.Stale {
			result = w.last
		}
		switch err = cmp.Or(w.err, err); {
		case ctx.Err() != nil:
		case err != nil:
			t.fail(ctx, err)
		default:
			t.endPass(ctx, result)
		}
		return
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
	t.noteError(t.LastError)
}

// noteError sets the phase of a pass that is under way.
func (t *table) noteError(message string) {
	t.LastError = message
	t.Phase = phaseFailing
	if message == "" {
		t.Phase = phaseSyncing
		t.Failures = 0
	}
}

// endPass takes the last result of a pass, once all its pages are written.
func (t *table) endPass(ctx workflow.Context, last activities.Result) {
	switch last.Outcome {
	case activities.Removed:
		t.Phase = phaseRemoved
	case activities.Idle:
		t.Position = last.To
		if !last.LastPass.IsZero() {
			t.LastPass = last.LastPass
		}
		if t.LastError == "" {
			t.Phase = phaseIdle
		}
		t.plan(ctx, last.Next)
	default:
		// A page was stale, or this run's history has no room for more.
		t.NextRun = workflow.Now(ctx)
	}
}

// pull asks again with fewer heartbeats if the worker is crowded.
func (t *table) pull(ctx workflow.Context, from activities.Position) (result activities.Result, err error) {
	input := activities.PullPageInput{Table: t.Table, From: from, Asked: t.Asked, Eager: true}
	ctx = withSummary(ctx, t.pullSummary())
	t.Asked = false
	err = workflow.ExecuteActivity(ctx, activities.PullPage, input).Get(ctx, &result)
	if result.Outcome == activities.Crowded {
		input.Eager = false
		result = activities.Result{}
		err = workflow.ExecuteActivity(workflow.WithHeartbeatTimeout(ctx, crowdedTimeout), activities.PullPage, input).Get(ctx, &result)
	}
	if err == nil {
		t.pages++
		t.Rows = result.TableRows
		t.Reason = result.Reason
		t.noteError(result.Error)
	}
	return result, err
}

func (t *table) plan(ctx workflow.Context, next activities.Schedule) {
	t.Reason = next.Reason
	switch {
	case plan.Reason(next.Reason) == plan.Paused:
		t.Phase = phasePaused
	case plan.Reason(next.Reason) == plan.Asleep:
		t.Phase = phaseSleeping
	case !next.AwaitSignal:
		t.NextRun = workflow.Now(ctx).Add(next.Interval)
	}
}

func (t *table) fail(ctx workflow.Context, err error) {
	next := activities.Schedule{Interval: min(firstBackoff<<min(t.Failures, 10), maxBackoff), Reason: string(plan.Retry)}
	t.noteError(err.Error())
	t.Failures++
	if failure, known := errors.AsType[*temporal.ApplicationError](err); known {
		t.LastError = failure.Message()
		var answer activities.Schedule
		if failure.Details(&answer) == nil {
			next = answer
		}
	}
	t.plan(ctx, next)
}
