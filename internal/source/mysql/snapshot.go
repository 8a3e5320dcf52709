package mysql

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// transaction is a source.Snapshot. snapshot_locks.go says why it holds its tables' locks.
type transaction struct {
	source   *Source
	resource *puddle.Resource[*connection]
	// inUse is held while a statement runs.
	inUse sync.Mutex
	// spoilt is set once a statement has failed, which may have left a setting changed.
	spoilt bool
	// gaveWay is set once the connection has been closed for the sake of a migration.
	gaveWay atomic.Bool
	// stopLooking returns once that can no longer happen.
	stopLooking func()
}

// Snapshot implements source.Source. InnoDB takes it at the first read, and so under the locks.
func (s *Source) Snapshot(ctx context.Context, selections []source.Query) (source.Snapshot, error) {
	resource, err := s.acquire(ctx)
	if err != nil {
		return nil, s.explain(err)
	}
	t := &transaction{source: s, resource: resource, stopLooking: func() {}}
	lock := lockAll(selections)
	err = t.execute(ctx, freeLocksIfSilent, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", "START TRANSACTION", "SAVEPOINT unlocked", lock)
	if err != nil {
		t.Close()
		return nil, err
	}
	t.stopLooking = t.lookForQueue(lock)
	return t, nil
}

// Confirm has nothing to check, as each read that has succeeded was made under the locks.
func (t *transaction) Confirm(context.Context) error { return nil }

// Point is zero: only a global status would tell that nothing was committed, and it is not exact.
func (t *transaction) Point() source.Point { return source.Point{} }

func (t *transaction) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return t.source.read(ctx, t.session, query, each)
}

// session reads the rest of an unwanted result, since cancelling it would end the transaction.
func (t *transaction) session(ctx context.Context, r request, each func(int, [][]byte) error) error {
	var stopped error
	err := t.run(ctx, r, func(statement int, texts [][]byte) bool {
		if stopped == nil {
			stopped = each(statement, texts)
		}
		return true
	})
	switch {
	case err == nil:
		return stopped
	case t.gaveWay.Load():
		return errGaveWay
	case t.wasRolledBack(ctx):
		// No later query may run outside the transaction.
		_ = t.resource.Value().wire.Close()
		return source.ErrSnapshotLost
	default:
		return err
	}
}

// wasRolledBack reports whether an error has ended the transaction, and left the connection. The savepoint goes with it.
func (t *transaction) wasRolledBack(ctx context.Context) bool {
	err := t.execute(ctx, "RELEASE SAVEPOINT unlocked", "SAVEPOINT unlocked")
	t.inUse.Lock()
	defer t.inUse.Unlock()
	return err != nil && t.resource.Value().valid()
}

// execute runs statements that return no row.
func (t *transaction) execute(ctx context.Context, statements ...string) error {
	return t.run(ctx, request{statements: statements, anyZone: true}, nil)
}

func (t *transaction) run(ctx context.Context, r request, each func(int, [][]byte) bool) error {
	t.inUse.Lock()
	defer t.inUse.Unlock()
	defer t.source.track(ctx)()
	if _, err := t.source.run(ctx, t.resource.Value(), r, each); err != nil {
		t.spoilt = true
		return t.source.explain(err)
	}
	return nil
}

func (t *transaction) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	t.stopLooking()
	_ = t.execute(ctx, "ROLLBACK", "SET wait_timeout = DEFAULT") // A failure spoils the connection.
	release(t.resource, !t.spoilt)
}

// noSnapshot says why a table with the given engine cannot be read under a snapshot, if that is so.
func (s *Source) noSnapshot(engine string) string {
	switch {
	case s.version.Load().distributed():
		return "the source is a cluster of servers"
	case engine == "":
		return "it is a view, and only InnoDB tables are known to keep old versions of rows"
	case engine != "InnoDB":
		return "its engine is " + engine + ", and only InnoDB keeps old versions of rows"
	}
	return ""
}
