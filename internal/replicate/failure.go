package replicate

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// wasteful is an error with what the source has done in vain.
type wasteful struct {
	error
	usage source.Usage
}

func (w wasteful) Unwrap() error { return w.error }

// commitError is a failure of the replica, and not of the source.
type commitError struct{ error }

func (c commitError) Unwrap() error { return c.error }

// mostCutOff allows for a hitch or two.
const mostCutOff = 3

var errCutOff = errors.New("Temporal keeps timing its pulls out, as their heartbeats do not arrive; " + //nolint:staticcheck // A name.
	"check the link to Temporal, the load on both machines, and the disk of temporal.db")

// fail decides what an error of a task means. It returns the *scheduler.Failure that now stops the task's unit, or
// replica.ErrStale if the workflow need only pull again. It moves no checkpoint.
func (t *table) fail(ctx context.Context, task scheduler.Task, err error) error {
	a := task.Attempt
	waste, _ := errors.AsType[wasteful](err)
	switch {
	case a.Ended() || errors.Is(err, pull.ErrWait):
		return replica.ErrStale
	case ctx.Err() != nil && t.cutOff.Add(1) >= mostCutOff:
		err = errCutOff
	case a.IsGroup:
		r := t.roundOf(task)
		if err = r.recover(ctx, task, err); err == nil {
			return replica.ErrStale
		}
		waste.usage = r.usage()
	case ctx.Err() != nil || errors.Is(err, replica.ErrStale):
		return replica.ErrStale
	case t.Catalog.HandleDiscoveryError(ctx, task.Member.Name, err):
		return replica.ErrStale
	}
	failed := a.Fail(err, reader.IsPermanent(err), waste.usage)
	if failed.Failure == nil {
		return replica.ErrStale
	}
	t.report(ctx, failed)
	return failed.Failure
}

// report puts a failure on the records of its tables, and tells the listener. A full disk fails the first.
func (e *Engine) report(ctx context.Context, failed scheduler.Failed) {
	before := make([]replica.Table, len(failed.Tables))
	for i, name := range failed.Tables {
		before[i], _ = e.replica.Table(name)
		// A large group would write all its records again with each retry.
		if i > 0 && before[i].Error == failed.Error() {
			continue
		}
		_ = e.replica.Update(ctx, name, func(t *replica.Table) {
			t.Error = failed.Error()
			t.LastRun = time.Now().UnixMilli()
			t.LastRows = 0
		})
	}
	e.Listener.Failed(before, failed.Failure)
}

func (t *table) Abandon(failed scheduler.Failed) { t.report(context.Background(), failed) }
