package replicate

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Failure is an error that has been classified and reported, with when the unit is tried again.
type Failure struct {
	*scheduler.Failure
	Next scheduler.Answer
}

// withRetry turns a unit's failure into the named table's. It leaves any other error as it is.
func withRetry(err error, call *scheduler.Call, name string) error {
	var failure *scheduler.Failure
	if !errors.As(err, &failure) {
		return err
	}
	return &Failure{Failure: failure.For(name), Next: call.Answer(nil, nil)}
}

// mostCutOff allows for a local activity, which gets only a moment, and for one hitch.
const mostCutOff = 3

var errCutOff = errors.New("Temporal keeps timing its pulls out, as their heartbeats do not arrive; " + //nolint:staticcheck // A name.
	"check the link to Temporal, the load on both machines, and the disk of temporal.db")

// pullFailed tells a failure from a pull that need only be repeated.
func (w *work) pullFailed(ctx context.Context, read *delivery, tried time.Time, err error) (Pulled, error) {
	interrupted := func() bool { return ctx.Err() != nil }
	if interrupted() && w.cutOff.Add(1) >= mostCutOff {
		w.fail(ctx, read, tried, classify(errCutOff))
	}
	if interrupted() || errors.Is(err, pull.ErrWait) || errors.Is(err, replica.ErrStale) {
		return Pulled{Outcome: PullAgain}, nil
	}
	w.turn.spool.Close()
	w.bill.Fail()
	w.quiet.Store(false)
	failure := classify(err)
	if tables := read.attempt.Tables; failure.Table != "" || len(tables) == 1 {
		if w.Catalog.Explains(ctx, cmp.Or(failure.Table, tables[0].Name), failure.Cause) || interrupted() {
			return Pulled{Outcome: PullAgain}, nil
		}
	}
	if !w.fail(ctx, read, tried, failure) {
		return Pulled{Outcome: PullAgain}, nil
	}
	return Pulled{}, failure
}

func classify(err error) *scheduler.Failure {
	failure := &scheduler.Failure{Cause: err, Permanent: reader.IsPermanent(err)}
	var blamed replica.TableError
	if errors.As(err, &blamed) {
		failure.Cause = blamed.Err
		failure.Table = blamed.Table
	}
	return failure
}

// fail fails every table of the unit, since they all stand still, unless the delivery's attempt has ended already. It moves
// no checkpoint. The table at fault, or else the first, also gets the error on its record, unless ctx has ended.
func (w *work) fail(ctx context.Context, d *delivery, tried time.Time, failure *scheduler.Failure) (failed bool) {
	atFault := failure.Table
	tables := w.unit.Fail(d.attempt, failure, d.usage)
	for _, entry := range tables {
		if entry.Paused {
			continue
		}
		atFault = cmp.Or(atFault, entry.Name)
		table, _ := w.replica.Table(entry.Name)
		if entry.Name == atFault && ctx.Err() == nil {
			// A full disk fails this too, so the reporter holds the error as well.
			_ = w.replica.Update(ctx, entry.Name, func(t *replica.Table) {
				t.Error = failure.Error()
				t.LastRun = time.Now().UnixMilli()
				t.LastRows = 0
			})
		}
		w.Reporter.Failed(table, failure.For(entry.Name), tried, entry.Name == atFault)
	}
	return len(tables) > 0
}

var errAbandoned = source.Permanent("sync starts it again, and remove ends it for good", "its workflow was cancelled or terminated")

// Abandon counts as no try, so that it fails no sync which is just starting the workflow again.
func (w *work) Abandon() {
	w.fail(context.Background(), &delivery{}, time.Time{}, classify(errAbandoned))
}
