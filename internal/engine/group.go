package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// The tables of a source that are consistent form its group. A pull by any member's workflow runs a round for them all
// (round.go), and its UpsertPage publishes that. rota.go says which pull does.

// roundAttempts is how often one pull tries, where migrations keep spoiling the snapshot.
const roundAttempts = 3

func (e *Engine) isMember(table replica.Table) bool {
	return !table.Stopped && e.Config().IsConsistent(table.Definition)
}

func (e *Engine) members(sourceID string) []replica.Table {
	return slices.DeleteFunc(e.Tables(), func(t replica.Table) bool { return t.SourceID != sourceID || !e.isMember(t) })
}

// IsReady reports whether a table has its first copy, and if it is consistent, stands at its group's instant.
func (e *Engine) IsReady(table replica.Table) bool {
	return table.Ready && (table.Instant != 0 || !e.isMember(table))
}

// pullMember is Pull for a member of a group.
func (e *Engine) pullMember(ctx context.Context, table replica.Table) (Pulled, error) {
	if !table.Active() {
		return inactive(table), nil
	}
	members := e.members(table.SourceID)
	wanted := slices.ContainsFunc(members, e.isWanted)
	if e.onDemand && !wanted {
		return standBy(table, Schedule{Sleep: true}), nil
	}
	rota := &e.sourceStateOf(table.SourceID).rota
	if !rota.enter(table.ID, members, wanted) {
		return standBy(table, rota.standBy(table.ID, e.bystanderInterval(table))), nil
	}
	defer rota.leave(table.ID)
	tried := time.Now()
	roundCtx, cancel := context.WithCancel(ctx)
	defer cancel()

	pulled, err := e.advanceGroup(roundCtx, cancel, table, members, rota)
	if err == nil {
		return pulled, ctx.Err()
	}
	var blamed memberError
	explained := errors.As(err, &blamed) && e.explainedBySource(roundCtx, blamed.table, blamed.error)
	if explained || roundCtx.Err() != nil || errors.Is(err, replica.ErrStale) {
		return Pulled{Outcome: PullAgain}, ctx.Err()
	}
	return Pulled{}, e.failGroup(ctx, table, tried, err)
}

// advanceGroup takes every member's turn, so that a command to any of them cancels its work.
func (e *Engine) advanceGroup(ctx context.Context, cancel context.CancelFunc, table replica.Table, members []replica.Table, rota *rota) (Pulled, error) {
	for _, member := range members {
		state := e.stateOf(member)
		if err := state.turn.take(ctx, cancel); err != nil {
			return Pulled{}, err
		}
		defer state.turn.release()
		state.activity.notePull()
	}
	// The last round's UpsertPage may not have come yet. It reports any failure.
	if last := rota.lastRound(); last != nil {
		_, _ = last.publish(ctx)
	}
	if s := e.applying(table); s != nil {
		pulled := e.applyLog(ctx, table, s)
		if pulled.Done {
			pulled.Next = rota.end(table.ID, pulled.Next)
		}
		return pulled, nil
	}
	r, err := e.readRound(ctx, table, members)
	if err != nil {
		return Pulled{}, err
	}
	return e.stageOrPublish(ctx, table, r, rota)
}

func (e *Engine) readRound(ctx context.Context, table replica.Table, members []replica.Table) (*round, error) {
	for attempt := 1; ; attempt++ {
		r, err := e.newRound(table.SourceID, members)
		if err != nil {
			return nil, err
		}
		// The member that failed last goes first, so that the others hold back nothing more in vain.
		slices.SortStableFunc(r.members, func(a, b *member) int { return len(b.Error) - len(a.Error) })
		e.subscribe(ctx, table)
		err = r.read(ctx)
		if !errors.Is(err, source.ErrSnapshotLost) || attempt == roundAttempts {
			return r, err
		}
	}
}

// newRound fails unless the group still has the given members, and none is paused.
func (e *Engine) newRound(sourceID string, expected []replica.Table) (*round, error) {
	e.switching.RLock()
	defer e.switching.RUnlock()
	tables := e.members(sourceID)
	if len(tables) == 0 || !slices.Equal(idsOf(tables), idsOf(expected)) {
		return nil, replica.ErrStale
	}
	r := &round{engine: e}
	for _, table := range tables {
		m := &member{Table: table, state: e.stateOf(table)}
		if table.Paused {
			return nil, m.blame(errMemberPaused)
		}
		var err error
		r.link, m.definition, err = e.Resolve(table.Definition)
		if err != nil {
			return nil, m.blame(err)
		}
		r.members = append(r.members, m)
	}
	return r, nil
}

var errMemberPaused = source.Lasting("resume it, or take it out with remove", "it is paused")

func idsOf(tables []replica.Table) []int64 {
	ids := make([]int64, len(tables))
	for i, table := range tables {
		ids[i] = table.ID
	}
	return ids
}

// stageOrPublish stages a round as the page of the member whose workflow has run it. One that changes no row is
// published at once.
func (e *Engine) stageOrPublish(ctx context.Context, table replica.Table, r *round, rota *rota) (Pulled, error) {
	own := slices.IndexFunc(r.members, func(m *member) bool { return m.ID == table.ID })
	if own < 0 {
		return Pulled{}, replica.ErrStale
	}
	closing := r.members[own].closing
	pulled := Pulled{Outcome: PageWritten, Token: closing.To, Cursor: closing.End.Cursor, Began: true, Done: true}
	next := e.planNextRound(r)
	if r.changesRows() {
		pulled.Outcome = PageStaged
		stage := e.stateOf(table).stage
		stage.clear()
		stage.add(pull.Result{Page: closing, Release: func() {}}, func(ctx context.Context) (replica.Written, error) {
			written, err := r.publish(ctx)
			if err != nil {
				return replica.Written{}, err
			}
			return written[own], nil
		})
	} else if _, err := r.publish(ctx); err != nil {
		return Pulled{}, err
	}
	pulled.Next = rota.finish(table.ID, r, next)
	return pulled, nil
}

// failGroup fails every member, since they all stand still. Only the one at fault has the error on its record.
// It returns the failure of the member whose workflow has run the round.
func (e *Engine) failGroup(ctx context.Context, runner replica.Table, tried time.Time, cause error) error {
	blamed := memberError{error: cause}
	errors.As(cause, &blamed)
	next := e.sourceStateOf(runner.SourceID).rota.end(runner.ID, e.schedule(runner))
	held := &Failure{Cause: cause, Lasting: IsLasting(cause), Next: next}
	if blamed.table != "" {
		held.Cause = fmt.Errorf("the consistent group stands still for %q: %w", blamed.table, blamed.error)
	}
	own := held
	for _, table := range e.members(runner.SourceID) {
		switch {
		case table.Paused:
		case table.Name() == blamed.table || blamed.table == "" && table.ID == runner.ID:
			failure := &Failure{Cause: blamed.error, Lasting: held.Lasting, Next: next}
			e.recordFailure(ctx, table, tried, failure)
			if table.ID == runner.ID {
				own = failure
			}
		default:
			_ = e.stateOf(table).noteFailure(held, tried)
		}
	}
	return own
}

// Group is where a consistent group stands.
type Group struct {
	SourceID string   `json:"source_id"`
	Tables   []string `json:"tables"`
	// InstantTS is when the snapshot was taken that readers see, in Unix milliseconds. It is nil before the first round.
	InstantTS *int64 `json:"instant_ts"`
	// HeldBy names the members that are paused or have failed, and so hold the group still.
	HeldBy []string `json:"held_by"`
}

// Groups describes every consistent group.
func (e *Engine) Groups() []Group {
	groups := []Group{}
	for _, table := range e.Tables() {
		if !e.isMember(table) {
			continue
		}
		at := slices.IndexFunc(groups, func(g Group) bool { return g.SourceID == table.SourceID })
		if at < 0 {
			at = len(groups)
			groups = append(groups, Group{SourceID: table.SourceID, HeldBy: []string{}})
		}
		group := &groups[at]
		group.Tables = append(group.Tables, table.Name())
		if table.Instant != 0 && (group.InstantTS == nil || *group.InstantTS < table.Instant) {
			group.InstantTS = new(table.Instant)
		}
		if table.Paused || table.Error != "" {
			group.HeldBy = append(group.HeldBy, table.Name())
		}
	}
	return groups
}
