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

	"github.com/tideline-sync/tideline/internal/engine"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// The activities' names.
const (
	PullPage     = "PullPage"
	UpsertPage   = "UpsertPage"
	ControlTable = "ControlTable"
)

// The types of an activity's failure. A LastingFailure has a Schedule as its details.
const (
	PassingFailure = "PassingFailure"
	LastingFailure = "LastingFailure"
)

// Position is where a table stands.
type Position struct {
	// Checkpoint names the full position, which the replica stores with the rows. A staged page goes by the
	// checkpoint that it leads to.
	Checkpoint string `json:"checkpoint,omitempty"`
	// Cursor is the highest cursor value of the last complete pass, up to 200 characters. A mirrored table has none.
	Cursor *string `json:"cursor"`
	// Log is how far the source's log had been read, while that is in use.
	Log string `json:"log,omitempty"`
}

// Schedule says when a table is next due.
type Schedule struct {
	Interval time.Duration `json:"interval,omitempty"`
	// Cron, if set, applies instead of Interval.
	Cron string `json:"cron,omitempty"`
	// Sleep says to wait for a signal.
	Sleep bool `json:"sleep,omitempty"`
}

// PullPageInput asks for the page after From. Where the worker does not know From, it goes on from the replica's
// own position.
type PullPageInput struct {
	Table string   `json:"table"`
	From  Position `json:"from"`
	// Asked says that someone has signalled sync, so the table is compared even if the source's log is in use.
	Asked bool `json:"asked,omitempty"`
	// Eager says that the activity has a short heartbeat timeout, and lets the answer be Crowded.
	Eager bool `json:"eager,omitempty"`
}

// PullPageResult describes a page, or why there is none.
type PullPageResult struct {
	Removed bool `json:"removed,omitempty"`
	Paused  bool `json:"paused,omitempty"`
	// Stale says to let the writes under way finish, and to pull again.
	Stale bool `json:"stale,omitempty"`
	// Crowded says that nothing was done, as many pulls are under way. Ask again with a long heartbeat timeout.
	Crowded bool `json:"crowded,omitempty"`

	To Position `json:"to"`
	// Staged says that the page waits for UpsertPage. A page that changes no row is already written.
	Staged bool `json:"staged,omitempty"`
	Rows   int  `json:"rows,omitempty"`
	// Began and Done mark the first and the last page of a pass. Next comes with Done.
	Began bool     `json:"began,omitempty"`
	Done  bool     `json:"done,omitempty"`
	Next  Schedule `json:"next,omitzero"`
	// Quiet says that the next pull is worth trying as a local activity.
	Quiet bool `json:"quiet,omitempty"`
}

// UpsertPageInput names a staged page.
type UpsertPageInput struct {
	Table      string `json:"table"`
	Checkpoint string `json:"checkpoint"`
}

// UpsertPageResult counts what a page changed.
type UpsertPageResult struct {
	// Stale says that the page was lost or overtaken, and that nothing was written.
	Stale    bool  `json:"stale,omitempty"`
	Upserted int64 `json:"upserted,omitempty"`
	Deleted  int64 `json:"deleted,omitempty"`
}

// ControlTableInput carries a signal's name: pause, resume, resync or remove.
type ControlTableInput struct {
	Table   string `json:"table"`
	Command string `json:"command"`
}

// Activities are the activities of one replica. Package worker makes and registers them.
type Activities engine.Engine

func (a *Activities) engine() *engine.Engine { return (*engine.Engine)(a) }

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
	ctx, stop := keepAlive(ctx)
	defer stop()
	if in.Asked {
		a.engine().AskForPass(in.Table)
	}
	pulled, err := a.engine().Pull(ctx, in.Table, in.From.Checkpoint)
	result := PullPageResult{
		Removed: pulled.Outcome == engine.TableRemoved,
		Paused:  pulled.Outcome == engine.TablePaused,
		Stale:   pulled.Outcome == engine.PullAgain,
		Staged:  pulled.Outcome == engine.PageStaged,
		To:      Position{Checkpoint: pulled.Token, Cursor: shorten(pulled.Cursor), Log: pulled.LogPosition},
		Rows:    pulled.Rows,
		Began:   pulled.Began,
		Done:    pulled.Done,
		Next:    Schedule(pulled.Next),
		Quiet:   pulled.Quiet,
	}
	return result, classify(err, true)
}

// UpsertPage commits a staged page with its checkpoint. Repeating it is harmless.
func (a *Activities) UpsertPage(ctx context.Context, in UpsertPageInput) (UpsertPageResult, error) {
	ctx, stop := keepAlive(ctx)
	defer stop()
	written, err := a.engine().Upsert(ctx, in.Table, in.Checkpoint)
	if errors.Is(err, replica.ErrStale) {
		return UpsertPageResult{Stale: true}, nil
	}
	// A page that fails is dropped, so only the workflow can try again, with a new pull.
	return UpsertPageResult{Upserted: written.Upserted, Deleted: written.Deleted}, classify(err, false)
}

// ControlTable records a command in the replica. Repeating it is harmless.
func (a *Activities) ControlTable(ctx context.Context, in ControlTableInput) error {
	ctx, stop := keepAlive(ctx)
	defer stop()
	return a.engine().Control(ctx, in.Table, engine.Command(in.Command))
}

// shorten keeps a cursor within Temporal's limit on a payload. The checkpoint has all of it.
func shorten(cursor *string) *string {
	if cursor == nil {
		return nil
	}
	return new(fmt.Sprintf("%.200s", *cursor))
}

func classify(err error, retry bool) error {
	var failure *engine.Failure
	switch {
	case !errors.As(err, &failure):
		return err
	case failure.Lasting:
		return temporal.NewNonRetryableApplicationError(source.WithoutRowKey(failure), LastingFailure, nil, Schedule(failure.Next))
	default:
		return temporal.NewApplicationErrorWithOptions(failure.Error(), PassingFailure, temporal.ApplicationErrorOptions{NonRetryable: !retry})
	}
}

// keepAlive sends five heartbeats within their timeout, and ends the context when the worker stops.
// That shows only that the worker lives. The engine itself fails a pull that makes no progress.
func keepAlive(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	every := max(activity.GetInfo(parent).HeartbeatTimeout/5, time.Second)
	go func() {
		defer cancel()
		for {
			select {
			case <-time.After(every):
				activity.RecordHeartbeat(parent)
			case <-activity.GetWorkerStopChannel(parent):
				return
			case <-ctx.Done():
				return
			}
		}
	}()
	return ctx, cancel
}
