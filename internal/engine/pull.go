package engine

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
)

// Outcome is what has come of a pull.
type Outcome int

// The outcomes.
const (
	// PageWritten is a page that changes no row, and so was written at once.
	PageWritten Outcome = iota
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
	// Began and Done are set for the first and the last page of a pass. Next comes with Done.
	Began, Done bool
	Next        Schedule
	// Quiet is set for a quick pass that found nothing, in a replica with many tables.
	Quiet bool
}

const (
	// With up to manyTables, polls cost little, and each stays a full activity that the web UI shows as it runs.
	manyTables = 20
	quickPass  = 200 * time.Millisecond
)

// Pull stages the page that follows the checkpoint named from. If neither the replica nor a staged page has that
// checkpoint, it goes on from the replica's.
func (e *Engine) Pull(ctx context.Context, name, from string) (Pulled, error) {
	table, found := e.replica.Table(name)
	if !found {
		return Pulled{Outcome: TableRemoved}, nil
	}
	return e.pullOrStall(ctx, table, func(ctx context.Context) (Pulled, error) {
		if e.isMember(table) {
			return e.pullMember(ctx, table)
		}
		return e.pullAlone(ctx, table, from)
	})
}

// pullAlone is Pull for a table that is in no group.
func (e *Engine) pullAlone(ctx context.Context, table replica.Table, from string) (Pulled, error) {
	name := table.Name()
	tried := time.Now()
	state := e.stateOf(table)
	pullCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	if err := state.turn.take(pullCtx, cancel); err != nil {
		return Pulled{Outcome: PullAgain}, ctx.Err()
	}
	defer state.turn.release()

	pulled, err := e.pull(pullCtx, name, state, from)
	if err == nil {
		return pulled, nil
	}
	if pullCtx.Err() != nil || errors.Is(err, pull.ErrWait) || errors.Is(err, replica.ErrStale) {
		return Pulled{Outcome: PullAgain}, ctx.Err()
	}
	state.turn.spool.Close()
	if e.explainedBySource(pullCtx, name, err) || pullCtx.Err() != nil {
		return Pulled{Outcome: PullAgain}, ctx.Err()
	}
	return Pulled{}, e.fail(ctx, table, tried, err)
}

// pull does Pull's work, for a caller that holds the table's turn.
func (e *Engine) pull(ctx context.Context, name string, state *tableState, from string) (Pulled, error) {
	// A page leaves the stage after its commit, so the record is read second.
	after := state.stage.rewindTo(from)
	table, setup := e.recordAndSetup(name)
	if table.ID == 0 || !table.Active() {
		state.turn.spool.Close()
		return inactive(table), nil
	}
	if table.Token == from {
		after = nil
	}
	link, definition, err := setup.links.Resolve(setup.config, table.Definition)
	if err != nil {
		return Pulled{}, err
	}
	// A reload has just made it a member.
	if definition.IsConsistent() {
		return Pulled{Outcome: PullAgain}, nil
	}
	state.activity.notePull()
	if e.onDemand && !e.isWanted(table) {
		return standBy(table, Schedule{Sleep: true}), nil
	}
	if s := e.applying(table); s != nil {
		return e.applyLog(ctx, table, s), nil
	}
	if !state.progress.inPass() {
		e.subscribe(ctx, table)
	}

	request := pull.Request{
		Replica: e.replica,
		Link:    link,
		Budget:  e.budget,
		Spool:   &state.turn.spool,
		Table:   table,
		After:   after,
		Recheck: e.recheckPolicy(table),
	}
	request.Table.Definition = definition
	started := time.Now()
	result, err := e.pullMetered(ctx, request)
	if err != nil {
		return Pulled{}, err
	}
	for _, warning := range state.progress.notePull(table, result, started) {
		e.log.Warn(warning, "table", table.Name())
	}

	outcome, err := e.stageOrWrite(ctx, table, result, after)
	if err != nil {
		return Pulled{}, err
	}
	pulled := Pulled{
		Outcome: outcome,
		Token:   result.Page.To,
		Cursor:  table.Cursor,
		Rows:    result.Count,
		Began:   result.Began,
	}
	if end := result.Page.End; end != nil {
		pulled.Done = true
		pulled.Cursor = end.Cursor
		pulled.Next = e.planNext(table, result, end.Began)
		pulled.Quiet = result.Began && outcome == PageWritten && time.Since(started) < quickPass && e.hasManyTables() &&
			definition.Publication == ""
	}
	return pulled, nil
}

// isWanted reports whether someone waits for a pass that the table has not made yet.
func (e *Engine) isWanted(table replica.Table) bool {
	state := e.stateOf(table)
	return !table.Paused && state.progress.snapshot().Fresh.Before(state.activity.wantedSince())
}

// standBy ends a pass that has nothing to do.
func standBy(table replica.Table, next Schedule) Pulled {
	return Pulled{Token: table.Token, Cursor: table.Cursor, Began: true, Done: true, Next: next}
}

func inactive(table replica.Table) Pulled {
	pulled := Pulled{Outcome: TableRemoved, Token: table.Token, Cursor: table.Cursor}
	if table.Paused && !table.Stopped {
		pulled.Outcome = TablePaused
	}
	return pulled
}

// stageOrWrite spares a page that changes no row its UpsertPage, unless it must wait for an earlier page.
func (e *Engine) stageOrWrite(ctx context.Context, table replica.Table, result pull.Result, after *replica.Page) (Outcome, error) {
	if result.Page.ChangesRows() || after != nil {
		e.stateOf(table).stage.add(result, func(ctx context.Context) (replica.Written, error) {
			return e.commit(ctx, table.Name(), result.Page)
		})
		return PageStaged, nil
	}
	defer result.Release()
	_, err := e.commit(ctx, table.Name(), result.Page)
	return PageWritten, err
}

func (e *Engine) hasManyTables() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.states) > manyTables
}
