package engine

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// Failure is an error that has been classified and recorded on its table.
type Failure struct {
	Cause error
	// Lasting failures are tried again when the table is next due, and the others soon.
	Lasting bool
	Next    Schedule
}

func (f *Failure) Error() string { return f.Cause.Error() }

func (f *Failure) Unwrap() error { return f.Cause }

// IsLasting reports whether err needs someone to act.
func IsLasting(err error) bool { return source.IsLasting(err) || config.IsError(err) }

// fail classifies an error, once, and puts it on record. It moves no checkpoint.
func (e *Engine) fail(ctx context.Context, table replica.Table, tried time.Time, cause error) error {
	failure := &Failure{Cause: cause, Lasting: IsLasting(cause), Next: e.schedule(table)}
	e.recordFailure(ctx, table, tried, failure)
	return failure
}

func (e *Engine) recordFailure(ctx context.Context, table replica.Table, tried time.Time, failure *Failure) {
	table, _ = e.replica.Table(table.Name())
	// A full disk fails this too, so the table's progress holds the error as well.
	_ = e.replica.Update(ctx, table.Name(), func(t *replica.Table) {
		t.Error = failure.Error()
		t.LastRun = time.Now().UnixMilli()
		t.LastRows = 0
	})
	e.announceFailure(table, tried, failure)
}

// announceFailure tells status, the log and the listeners. table is the record from before the failure.
func (e *Engine) announceFailure(table replica.Table, tried time.Time, failure *Failure) {
	previous := e.stateOf(table).noteFailure(failure, tried)
	if !failure.repeats(previous) {
		e.log.Error("table failed", "table", table.Name(), "error", failure.Error())
	}
	if table.Error == "" && previous == nil {
		e.publish(Event{Kind: Failed, Table: table.Name(), Error: failure.Error()})
	}
}

// noteFailure returns the failure that stood before, if any.
func (s *tableState) noteFailure(failure *Failure, tried time.Time) (previous *Failure) {
	s.watch.restart(source.Stamp{}, tried)
	s.activity.planRetry(failure.retryAt())
	return s.progress.noteFailure(failure, tried)
}

// retryAt is zero for a passing failure, whose backoff only the workflow knows.
func (f *Failure) retryAt() time.Time {
	if !f.Lasting {
		return time.Time{}
	}
	return f.Next.After(time.Now())
}

// repeats reports whether a failure is no news after the previous one. Passing failures all count as one.
func (f *Failure) repeats(previous *Failure) bool {
	if previous == nil || previous.Lasting != f.Lasting {
		return false
	}
	return !f.Lasting || previous.Error() == f.Error()
}
