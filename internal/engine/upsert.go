package engine

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
)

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
		t.totals.Add(written)
		t.passWrote.Add(written)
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
	if written.SetAside > 0 {
		e.log.Warn(asideWarning(table, table.Aside[len(table.Aside)-1]), "table", table.Name())
	}
	if written.Recovered > 0 {
		e.log.Warn(recoveredWarning(written.Recovered), "table", table.Name())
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
