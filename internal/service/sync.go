package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/wait"
)

// GiveUpAfter is how long a command waits for a source that stays unreachable.
const GiveUpAfter = 30 * time.Second

// signalsAtOnce bounds the calls to Temporal that one Sync has under way.
const signalsAtOnce = 4

// Wait says how long a Sync waits. A zero value is no limit.
type Wait struct {
	Timeout time.Duration
	// GiveUp ends the wait for a table whose transient failures have gone on for this long.
	GiveUp time.Duration
}

// SyncResult is the outcome of a Sync. Times are Unix milliseconds.
type SyncResult struct {
	SourceID   string        `json:"sourceId"`
	StartedAt  int64         `json:"startedAt"`
	FinishedAt int64         `json:"finishedAt"`
	PerTable   []TableResult `json:"perTable"`
}

// TableResult is one table's part in a SyncResult.
type TableResult struct {
	Table string `json:"table"`
	// RowsPulled counts the rows that arrived new or changed.
	RowsPulled   int64   `json:"rowsPulled"`
	RowsDeleted  int64   `json:"rowsDeleted"`
	RowsSetAside int64   `json:"rowsSetAside,omitempty"`
	CursorBefore *string `json:"cursorBefore"`
	CursorAfter  *string `json:"cursorAfter"`
	// MorePagesAvailable is set unless a pass that began after the call has ended.
	MorePagesAvailable bool `json:"morePagesAvailable"`
	Paused             bool `json:"paused,omitempty"`
	// Stopped is set for a discovered table that was found to be gone during the call, or was skipped.
	Stopped bool   `json:"stopped,omitempty"`
	Error   string `json:"error,omitempty"`
}

// SyncAll syncs every table, after looking for new ones where the source's list applies.
func (s *Service) SyncAll(ctx context.Context, limits Wait) (SyncResult, error) {
	started := time.Now()
	ctx, cancel := s.waiting(ctx, limits)
	defer cancel()
	unlisted, err := s.discoverForSync(ctx, started, limits.GiveUp)
	if err != nil {
		return SyncResult{}, err
	}
	var auditing sync.WaitGroup
	defer auditing.Wait()
	auditing.Go(func() { s.catalog.Audit(ctx, true) })
	result, err := s.sync(ctx, s.catalog.Tables(), started, limits.GiveUp)
	if skipped := s.catalog.OnlySkipped(); len(skipped) > 0 {
		result.PerTable = nil
		for _, table := range skipped {
			result.PerTable = append(result.PerTable, TableResult{Table: table.Name(), MorePagesAvailable: true, Error: table.Skipped})
		}
	}
	// The tables on record each report a source that is away. A pattern that has none must do so itself.
	if unlisted != nil {
		for _, pattern := range s.unresolvedPatterns() {
			result.PerTable = append(result.PerTable, TableResult{Table: pattern, MorePagesAvailable: true, Error: unlisted.Error()})
		}
	}
	return result, err
}

// SyncTable syncs one table.
func (s *Service) SyncTable(ctx context.Context, name string, limits Wait) (SyncResult, error) {
	// A server has looked for tables already. A command has not, and a pattern may define this one.
	if s.oneShot() {
		if _, err := s.discoverForSync(ctx, time.Now(), limits.GiveUp); err != nil {
			return SyncResult{}, err
		}
	}
	table, err := s.catalog.Find(name)
	if err != nil {
		return SyncResult{}, err
	}
	if table.Paused {
		return SyncResult{}, fmt.Errorf("table %q %w", name, ErrPaused)
	}
	ctx, cancel := s.waiting(ctx, limits)
	defer cancel()
	return s.sync(ctx, []replica.Table{table}, time.Now(), limits.GiveUp)
}

func (s *Service) waiting(ctx context.Context, limits Wait) (context.Context, context.CancelFunc) {
	if limits.Timeout == 0 {
		return s.bound(ctx)
	}
	ctx, release := s.bound(ctx)
	ctx, cancel := context.WithTimeout(ctx, limits.Timeout)
	return ctx, func() {
		cancel()
		release()
	}
}

func (s *Service) sync(ctx context.Context, tables []replica.Table, started time.Time, giveUp time.Duration) (SyncResult, error) {
	result := SyncResult{SourceID: s.Config().SourceID, StartedAt: started.UnixMilli(), PerTable: make([]TableResult, len(tables))}
	names := make([]string, len(tables))
	before := make([]status.Totals, len(tables))
	for i, table := range tables {
		names[i], before[i] = table.Name(), s.reporter.Totals(table)
	}
	sending := wait.NewQueue(signalsAtOnce)
	receivers := s.scheduler.Want(names)
	asked := map[string]context.Context{}
	for _, receiver := range receivers {
		if asked[receiver] == nil {
			asked[receiver] = s.ask(ctx, receiver, sending)
		}
	}
	// A member that was up to date may fall behind while the call waits for another.
	fellBehind := func(r TableResult) bool { return !r.MorePagesAvailable && s.scheduler.Progress(r.Table).Behind }
	for again := true; again; again = slices.ContainsFunc(result.PerTable, fellBehind) {
		var waits sync.WaitGroup
		for i, table := range tables {
			waits.Go(func() { result.PerTable[i] = s.awaitPass(asked[receivers[i]], table, before[i], started, giveUp) })
		}
		waits.Wait()
	}
	result.FinishedAt = time.Now().UnixMilli()
	return result, context.Cause(s.stopping)
}

// unsent is why a sync signal has not arrived.
type unsent struct{ error }

// ask signals sync in the background, so that a short timeout cannot keep the signal from going out. If that fails, the
// returned context ends with unsent.
func (s *Service) ask(ctx context.Context, table string, sending wait.Queue) context.Context {
	ctx, fail := context.WithCancelCause(ctx)
	go func() {
		_ = sending.Enter(context.Background())
		defer sending.Leave()
		if err := s.signal(s.stopping, table, signalSync); err != nil {
			fail(unsent{err})
		}
		s.engine.Hurry(table)
	}()
	return ctx
}

// stoppedResult completes the result of a table that is no longer replicated. For a discovered one that is no failure.
func (s *Service) stoppedResult(result TableResult, cause error) TableResult {
	table, _ := s.catalog.Replica().Table(result.Table)
	result.Stopped = table.Origin == replica.FromDiscovery && !table.Removed
	if !result.Stopped {
		result.Error = cause.Error()
	}
	return result
}

const errPausedMember = "it is paused, and so is behind the other tables of its source; resume it, remove it, or set consistent: false on it"

// awaitPass waits for a pass that began after started to end, or to fail for good.
func (s *Service) awaitPass(ctx context.Context, table replica.Table, before status.Totals, started time.Time, giveUp time.Duration) TableResult {
	result := TableResult{Table: table.Name(), CursorBefore: table.Cursor}
	now, err := s.await(ctx, table.Name(), started, giveUp, progress.Passed)
	if err != nil {
		return s.stoppedResult(result, err)
	}
	after := s.reporter.Totals(table)
	result.RowsPulled = after.Upserted - before.Upserted
	result.RowsDeleted = after.Deleted - before.Deleted
	result.RowsSetAside = after.SetAside - before.SetAside
	result.CursorAfter = now.table.Cursor
	result.Paused = now.table.Paused
	result.MorePagesAvailable = !now.Passed(started)
	var lost unsent
	switch {
	case s.catalog.Replica().Damage() != nil:
		result.Error = s.catalog.Replica().Damage().Error()
	case !result.MorePagesAvailable || now.table.Optional():
	case result.Paused && s.catalog.IsMember(now.table) && now.table.Ready:
		result.Error = errPausedMember
	case result.Paused:
	case errors.As(context.Cause(ctx), &lost):
		result.Error = lost.Error()
	case now.Failure != nil:
		result.Error = now.Failure.Error()
	}
	return result
}
