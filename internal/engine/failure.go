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
	failure := &Failure{Cause: cause, Lasting: IsLasting(cause), Next: e.schedule(table, 0)}
	table, _ = e.replica.Table(table.Name())
	previous := table.Error
	// A full disk fails this too, so the tracker holds the error as well.
	_ = e.replica.Update(ctx, table.Name(), func(t *replica.Table) {
		t.Error, t.LastRun, t.LastRows = cause.Error(), time.Now().UnixMilli(), 0
	})
	news := true
	e.update(table, func(t *tracker) {
		if t.failure == nil {
			t.failingSince = tried
		} else {
			previous = t.failure.Error()
			news = failure.Lasting != t.failure.Lasting || failure.Lasting && previous != cause.Error()
		}
		t.failure, t.failedTry, t.nextRun = failure, tried, time.Time{}
		if t.totals.Errors++; failure.Lasting {
			t.nextRun = failure.Next.After(time.Now())
		}
	})
	if news {
		e.log.Error("table failed", "table", table.Name(), "error", cause.Error())
	}
	if previous == "" {
		e.publish(Event{Kind: Failed, Table: table.Name(), Error: cause.Error()})
	}
	return failure
}
