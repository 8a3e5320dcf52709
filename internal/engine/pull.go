package engine

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
)

// Pulled is the outcome of Pull.
type Pulled struct {
	Removed, Paused bool
	// Stale says that nothing was pulled: wait for the writes under way, and pull again.
	Stale bool

	// Staged is set when Token names a page to pass to Upsert. Otherwise it names the replica's checkpoint.
	Staged bool
	Token  string
	Cursor *string
	Rows   int
	// Began and Done are set for the first and the last page of a pass. Next comes with Done.
	Began, Done bool
	Next        Schedule
	// Quiet is set for a quick pass that found nothing, in a replica with many tables.
	Quiet bool
}

// Pull stages the page that follows the checkpoint named from. If neither the replica nor a staged page has that
// checkpoint, it goes on from the replica's. A page that changes no row is written at once.
func (e *Engine) Pull(ctx context.Context, name, from string) (Pulled, error) {
	table, _ := e.replica.Table(name)
	if table.ID == 0 {
		return Pulled{Removed: true}, nil
	}
	tried := time.Now()
	pullCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	// An earlier attempt that Temporal has given up on may still be running.
	t := e.track(table, func(t *tracker) {
		if t.cancelPull != nil {
			t.cancelPull()
		}
		t.cancelPull = cancel
	})
	select {
	case t.pulling <- struct{}{}:
		defer func() { <-t.pulling }()
	case <-pullCtx.Done():
		return Pulled{Stale: true}, ctx.Err()
	}
	pulled, err := e.pull(pullCtx, table, t, from)
	switch {
	case err == nil:
		return pulled, nil
	case pullCtx.Err() != nil || errors.Is(err, pull.ErrWait) || errors.Is(err, replica.ErrStale):
		return Pulled{Stale: true}, ctx.Err()
	default:
		t.spool.Close()
		if e.explainedBySource(pullCtx, name, err) || pullCtx.Err() != nil {
			return Pulled{Stale: true}, ctx.Err()
		}
		return Pulled{}, e.fail(ctx, table, tried, err)
	}
}

func (e *Engine) pull(ctx context.Context, table replica.Table, t *tracker, from string) (Pulled, error) {
	if err := e.giveWay(ctx, table, from); err != nil {
		return Pulled{}, err
	}
	request := pull.Request{Replica: e.replica, Budget: e.budget, Spool: &t.spool}
	e.track(table, func(t *tracker) {
		at := t.findStaged(from)
		if t.dropStaged(at + 1); at >= 0 {
			request.After = t.staged[at].Page
		}
	})
	// A page leaves the stage after its commit, so the record is read second.
	table, setup := e.recordAndSetup(table.Name())
	if table.ID == 0 || !table.Active() {
		t.spool.Close()
		return Pulled{Removed: !table.Paused || table.Stopped, Paused: table.Paused, Token: table.Token, Cursor: table.Cursor}, nil
	}
	var err error
	if request.Table = table; table.Token == from {
		request.After = nil
	}
	if request.Link, request.Table.Definition, err = setup.links.Resolve(setup.config, table.Definition); err != nil {
		return Pulled{}, err
	}
	request.Recheck = e.recheckPolicy(table)
	started := time.Now()
	var unwanted, copying bool
	e.track(table, func(t *tracker) {
		t.sleeping, unwanted, copying = false, e.onDemand && !t.fresh.Before(t.wanted), t.copying
	})
	if unwanted {
		return Pulled{Token: table.Token, Cursor: table.Cursor, Began: true, Done: true, Next: Schedule{Sleep: true}}, nil
	}
	if copying && e.crowded() {
		defer takeLongSlices()()
	}
	result, err := pull.Next(ctx, request)
	if err != nil {
		return Pulled{}, err
	}
	e.notePull(table, result, started)

	page := result.Page
	pulled := Pulled{Token: page.To, Cursor: table.Cursor, Rows: result.Count, Began: result.Began, Done: page.End != nil}
	if pulled.Done {
		pulled.Cursor = page.End.Cursor
	}
	if pulled.Staged = request.After != nil || page.ChangesRows(); pulled.Staged {
		e.track(table, func(t *tracker) { e.stage(t, result) })
	} else {
		defer result.Release()
		if _, err := e.commit(ctx, table, page); err != nil {
			return Pulled{}, err
		}
	}
	if pulled.Done {
		pulled.Next = e.planNext(table, result)
		pulled.Quiet = pulled.Began && !pulled.Staged && e.quiet(time.Since(started))
	}
	return pulled, nil
}

func (e *Engine) notePull(table replica.Table, result pull.Result, started time.Time) {
	var news []string
	e.track(table, func(t *tracker) {
		if result.Began || !t.inPass {
			t.inPass, t.began, t.rateFrom, t.rateRows, t.passWrote = true, time.Time{}, started, 0, replica.Written{}
			if !result.Began && table.Target() != nil {
				t.rateRows = table.Target().Rows
			}
		}
		if result.Began {
			if !slices.Equal(t.warnings, result.Warnings) {
				news = result.Warnings
			}
			t.began, t.warnings = started, result.Warnings
		}
		t.copying, t.total = result.Copy, result.Total
	})
	for _, warning := range news {
		e.log.Warn(warning, "table", table.Name())
	}
}
