package mysql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// TRUNCATE, EXCHANGE PARTITION and RENAME can put other rows under a snapshot, and leave no sign that SELECT may see.
// So a snapshot holds the metadata lock of every table that it reads, from before its first row until its end.
//
// That stops no plain write. But a migration or LOCK TABLES waits for the lock, and all the application's queries on that
// table then wait behind the migration. So a second connection keeps asking for the same locks, which are refused only
// while there is such a queue. The snapshot then gives way.

const (
	lockWaitTimeout = 1205
	// holdLocksBriefly has the server end the snapshot of a process that hangs or is cut off. The time is no shorter than
	// the server's default for a send that is stuck, as rows may still be on their way over a narrow link.
	// It also shortens the wait for a lock, during which the locks that came before are held.
	holdLocksBriefly = "SET wait_timeout = 60, lock_wait_timeout = 1"
	restoreTimeouts  = "SET wait_timeout = DEFAULT, lock_wait_timeout = 2"
)

var errGaveWay = fmt.Errorf("%w, or was about to be: the round gave way to a migration or to LOCK TABLES", source.ErrSnapshotLost)

// lockAll writes one statement that takes the locks and reads no row. The server opens all of a statement's tables before
// it runs any part of it. NOW() keeps it from the query cache, which would answer with no lock.
func lockAll(selections []source.Query) string {
	parts := make([]string, len(selections))
	for i, selection := range selections {
		selection.Where = "FALSE AND " + cmp.Or(selection.Where, "TRUE")
		parts[i] = selection.SQL("NOW()")
	}
	return strings.Join(parts, " UNION ALL ")
}

// tryLockAll is lockAll with next to no wait. MySQL has no such option for locks, so the statement's time is limited instead.
func (v version) tryLockAll(selections []source.Query) string {
	if v.is("MariaDB") {
		return "SET STATEMENT lock_wait_timeout = 0 FOR " + lockAll(selections)
	}
	return fmt.Sprintf("SELECT /*+ MAX_EXECUTION_TIME(%d) */%s", 50+len(selections)/3, strings.TrimPrefix(lockAll(selections), "SELECT"))
}

// eachRefused finds, by halves, the selections whose locks the server refuses. It stops at the first error from each.
// Only the refusal of one alone counts, since a busy server may run out of time while it opens many tables.
func (s *Source) eachRefused(selections []source.Query, run func(sql string) error, each func(source.Query, error) error) error {
	if len(selections) == 0 {
		return nil
	}
	sql := s.version.Load().tryLockAll(selections)
	err := run(sql)
	// A busy server may run out of time with no lock in the way.
	if len(selections) == 1 && errors.Is(err, source.ErrTimedOut) {
		err = run(sql)
	}
	switch {
	case err == nil:
		return nil
	case !source.IsPermanent(err) && !errors.Is(err, source.ErrTimedOut) && !errors.Is(err, errLocked):
		return err
	case len(selections) == 1:
		return each(selections[0], err)
	}
	half := len(selections) / 2
	if err := s.eachRefused(selections[:half], run, each); err != nil {
		return err
	}
	return s.eachRefused(selections[half:], run, each)
}

func (s *Source) runner(ctx context.Context) func(sql string) error {
	return func(sql string) error {
		_, err := s.strings(ctx, sql)
		return err
	}
}

// blame names the tables that have kept a snapshot from taking its locks. If no table is at fault, the server has no
// snapshots to give, or else a lock has gone meanwhile.
func (s *Source) blame(ctx context.Context, selections []source.Query, cause error) error {
	var tables []string
	err := s.eachRefused(selections, s.runner(ctx), func(selection source.Query, _ error) error {
		tables = append(tables, selection.Table)
		return nil
	})
	switch code, reason := source.CodeOf(cause); {
	case err != nil:
		return err
	case len(tables) > 0:
		return source.TablesError{Tables: tables, Err: cause}
	case code == source.Refused:
		return source.NoSnapshotError("the server refuses a snapshot (" + reason + ")")
	default:
		return fmt.Errorf("%w (%w)", errGaveWay, cause)
	}
}

func (t *transaction) CheckWaiters(ctx context.Context) (err error) {
	t.showLife(ctx)
	err = source.NoSnapshotError("the account may open no second connection, with which a round would see that a migration waits for it")
	t.source.withIdleOrSpare(ctx, func(conn *connection) { err = t.findQueue(ctx, conn) })
	return err
}

func (t *transaction) findQueue(ctx context.Context, conn *connection) error {
	s := t.source
	ctx, cancel := context.WithTimeout(ctx, source.Patience)
	defer cancel()
	run := func(sql string) error {
		if err := conn.query(ctx, "/* tideline */ "+sql, nil); err != nil {
			return s.explain(err)
		}
		return nil
	}
	err := s.eachRefused(t.selections, run, func(selection source.Query, _ error) error {
		return source.TablesError{Tables: []string{selection.Table}, Err: errGaveWay}
	})
	if errors.Is(err, source.ErrSnapshotLost) {
		return err
	}
	return nil
}

// showLife keeps the server from ending a snapshot whose round is at work in the replica.
func (t *transaction) showLife(ctx context.Context) {
	if !t.inUse.TryLock() {
		return
	}
	defer t.inUse.Unlock()
	ctx, cancel := context.WithTimeout(ctx, source.Patience)
	defer cancel()
	_ = t.resource.Value().query(ctx, "DO 0", nil) // If this fails, so does the next query.
}
