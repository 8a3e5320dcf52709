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
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
)

// The activities' names.
const (
	PullPage     = "PullPage"
	UpsertPage   = "UpsertPage"
	ControlTable = "ControlTable"
	TakeOver     = "TakeOver"
)

// The types of an activity's failure. Both have a Schedule as their details.
const (
	PassingFailure = "PassingFailure"
	LastingFailure = "LastingFailure"
)

// Activities are the activities of one replica. Package worker makes and registers them.
type Activities replicate.Engine

func (a *Activities) engine() *replicate.Engine { return (*replicate.Engine)(a) }

// Each heartbeat is a write for Temporal. If hundreds of pulls that wait for a connection sent one a second, those would
// come late, and the pulls would be timed out and start over.
const maxEagerPulls = 64

var eagerPulls atomic.Int32

// PullPage reads the next page from the source and stages it on the worker. While the source's log serves the table,
// it applies that for a few seconds instead.
func (a *Activities) PullPage(ctx context.Context, in PullPageInput) (PullPageResult, error) {
	if in.Eager {
		defer eagerPulls.Add(-1)
		if eagerPulls.Add(1) > maxEagerPulls {
			return PullPageResult{Crowded: true}, nil
		}
	}
	ctx, stop := a.keepAlive(ctx, in.Table)
	defer stop()
	pulled, err := a.engine().Pull(ctx, in.Table, in.From.Checkpoint, in.Asked)
	if err != nil {
		return PullPageResult{}, classify(err, true)
	}
	result := PullPageResult{
		Removed:    pulled.Outcome == replicate.TableRemoved,
		Paused:     pulled.Outcome == replicate.TablePaused,
		Stale:      pulled.Outcome == replicate.PullAgain,
		Staged:     pulled.Outcome == replicate.PageStaged,
		To:         Position{Checkpoint: pulled.Token, Cursor: shorten(pulled.Cursor), Log: pulled.LogPosition},
		Rows:       pulled.Rows,
		Done:       pulled.Done,
		Quiet:      pulled.Quiet,
		Reason:     string(pulled.Reason),
		TableRows:  a.tableRows(in.Table),
		NothingDue: pulled.NothingDue,
	}
	if pulled.NothingDue {
		result.LastPass = pulled.LastPass
	}
	if pulled.Done {
		result.Next = scheduleOf(pulled.Next)
	}
	if pulled.Next.Failure != nil {
		result.Error = source.WithoutRowKey(pulled.Next.Failure)
	}
	return result, nil
}

func scheduleOf(answer scheduler.Answer) Schedule {
	return Schedule{
		Interval:    answer.Wait,
		AwaitSignal: !answer.Timed,
		Reason:      string(answer.Reason),
		Leader:      answer.Leader,
	}
}

func (a *Activities) tableRows(name string) int64 {
	table, _ := a.engine().Catalog.Replica().Table(name)
	return table.Rows()
}

// UpsertPage commits a staged page with its checkpoint. Repeating it is harmless.
func (a *Activities) UpsertPage(ctx context.Context, in UpsertPageInput) (UpsertPageResult, error) {
	ctx, stop := a.keepAlive(ctx, in.Table)
	defer stop()
	written, err := a.engine().Upsert(ctx, in.Table, in.Checkpoint)
	if errors.Is(err, replica.ErrStale) {
		return UpsertPageResult{Stale: true}, nil
	}
	// A page that fails is dropped, so only the workflow can try again, with a new pull.
	return UpsertPageResult{Upserted: written.Upserted, Deleted: written.Deleted, TableRows: a.tableRows(in.Table)}, classify(err, false)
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
		a.engine().Units.End(in.Table)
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
func classify(err error, retry bool) error {
	var failure *replicate.Failure
	if !errors.As(err, &failure) {
		return err
	}
	kind := PassingFailure
	if failure.Permanent {
		kind = LastingFailure
	}
	next := failure.Next
	return temporal.NewApplicationErrorWithOptions(source.WithoutRowKey(failure), kind, temporal.ApplicationErrorOptions{
		NonRetryable:   !retry || failure.Permanent || !next.Timed || next.Wait >= time.Second,
		NextRetryDelay: next.Wait,
		Details:        []any{scheduleOf(next)},
	})
}

// keepAlive sends five heartbeats within their timeout, and ends the context when the worker stops.
// That shows only that the worker lives. The engine itself fails a pull that makes no progress.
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
