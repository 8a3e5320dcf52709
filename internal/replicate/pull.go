package replicate

import (
	"context"
	"errors"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/wait"
)

// Outcome is what has come of a pull or an upsert, and so what the workflow does next.
type Outcome string

// The outcomes.
const (
	// Staged is a batch that waits for Upsert, and StagedLast one after which there is nothing to pull for now.
	Staged     Outcome = "staged"
	StagedLast Outcome = "stagedLast"
	// Written is an upsert's batch that more will follow.
	Written Outcome = "written"
	// Idle says that all is done which was due. Result.Next says when to pull again.
	Idle Outcome = "idle"
	// Stale says that nothing was done: wait for the upserts under way, and pull again.
	Stale   Outcome = "stale"
	Removed Outcome = "removed"
)

// Result is that of Pull or Upsert.
type Result struct {
	Outcome Outcome
	// Token names the staged batch, or else the table's checkpoint.
	Token  string
	Cursor *string
	// LogPosition is set while the log serves the table.
	LogPosition string
	// Reason says why the pass runs. It is empty if nothing was due.
	Reason plan.Reason
	// Rows counts those that a pull has read, and Written what an upsert has changed.
	Rows    int
	Written replica.Written
	// Table is the table's record, and Failure why it stands still, if it does.
	Table   replica.Table
	Failure *scheduler.Failure
	// Next comes with Idle, and with an error that is a *scheduler.Failure.
	Next scheduler.Answer
}

// Pull does what is due for a table, until that gives a batch to stage. A page follows the checkpoint named from, or else
// the replica's. asked says that the workflow has had a sync signal.
func (e *Engine) Pull(ctx context.Context, name, from string, asked bool) (Result, error) {
	call := e.Scheduler.Enter(name)
	if call == nil {
		return Result{Outcome: Removed}, nil
	}
	defer call.Leave()
	call.CheckIn(asked)
	result, err := call.Work.(*table).pull(ctx, call, from)
	return e.conclude(ctx, call, name, result, err)
}

// pull takes the table's turn, and the tasks of one attempt.
func (t *table) pull(ctx context.Context, call *scheduler.Call, from string) (result Result, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if t.turn.take(ctx, cancel) != nil {
		return result, replica.ErrStale
	}
	defer t.turn.release(ctx)
	t.hurried.Store(false)

	result.Outcome = Idle
	for task := call.Begin(); task.Action != scheduler.Nothing; task = call.Begin() {
		result.Reason = task.Attempt.Reason
		staged, err := t.perform(ctx, task, from, &result)
		if ctx.Err() == nil {
			t.cutOff.Store(0)
		}
		switch {
		case err != nil:
			return result, t.fail(ctx, task, err)
		case staged != nil:
			result.Outcome, result.Token, result.Cursor, result.Rows = Staged, staged.token, staged.cursor, staged.rows
			if staged.last {
				result.Outcome = StagedLast
			}
			return result, nil
		case task.Attempt.Ended() || task.Action == scheduler.ApplyLog:
			return result, nil
		}
	}
	return result, nil
}

// perform has a task's batch read, and stages it. A batch that changes no row is spared its UpsertPage.
func (t *table) perform(outer context.Context, task scheduler.Task, from string, result *Result) (staged *batch, err error) {
	defer wait.Recover(&err)
	ctx, cancel := within(outer, task.Attempt)
	defer cancel()
	t.source(task.Member.SourceID).used.Store(true)
	var b *batch
	switch {
	case task.Action == scheduler.ApplyLog:
		result.LogPosition = t.applyLog(ctx, task)
	case task.Action == scheduler.AdvanceRound:
		b, err = t.roundOf(task).advance(ctx)
	case task.Attempt.IsGroup:
		b, err = t.roundOf(task).readPage(ctx, task.Member, from)
	default:
		b, err = t.readOwnPage(ctx, task, from)
	}
	if b == nil {
		return nil, err
	}
	b.task = task
	if b.mustStage {
		return b, t.stage.add(ctx, b)
	}
	defer b.release()
	_, err = t.commit(ctx, b)
	return nil, err
}

// within returns a context that ends with an activity's or with an attempt.
func within(activity context.Context, attempt *scheduler.Attempt) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(attempt.Context())
	detach := context.AfterFunc(activity, cancel)
	return ctx, func() {
		detach()
		cancel()
	}
}

// conclude adds how the table stands now.
func (e *Engine) conclude(ctx context.Context, call *scheduler.Call, name string, result Result, err error) (Result, error) {
	if errors.Is(err, replica.ErrStale) {
		result.Outcome = Stale
		err = ctx.Err()
	}
	result.Table, _ = e.replica.Table(name)
	result.Failure = call.Failure()
	if result.Token == "" {
		result.Token = result.Table.Token
	}
	if result.Cursor == nil {
		result.Cursor = result.Table.Cursor
	}
	if result.Outcome == Idle || err != nil {
		result.Next = call.Answer()
	}
	if result.Next.Reason == plan.Asleep {
		call.Work.(*table).subscriber.breakOff(errors.New("it sleeps"))
	}
	return result, err
}

// Hurry has a pull that applies the log return, as its workflow has been signalled.
func (e *Engine) Hurry(name string) {
	if _, t := e.named(name); t != nil {
		t.hurried.Store(true)
	}
}

// Reading is how far a table's pass has come.
type Reading struct {
	// Rows counts those that the pass has read. Total estimates them for a copy, and may be 0.
	Rows, Total int64
}

// Reading describes the pass under way.
func (e *Engine) Reading(name string) (reading Reading) {
	if _, t := e.named(name); t != nil && t.reading.Load() != nil {
		return *t.reading.Load()
	}
	return reading
}
