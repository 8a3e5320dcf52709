package mysql

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/tideline-sync/tideline/internal/source"
)

// transaction is a source.Snapshot. snapshot_locks.go says why it holds its tables' locks.
type transaction struct {
	// Reader is the Source, with its queries inside this transaction.
	source.Reader
	source     *Source
	selections []source.Query
	resource   *puddle.Resource[*connection]
	// inUse is held while a statement runs.
	inUse sync.Mutex
	// dirty is set once a request has stopped half way, which may have left a setting changed.
	dirty bool
}

// Snapshot implements source.Source. InnoDB takes the snapshot at the first read of a row, and so under the locks.
func (s *Source) Snapshot(ctx context.Context, selections []source.Query) (source.Snapshot, error) {
	resource, err := s.acquire(ctx)
	if err != nil {
		return nil, source.WaitError{Err: s.explain(err)}
	}
	t := &transaction{source: s, selections: selections, resource: resource}
	t.Reader = &Source{server: s.server, in: t}
	err = t.execute(ctx, holdLocksBriefly, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", "START TRANSACTION", "SAVEPOINT unlocked",
		lockAll(selections), "SELECT 1 FROM "+selections[0].From+" LIMIT 1")
	if err == nil {
		return t, nil
	}
	broken := t.Ended()
	t.Close()
	if broken {
		// Whatever broke this connection has probably broken the idle ones.
		s.pool.Reset()
		return nil, err
	}
	return nil, s.blame(ctx, selections, err)
}

// MySQL shows no position that an account with only SELECT could compare, and pins nothing.

func (t *transaction) Position() source.Position     { return "" }
func (t *transaction) Precedes(source.Position) bool { return false }
func (t *transaction) Unpin(context.Context) error   { return nil }

// Confirm has nothing to check, as each read that has succeeded was made under the locks.
func (t *transaction) Confirm(context.Context) error { return nil }

func (t *transaction) Ended() bool {
	t.inUse.Lock()
	defer t.inUse.Unlock()
	return !t.resource.Value().valid()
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
	// An error that rolls the transaction back takes the savepoint with it. No later query may run outside the transaction.
	if err != nil && t.execute(ctx, "RELEASE SAVEPOINT unlocked", "SAVEPOINT unlocked") != nil {
		t.inUse.Lock()
		defer t.inUse.Unlock()
		_ = t.resource.Value().Close()
	}
	return cmp.Or(err, stopped)
}

// execute runs statements whose rows do not matter.
func (t *transaction) execute(ctx context.Context, statements ...string) error {
	return t.run(ctx, request{statements: statements, anyZone: true}, func(int, [][]byte) bool { return true })
}

func (t *transaction) run(ctx context.Context, r request, each func(int, [][]byte) bool) error {
	t.inUse.Lock()
	defer t.inUse.Unlock()
	defer t.source.track(ctx)()
	if _, err := t.source.run(ctx, t.resource.Value(), r, each); err != nil {
		t.dirty = t.dirty || len(r.statements) > 1
		return t.source.explain(err)
	}
	return nil
}

func (t *transaction) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_ = t.execute(ctx, "ROLLBACK", restoreTimeouts) // A failure makes the connection dirty.
	release(t.resource, !t.dirty)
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
