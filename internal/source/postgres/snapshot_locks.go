package postgres

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// A table that is truncated after a snapshot reads as empty under it. So a table that keeps being truncated is pinned:
// it is locked before the snapshot is taken, which LOCK allows, and is released as soon as it has been read.
//
// Between queries, only two kinds of statement wait for a snapshot: a migration of a pinned table, and those that wait
// for all older snapshots, such as CREATE INDEX CONCURRENTLY. A snapshot gives way to both.

// pinning lists the statements that lock the pinned tables, and the names of those tables.
func pinning(selections []source.Query) (statements, tables []string) {
	// Once it holds a lock, it gives up long before the server would end the application's transaction for a deadlock.
	patience := "2s"
	for _, selection := range selections {
		if selection.Pinned {
			statements = append(statements, "SET LOCAL lock_timeout = '"+patience+"'", "LOCK "+strings.TrimSuffix(selection.From, " t")+" IN ACCESS SHARE MODE")
			tables = append(tables, selection.Table)
			patience = "200ms"
		}
	}
	if len(tables) == 0 {
		return nil, nil
	}
	return append([]string{"SAVEPOINT unpinned"}, statements...), tables
}

// Unpin rolls back to before the locks. The snapshot outlasts that, and the settings do not.
func (t *transaction) Unpin(ctx context.Context) error {
	if !t.pinned {
		return nil
	}
	statements := []string{"ROLLBACK TO unpinned", "SELECT FROM (SELECT " + settings + ") s", "SAVEPOINT unlocked"}
	if err := t.execute(ctx, statements, func(int, [][]byte) {}); err != nil {
		return t.explain(err)
	}
	return nil
}

// givesWayAfter is the age from which a snapshot gives way. A round that is shorter always succeeds.
const givesWayAfter = time.Second

var errGaveWay = fmt.Errorf("%w, or was about to be: the round gave way to a migration, such as CREATE INDEX CONCURRENTLY", source.ErrSnapshotLost)

// waiters has a row for each lock that is awaited because of this session, with the name of its table if it has one.
const waiters = `SELECT (SELECT n.nspname || '.' || c.relname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = l.relation)
	FROM pg_locks l WHERE NOT l.granted AND pg_backend_pid() = ANY (pg_blocking_pids(l.pid))`

// CheckWaiters waits for the query under way. A server that refuses to tell counts as one with no waiters.
func (t *transaction) CheckWaiters(ctx context.Context) (err error) {
	if time.Since(t.began) < givesWayAfter {
		return nil
	}
	var tables []string
	_ = t.execute(ctx, []string{waiters}, func(_ int, texts [][]byte) {
		err = errGaveWay
		if texts[0] != nil {
			tables = append(tables, string(texts[0]))
			err = source.TablesError{Tables: tables, Err: errGaveWay}
		}
	})
	return err
}
