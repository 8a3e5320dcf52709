package workflows

import (
	"cmp"
	"errors"
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
	"github.com/tideline-sync/tideline/internal/schedule"
)

const (
	// maxEvents keeps a run quick to replay after a restart.
	maxEvents = 500
	// writesAhead is how many pages may wait for the writer while the next is pulled.
	writesAhead = 2
	// A passing failure is tried again after firstBackoff, doubling up to maxBackoff.
	firstBackoff = time.Second
	maxBackoff   = 8 * time.Second
	// A local activity holds up its workflow task, so it gets one short try.
	localTimeout = 500 * time.Millisecond
	// crowdedTimeout is the heartbeat timeout of a pull that waits among many.
	crowdedTimeout = time.Minute
)

// Heartbeats are what notices a dead worker, so an activity itself may take as long as a scan does.
// Its attempts are few: after them the workflow shows the error, answers signals, and tries again.
var activityOptions = workflow.ActivityOptions{
	StartToCloseTimeout: 24 * time.Hour,
	HeartbeatTimeout:    5 * time.Second,
	RetryPolicy:         &temporal.RetryPolicy{InitialInterval: 250 * time.Millisecond, MaximumAttempts: 3},
}

type table struct {
	State
	signals workflow.ReceiveChannel
	// wanted says that a pass should begin now.
	wanted bool
	// controlling is set while a command is being recorded.
	controlling bool
	// quiet is the last pull's Quiet.
	quiet bool
}

// ReplicateTable runs passes over one table until the table is removed. Its worker must have SignalOrder.
func ReplicateTable(ctx workflow.Context, state State) error {
	ctx = workflow.WithActivityOptions(ctx, activityOptions)
	t := &table{State: state, signals: workflow.GetSignalChannel(ctx, orderedSignals)}
	if err := workflow.SetQueryHandler(ctx, QueryStatus, func() (State, error) { return t.State, nil }); err != nil {
		return err
	}
	workflow.Go(ctx, t.receiveSignals)
	for {
		if err := workflow.Await(ctx, t.signalsHandled); err != nil {
			return err
		}
		if historyFull(ctx) {
			// The next run begins with a pass, which serves any sync that was asked for.
			t.InPass = t.InPass && !t.wanted
			return workflow.NewContinueAsNewError(ctx, Type, t.State)
		}
		t.pass(ctx)
		if t.Phase == phaseRemoved {
			if err := workflow.Await(ctx, t.signalsHandled); err != nil || !t.wanted {
				return err
			}
		} else if err := t.wait(ctx); err != nil {
			return err
		}
	}
}

func historyFull(ctx workflow.Context) bool {
	info := workflow.GetInfo(ctx)
	return info.GetCurrentHistoryLength() >= maxEvents || info.GetContinueAsNewSuggested()
}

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
	// sawFirstPage is false for a pass that was taken up half way, as after a failure.
	sawFirstPage := t.InPass
	t.beginPass()
	w := writes{table: t}
	from := t.Position
	for {
		page, pullErr := t.pull(ctx, from)
		next := outcomeOf(ctx, page)
		staged := pullErr == nil && page.Staged
		if staged {
			w.start(ctx, page.To)
		}

		if staged && next == morePages {
			w.awaitRoom(ctx)
		} else {
			w.awaitAll(ctx)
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
		sawFirstPage = sawFirstPage || page.Began
		if !staged {
			t.Position = page.To
		}
		if next != morePages {
			t.endPass(ctx, next, page.Next, sawFirstPage)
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
	t.wanted = false
	t.InPass = false
	t.NextRun = time.Time{}
	if t.LastError == "" {
		t.Phase = phaseSyncing
	}
}

// endPass records why a pass ended, once all its pages are written.
func (t *table) endPass(ctx workflow.Context, why outcome, next activities.Schedule, sawFirstPage bool) {
	switch why {
	case tableRemoved:
		t.Phase = phaseRemoved
	case tablePaused:
		t.Phase = phasePaused
	case caughtUp:
		t.Phase = phaseIdle
		t.LastError = ""
		t.Failures = 0
		t.LastPass = workflow.Now(ctx)
		t.plan(ctx, next)
		// A pass that was taken up half way is older than whatever asked for this one.
		if !sawFirstPage {
			t.wanted = true
		}
	case needsNewRun:
		t.InPass = sawFirstPage
		t.NextRun = workflow.Now(ctx)
	}
}

// pull tries a quiet table's poll as a local activity first, which costs Temporal half as much.
func (t *table) pull(ctx workflow.Context, from activities.Position) (page activities.PullPageResult, err error) {
	input := activities.PullPageInput{Table: t.Table, From: from, Asked: t.Asked}
	t.Asked = false
	// The SDK writes to this policy, so workflows cannot share one.
	local := workflow.WithLocalActivityOptions(ctx, workflow.LocalActivityOptions{
		StartToCloseTimeout: localTimeout,
		RetryPolicy:         &temporal.RetryPolicy{MaximumAttempts: 1},
	})
	if !t.quiet || workflow.ExecuteLocalActivity(local, activities.PullPage, input).Get(ctx, &page) != nil {
		page, err = pullInFull(ctx, input)
	}
	t.quiet = page.Quiet
	return page, err
}

// pullInFull needs no version: a history from before Crowded has no such answer, and so replays with the one activity.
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
	if next.Sleep {
		t.Phase = phaseSleeping
		return
	}
	t.NextRun = schedule.Due(next.Interval, next.Cron, workflow.Now(ctx))
}

func (t *table) fail(ctx workflow.Context, err error) {
	t.Phase = phaseFailing
	t.LastError = err.Error()
	next := activities.Schedule{Interval: min(firstBackoff<<min(t.Failures, 10), maxBackoff)}
	t.Failures++
	var failure *temporal.ApplicationError
	if errors.As(err, &failure) {
		t.LastError = failure.Message()
		if failure.Type() == activities.LastingFailure {
			_ = failure.Details(&next) // Without details, the backoff applies.
		}
	}
	t.plan(ctx, next)
}

// wait returns when a pass is wanted, or at NextRun if that is set.
func (t *table) wait(ctx workflow.Context) error {
	wanted := func() bool { return t.wanted }
	if t.wanted || t.NextRun.IsZero() {
		return workflow.Await(ctx, wanted)
	}
	ctx, cancelTimer := workflow.WithCancel(ctx)
	defer cancelTimer()
	timer := workflow.NewTimer(ctx, t.NextRun.Sub(workflow.Now(ctx)))
	return workflow.Await(ctx, func() bool { return wanted() || timer.IsReady() })
}
