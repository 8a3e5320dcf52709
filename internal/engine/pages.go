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
	table, _ = e.replica.Table(table.Name())
	if table.ID == 0 || !table.Active() {
		t.spool.Close()
		return Pulled{Removed: !table.Paused || table.Stopped, Paused: table.Paused, Token: table.Token, Cursor: table.Cursor}, nil
	}
	var err error
	if request.Table = table; table.Token == from {
		request.After = nil
	}
	if request.Link, request.Table.Definition, err = e.Resolve(table.Definition); err != nil {
		return Pulled{}, err
	}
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
	if pulled.Staged = request.After != nil || result.Count > 0 || len(page.Replaced) > 0; pulled.Staged {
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

// Upsert writes the staged page with the given token, after the pages before it. It returns replica.ErrStale if the
// page is lost, or no longer follows the checkpoint.
func (e *Engine) Upsert(ctx context.Context, name, token string) (replica.Written, error) {
	table, found := e.replica.Table(name)
	if !found {
		return replica.Written{}, replica.ErrStale
	}
	tried := time.Now()
	page, err := e.claim(ctx, table, token)
	if page == nil {
		// An earlier attempt may have written it.
		if now, _ := e.replica.Table(name); err == nil && now.Token != token {
			err = replica.ErrStale
		}
		return replica.Written{}, err
	}
	written, err := e.commit(ctx, table, page.Page)
	e.track(table, func(t *tracker) { t.unstage(page) })
	if err != nil && ctx.Err() == nil && !errors.Is(err, replica.ErrStale) {
		err = e.fail(ctx, table, tried, err)
	}
	return written, err
}

// claim takes a page once it is first in the chain. It returns nil if the page is not staged.
func (e *Engine) claim(ctx context.Context, table replica.Table, token string) (*stagedPage, error) {
	for {
		var claimed, first *stagedPage
		e.track(table, func(t *tracker) {
			switch at := t.findStaged(token); {
			case at == 0 && !t.staged[0].claimed:
				claimed, t.staged[0].claimed = t.staged[0], true
			case at >= 0:
				first = t.staged[0]
			}
		})
		if first == nil {
			return claimed, nil
		}
		select {
		case <-first.gone:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (e *Engine) commit(ctx context.Context, before replica.Table, page *replica.Page) (replica.Written, error) {
	before, _ = e.replica.Table(before.Name())
	if page.Parallel = !e.crowded(); !page.Parallel {
		defer takeLongSlices()()
	}
	written, err := e.replica.Commit(ctx, page)
	table, found := e.replica.Table(before.Name())
	if err != nil || !found {
		return written, err
	}
	var pass *Pass
	recovered := before.Error != "" && table.Error == ""
	e.update(table, func(t *tracker) {
		t.totals.Upserted, t.passWrote.Upserted = t.totals.Upserted+written.Upserted, t.passWrote.Upserted+written.Upserted
		t.totals.Deleted, t.passWrote.Deleted = t.totals.Deleted+written.Deleted, t.passWrote.Deleted+written.Deleted
		if page.End != nil || written.Upserted > 0 {
			recovered, t.failure = recovered || t.failure != nil, nil
		}
		if page.End != nil {
			pass = t.endPass()
		}
	})
	if recovered {
		e.log.Info("table recovered", "table", table.Name())
		e.publish(Event{Kind: Recovered, Table: table.Name()})
	}
	switch event := (Event{Kind: Committed, Table: table.Name(), Cursor: table.Cursor}); {
	case written.Swapped:
		event.Upserted, event.Rebuilt = table.Rows(), true
		e.publish(event)
	case table.Building == nil && written.Upserted+written.Deleted > 0:
		event.Upserted, event.Deleted = written.Upserted, written.Deleted
		e.publish(event)
	}
	if pass != nil && pass.Upserted+pass.Deleted > 0 {
		e.log.Info("table synced", "table", table.Name(), "upserted", pass.Upserted, "deleted", pass.Deleted, "rows", table.Rows(),
			"seconds", pass.Seconds)
		e.publish(Event{Kind: Synced, Table: table.Name(), Upserted: pass.Upserted, Deleted: pass.Deleted, Cursor: table.Cursor})
	}
	return written, nil
}

func (t *tracker) endPass() *Pass {
	pass := Pass{time.Now().UnixMilli(), time.Since(t.rateFrom).Round(100 * time.Microsecond).Seconds(), t.passWrote.Upserted, t.passWrote.Deleted}
	t.recent = append(t.recent[max(0, len(t.recent)+1-recentPasses):], pass)
	t.totals.Passes++
	t.totals.PassSeconds += pass.Seconds
	if !t.began.IsZero() {
		t.fresh = t.began
	}
	t.inPass, t.copying, t.began = false, false, time.Time{}
	return &pass
}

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
