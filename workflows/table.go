package workflows

import (
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
)

const (
	// maxEvents keeps a run quick to replay after a restart.
	maxEvents = 500
	// writesAhead is how many pages may wait for the writer while the next is pulled.
	writesAhead = 2
	// An activity that has failed with no answer, as when its worker died, is tried again after firstBackoff,
	// doubling up to maxBackoff.
	firstBackoff = time.Second
	maxBackoff   = 8 * time.Second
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
	signals *signalQueue
	// wanted says that a pass should begin now.
	wanted bool
	// controlling is set while a command is being recorded.
	controlling bool
	// revived is set by somebody's signal after a cancellation.
	revived bool
	// pages counts those that the pass under way has pulled in this run.
	pages int
}

// ReplicateTable runs passes over one table until the table is removed, or the workflow cancelled.
// One that is started by hand adds its table first. Its worker must have SignalOrder.
func ReplicateTable(ctx workflow.Context, state State) error {
	ctx = workflow.WithActivityOptions(ctx, activityOptions)
	t := &table{State: state, signals: openSignals(ctx)}
	if err := workflow.SetQueryHandler(ctx, QueryStatus, func() (State, error) { return t.State, nil }); err != nil {
		return err
	}
	if startedByHand(ctx) && !wasReset(ctx) {
		if own, err := t.add(ctx); !own {
			return err
		}
	}
	// Cancellation ends the loop. Signals are still taken, so that none is lost.
	uncancelled, _ := workflow.NewDisconnectedContext(ctx)
	looped, endLoop := workflow.NewFuture(ctx)
	workflow.Go(ctx, func(ctx workflow.Context) { endLoop.SetError(t.loop(ctx)) })
	workflow.Go(uncancelled, func(uncancelled workflow.Context) { t.receiveSignals(uncancelled, ctx) })
	_ = workflow.Await(uncancelled, func() bool { return looped.IsReady() || wasReset(ctx) })
	switch {
	case wasReset(ctx):
		workflow.GetLogger(ctx).Warn("the workflow was reset, so it starts afresh, and repeats no command", "table", t.Table)
		return workflow.NewContinueAsNewError(ctx, Type, State{Table: t.Table, Version: Version, Asked: true})
	case ctx.Err() != nil:
		return t.endCancelled(uncancelled)
	default:
		return looped.Get(ctx, nil)
	}
}

// wasReset holds from the first task after a reset. Temporal delivers the old signals again then, and an old pause or
// remove would undo what was asked for since. The run ends in that task, so no replay has to repeat the decision.
func wasReset(ctx workflow.Context) bool {
	info := workflow.GetInfo(ctx)
	return info.OriginalRunID != "" && info.OriginalRunID != info.WorkflowExecution.RunID && !workflow.IsReplaying(ctx)
}

// endCancelled tells the worker, so that status shows it. A signal that has come too late for this run starts another.
func (t *table) endCancelled(ctx workflow.Context) error {
	t.control(ctx, activities.Cancelled)
	_ = workflow.Await(ctx, t.signalsHandled)
	if t.revived {
		return workflow.NewContinueAsNewError(ctx, Type, State{Table: t.Table, Version: Version, Asked: t.Asked})
	}
	t.Phase = phaseCancelled
	t.NextRun = time.Time{}
	t.Reason = ""
	t.show(ctx)
	return workflow.ErrCanceled
}

func (t *table) loop(ctx workflow.Context) error {
	for ctx.Err() == nil {
		if err := workflow.Await(ctx, t.signalsHandled); err != nil {
			return err
		}
		if historyFull(ctx) {
			// The next run begins with a pull, and State.Asked hands on any sync.
			return workflow.NewContinueAsNewError(ctx, Type, t.State)
		}
		t.pass(ctx)
		t.show(ctx)
		if t.Phase == phaseRemoved {
			if err := workflow.Await(ctx, t.signalsHandled); err != nil || !t.wanted {
				return err
			}
		} else if err := t.wait(ctx); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func historyFull(ctx workflow.Context) bool {
	info := workflow.GetInfo(ctx)
	return info.GetCurrentHistoryLength() >= maxEvents || info.GetContinueAsNewSuggested()
}

// wait returns when a pass is wanted, or at NextRun if that is set.
func (t *table) wait(ctx workflow.Context) error {
	wanted := func() bool { return t.wanted }
	if t.wanted || t.NextRun.IsZero() {
		return workflow.Await(ctx, wanted)
	}
	ctx, cancelTimer := workflow.WithCancel(ctx)
	defer cancelTimer()
	timer := workflow.NewTimerWithOptions(ctx, t.NextRun.Sub(workflow.Now(ctx)), workflow.TimerOptions{Summary: t.timerSummary()})
	return workflow.Await(ctx, func() bool { return wanted() || timer.IsReady() })
}
