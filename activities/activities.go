// Package activities holds the Temporal activities of a table's workflow.
//
// Inputs and results enter workflow history, so they carry positions and counts, never rows or secrets.
package activities

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/temporal"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// The activities' names.
const (
	PullPage     = "PullPage"
	UpsertPage   = "UpsertPage"
	AddTable     = "AddTable"
	ControlTable = "ControlTable"
	TakeOver     = "TakeOver"
)

// The types of an activity's failure. Those of PullPage and UpsertPage have a Schedule as their details.
const (
	TransientFailure = "TransientFailure"
	PermanentFailure = "PermanentFailure"
)

// Activities are the activities of one replica. Package worker makes and registers them.
type Activities replicate.Engine

func (a *Activities) engine() *replicate.Engine { return (*replicate.Engine)(a) }

// Each heartbeat is a write for Temporal. If hundreds of pulls that wait for a connection sent one a second, those would
// come late, and the pulls would be timed out and start over.
const maxEagerPulls = 64

var eagerPulls atomic.Int32

// PullPage does what is due for a table, until it has a page to stage on the worker. While the source's log serves the table,
// it applies that for a few seconds instead.
func (a *Activities) PullPage(ctx context.Context, in PullPageInput) (Result, error) {
	if in.Eager {
		defer eagerPulls.Add(-1)
		if eagerPulls.Add(1) > maxEagerPulls {
			return Result{Outcome: Crowded}, nil
		}
	}
	ctx, stop := a.keepAlive(ctx, in.Table)
	defer stop()
	done, err := a.engine().Pull(ctx, in.Table, in.From.Checkpoint, in.Asked)
	return resultOf(done), classify(err, done.Next, true)
}

// UpsertPage commits a staged page with its checkpoint. Repeating it is harmless.
func (a *Activities) UpsertPage(ctx context.Context, in UpsertPageInput) (Result, error) {
	ctx, stop := a.keepAlive(ctx, in.Table)
	defer stop()
	done, err := a.engine().Upsert(ctx, in.Table, in.Checkpoint)
	// A page that fails is dropped, so only the workflow can try again, with a new pull.
	return resultOf(done), classify(err, done.Next, false)
}

func resultOf(done replicate.Result) Result {
	result := Result{
		Outcome:   Outcome(done.Outcome),
		To:        Position{Checkpoint: done.Token, Cursor: shorten(done.Cursor), Log: done.LogPosition},
		Reason:    string(done.Reason),
		Rows:      done.Rows,
		Upserted:  done.Written.Upserted,
		Deleted:   done.Written.Deleted,
		TableRows: done.Table.Rows(),
	}
	if done.Failure != nil {
		result.Error = source.WithoutRowKey(done.Failure)
	}
	if result.Outcome == Idle {
		result.Next = scheduleOf(done.Next)
		if done.Table.Error == "" && done.Table.LastRun > 0 {
			result.LastPass = time.UnixMilli(done.Table.LastRun)
		}
	}
	return result
}

func scheduleOf(answer scheduler.Answer) Schedule {
	return Schedule{Interval: answer.Wait, AwaitSignal: !answer.Timed, Reason: string(answer.Reason)}
}

// AddTable replicates a table by its name, within the config's exclusions and rules. Repeating it is harmless.
func (a *Activities) AddTable(ctx context.Context, in AddTableInput) (AddTableResult, error) {
	ctx, stop := a.keepAlive(ctx, in.Table)
	defer stop()
	info := activity.GetInfo(ctx)
	if in.Run != info.WorkflowExecution.RunID {
		return AddTableResult{}, nil
	}
	name, err := a.engine().Catalog.AddByName(ctx, in.Table)
	switch {
	case err == nil:
		return AddTableResult{Table: name, Own: info.WorkflowExecution.ID == info.TaskQueue+"/"+name}, nil
	case reader.IsPermanent(err):
		return AddTableResult{}, temporal.NewNonRetryableApplicationError(source.WithoutRowKey(err), PermanentFailure, nil)
	default:
		return AddTableResult{}, temporal.NewApplicationError(source.WithoutRowKey(err), TransientFailure)
	}
}

// ControlTable records a command in the replica. Repeating it is harmless.
func (a *Activities) ControlTable(ctx context.Context, in ControlTableInput) error {
	ctx, stop := a.keepAlive(ctx, in.Table)
	defer stop()
	info := activity.GetInfo(ctx)
	switch {
	case in.Run != info.WorkflowExecution.RunID:
		return nil
	case in.Command == Cancelled:
		a.engine().Scheduler.End(in.Table)
		return nil
	default:
		return a.engine().ControlOnce(ctx, in.Table, catalog.Command(in.Command), commandID(in.Run, info.ActivityID))
	}
}

// commandID is what the replica knows a repeated command by.
func commandID(run, withinRun string) string { return run + "/" + withinRun }

// shorten keeps a cursor within Temporal's limit on a payload. The checkpoint has all of it.
func shorten(cursor *string) *string {
	if cursor == nil {
		return nil
	}
	return new(fmt.Sprintf("%.200s", *cursor))
}

// classify leaves only a short wait to Temporal's retry. For a longer one the workflow shows the error, and sets a timer.
func classify(err error, next scheduler.Answer, retry bool) error {
	failure, known := errors.AsType[*scheduler.Failure](err)
	if !known {
		return err
	}
	kind := TransientFailure
	if failure.Permanent {
		kind = PermanentFailure
	}
	return temporal.NewApplicationErrorWithOptions(source.WithoutRowKey(failure), kind, temporal.ApplicationErrorOptions{
		NonRetryable:   !retry || failure.Permanent || !next.Timed || next.Wait >= time.Second,
		NextRetryDelay: next.Wait,
		Details:        []any{scheduleOf(next)},
	})
}

// keepAlive sends five heartbeats within their timeout, and ends the context when the worker stops.
// That shows only that the worker lives. Each source has its own timeouts.
func (a *Activities) keepAlive(parent context.Context, table string) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	every := max(activity.GetInfo(parent).HeartbeatTimeout/5, time.Second)
	go func() {
		defer cancel()
		for {
			select {
			case <-time.After(every):
				activity.RecordHeartbeat(parent, Progress(a.engine().Reading(table)))
			case <-activity.GetWorkerStopChannel(parent):
				return
			case <-ctx.Done():
				return
			}
		}
	}()
	return ctx, cancel
}
