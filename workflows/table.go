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
	// wanted says that a pass should begin now. controlling is set while a command is being recorded.
	wanted, controlling bool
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

// pass pulls and writes pages until the table is caught up, or something stops it. It sets the phase, and the time
// of the next run if there is to be one.
func (t *table) pass(ctx workflow.Context) {
	began := t.InPass
	t.wanted, t.InPass, t.NextRun = false, false, time.Time{}
	if t.LastError == "" {
		t.Phase = phaseSyncing
	}
	w := writes{table: t}
	for from := t.Position; ; {
		page, err := t.pull(ctx, from)
		more := err == nil && !page.Stale && !page.Removed && !page.Paused && !page.Done
		if err == nil && page.Staged {
			w.start(ctx, page.To)
		}
		full := historyFull(ctx)
		if more && page.Staged && !full {
			w.await(ctx, writesAhead)
		} else {
			w.await(ctx, 0)
		}
		if w.err != nil || w.stale {
			w.await(ctx, 0)
		}
		if err = cmp.Or(w.err, err); err != nil {
			t.fail(ctx, err)
			return
		}
		if page.Stale || w.stale {
			t.wanted = true
			return
		}
		if from, began = page.To, began || page.Began; !page.Staged {
			t.Position = page.To
		}
		switch {
		case page.Removed:
			t.Phase = phaseRemoved
		case page.Paused:
			t.Phase = phasePaused
		case page.Done:
			t.Phase, t.LastError, t.Failures, t.LastPass = phaseIdle, "", 0, workflow.Now(ctx)
			t.plan(ctx, page.Next)
			// A pass that was taken up half way is older than whatever asked for this one.
			t.wanted = t.wanted || !began
		case full:
			t.InPass, t.NextRun = began, workflow.Now(ctx)
		default:
			continue
		}
		return
	}
}

// pull tries a quiet table's poll as a local activity first, which costs Temporal half as much.
func (t *table) pull(ctx workflow.Context, from activities.Position) (page activities.PullPageResult, err error) {
	input := activities.PullPageInput{Table: t.Table, From: from}
	// The SDK writes to this policy, so workflows cannot share one.
	local := workflow.WithLocalActivityOptions(ctx, workflow.LocalActivityOptions{
		StartToCloseTimeout: localTimeout, RetryPolicy: &temporal.RetryPolicy{MaximumAttempts: 1},
	})
	if !t.quiet || workflow.ExecuteLocalActivity(local, activities.PullPage, input).Get(ctx, &page) != nil {
		err = workflow.ExecuteActivity(ctx, activities.PullPage, input).Get(ctx, &page)
	}
	t.quiet = page.Quiet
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
	t.Phase, t.LastError = phaseFailing, err.Error()
	next := activities.Schedule{Interval: min(firstBackoff<<min(t.Failures, 10), maxBackoff)}
	t.Failures++
	var failure *temporal.ApplicationError
	if errors.As(err, &failure) {
		if t.LastError = failure.Message(); failure.Type() == activities.LastingFailure {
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
