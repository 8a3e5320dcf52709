package replicate

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

// Outcome is what has come of a pull.
type Outcome int

// The outcomes.
const (
	// NothingStaged is a page that changes no row and so was written at once, or no page at all.
	NothingStaged Outcome = iota
	// PageStaged is a page that waits for Upsert.
	PageStaged
	// PullAgain says that nothing was pulled: wait for the writes under way, and try again.
	PullAgain
	TablePaused
	TableRemoved
)

// Pulled is the result of Pull.
type Pulled struct {
	Outcome Outcome
	// Token names the staged page, or else the replica's checkpoint.
	Token  string
	Cursor *string
	// LogPosition is set while the log serves the table.
	LogPosition string
	Rows        int
	// LastPass is when the last pass on record ended, unless it has failed.
	LastPass time.Time
	// Reason is set unless NothingDue is.
	Reason     plan.Reason
	NothingDue bool
	// Began and Done are set for the first and the last page of a pass, and both if there is none. Next comes with Done.
	Began, Done bool
	Next        scheduler.Answer
	// Quiet is set after a quick pass that found nothing, in a replica with many tables.
	Quiet bool

	staged *delivery
}

const (
	// With up to manyTables, polls cost little, and each stays a full activity that the web UI shows as it runs.
	manyTables = 20
	quickPull  = 200 * time.Millisecond
)

// Pull does what is due for a table's unit, if its workflow leads that. It stages the page that follows the checkpoint
// named from, or else the replica's. asked says that the workflow has had a sync signal.
func (e *Engine) Pull(ctx context.Context, name, from string, asked bool) (pulled Pulled, err error) {
	call := e.Units.Enter(name)
	if call == nil {
		return e.complete(Pulled{Outcome: TableRemoved}, name), nil
	}
	defer call.Leave()
	w := workOf(call.Unit)
	pulled = nothingDue
	if call.CheckIn(asked) {
		pulled, err = w.unlessStalled(ctx, func(ctx context.Context) (Pulled, error) { return w.pull(ctx, name, from) })
		pulled.Quiet = w.quiet.Load() && e.Units.Size() > manyTables
	}
	if err != nil {
		return Pulled{}, withRetry(err, call, name)
	}
	if pulled.Done {
		pulled.Next = call.Answer(pulled.staged.ending())
	}
	switch pulled.Next.Reason {
	case plan.Paused:
		if pulled.Outcome == NothingStaged {
			pulled.Outcome = TablePaused
		}
	case plan.Asleep:
		w.unsubscribe(errors.New("it sleeps"))
	}
	return e.complete(pulled, name), nil
}

var nothingDue = Pulled{NothingDue: true, Began: true, Done: true}

// complete adds what the table's record says.
func (e *Engine) complete(pulled Pulled, name string) Pulled {
	table, _ := e.replica.Table(name)
	pulled.Token = table.Token
	pulled.Cursor = table.Cursor
	if table.LastRun != 0 && table.Error == "" {
		pulled.LastPass = time.UnixMilli(table.LastRun)
	}
	if pulled.staged != nil {
		page := pulled.staged.own
		pulled.Token = page.To
		if page.End != nil {
			pulled.Cursor = page.End.Cursor
		}
	}
	return pulled
}

// pull takes the unit's turn, and one step.
func (w *work) pull(ctx context.Context, name, from string) (Pulled, error) {
	tried := time.Now()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if w.turn.take(ctx, cancel) != nil {
		return Pulled{Outcome: PullAgain}, nil
	}
	defer w.turn.release(ctx)
	w.hurried.Store(false)

	step, attempt, isNew := w.unit.Begin()
	if step.Apply {
		return w.applyLog(ctx, step), nil
	}
	if attempt == nil {
		return nothingDue, nil
	}
	w.source(attempt.Tables[0].SourceID).used.Store(true)
	if isNew {
		w.reading.Store(nil)
		w.subscribe(ctx, attempt)
	}
	read := &delivery{attempt: attempt, reason: attempt.Reason, release: func() {}}
	var err error
	switch first := attempt.Tables[0]; {
	case first.Apart:
		err = w.copyApart(ctx, read)
	case first.Definition.IsConsistent():
		err = w.readRound(ctx, read, name)
	default:
		err = w.readPage(ctx, read, from)
	}
	if ctx.Err() == nil {
		w.cutOff.Store(0)
	}
	if err == nil {
		return w.stageOrWrite(ctx, read, tried)
	}
	return w.pullFailed(ctx, read, tried, err)
}

// stageOrWrite spares what changes no row its UpsertPage.
func (w *work) stageOrWrite(ctx context.Context, read *delivery, tried time.Time) (Pulled, error) {
	pulled := Pulled{Rows: read.rows, Reason: read.reason, Began: read.began, Done: read.findings != nil}
	w.quiet.Store(pulled.Began && pulled.Done && !read.mustStage && time.Since(tried) < quickPull && w.subscriber.Load() == nil)
	var err error
	if read.mustStage {
		pulled.Outcome = PageStaged
		pulled.staged = read
		err = w.stage.add(ctx, read)
	} else {
		defer read.release()
		_, err = w.write(ctx, read)
	}
	if err != nil {
		return w.pullFailed(ctx, read, tried, err)
	}
	return pulled, nil
}

// Reading is how far the pass under way has come.
type Reading struct {
	Table string
	// Rows counts those that the pass has read of that table. Total estimates them for a copy, and may be 0.
	Rows, Total int64
}

// Reading describes the pass of a table's unit.
func (e *Engine) Reading(name string) Reading {
	if u := e.Units.Of(name); u != nil {
		if reading := workOf(u).reading.Load(); reading != nil {
			return *reading
		}
	}
	return Reading{Table: name}
}

// pullPage is pull.Next, with what it has taken of the source.
func (w *work) pullPage(ctx context.Context, request pull.Request) (pull.Result, source.Usage, error) {
	started := time.Now()
	ctx, meter := source.WithMeter(ctx)
	result, err := pull.Next(ctx, request)
	if err == nil && result.Page != nil {
		w.Reporter.Pulled(request.Table, result, started)
		reading := Reading{Table: request.Table.Name(), Rows: int64(result.Count)}
		if result.Copy {
			reading.Total = result.Total
		}
		if before := w.reading.Load(); before != nil && before.Table == reading.Table {
			reading.Rows += before.Rows
		}
		w.reading.Store(&reading)
	}
	return result, meter.Usage(), err
}
