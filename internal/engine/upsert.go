package engine

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/wait"
)

// Upsert writes the staged page with the given token, after the pages before it. It returns replica.ErrStale if the
// page is lost, or no longer follows the checkpoint.
func (e *Engine) Upsert(ctx context.Context, name, token string) (replica.Written, error) {
	table, found := e.replica.Table(name)
	if !found {
		return replica.Written{}, replica.ErrStale
	}
	tried := time.Now()
	ctx = wait.WithPulse(ctx, e.pulseOf(table))
	stage := e.stateOf(table).stage
	page, err := stage.claim(ctx, token)
	if err != nil {
		return replica.Written{}, err
	}
	if page == nil {
		return replica.Written{}, e.checkWritten(name, token)
	}
	written, err := page.write(ctx)
	stage.finish(page)
	switch {
	case err == nil || ctx.Err() != nil || errors.Is(err, replica.ErrStale):
		return written, err
	case e.isMember(table):
		return written, e.failGroup(ctx, table, tried, err)
	default:
		return written, e.fail(ctx, table, tried, err)
	}
}

// checkWritten tells a page that an earlier attempt has written from one that is lost.
func (e *Engine) checkWritten(name, token string) error {
	table, _ := e.replica.Table(name)
	if table.Token != token {
		return replica.ErrStale
	}
	return nil
}

func (e *Engine) commit(ctx context.Context, name string, page *replica.Page) (replica.Written, error) {
	before, _ := e.replica.Table(name)
	written, err := e.replica.Commit(ctx, page)
	if err == nil {
		e.report(before, page, written)
	}
	return written, err
}

// report tells the table's progress, the log and the listeners of a page that was written.
func (e *Engine) report(before replica.Table, page *replica.Page, written replica.Written) {
	table, _ := e.replica.Table(before.Name())
	pass, recovered := e.stateOf(table).progress.noteCommit(page, written)
	if recovered && !e.isMember(table) || before.Error != "" && table.Error == "" {
		e.log.Info("table recovered", "table", table.Name())
		e.publish(Event{Kind: Recovered, Table: table.Name()})
	}
	e.reportWritten(table, written)
	if pass != nil && pass.Upserted+pass.Deleted > 0 {
		e.reportPass(table, *pass)
	}
}

func (e *Engine) reportWritten(table replica.Table, written replica.Written) {
	if written.SetAside > 0 {
		e.log.Warn(asideWarning(table, table.Aside[len(table.Aside)-1]), "table", table.Name())
	}
	if written.Recovered > 0 {
		e.log.Warn(recoveredWarning(written.Recovered), "table", table.Name())
	}
	switch {
	case written.Swapped:
		e.publish(Event{Kind: Committed, Table: table.Name(), Cursor: table.Cursor, Upserted: table.Rows(), Rebuilt: true})
	case table.Building == nil && written.Upserted+written.Deleted > 0:
		e.publish(Event{
			Kind:     Committed,
			Table:    table.Name(),
			Cursor:   table.Cursor,
			Upserted: written.Upserted,
			Deleted:  written.Deleted,
		})
	}
}

func (e *Engine) reportPass(table replica.Table, pass Pass) {
	e.log.Info("table synced", "table", table.Name(), "upserted", pass.Upserted, "deleted", pass.Deleted, "rows", table.Rows(),
		"seconds", pass.Seconds)
	e.publish(Event{
		Kind:     Synced,
		Table:    table.Name(),
		Upserted: pass.Upserted,
		Deleted:  pass.Deleted,
		Cursor:   table.Cursor,
	})
}
