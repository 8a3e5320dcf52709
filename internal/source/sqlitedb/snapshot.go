package sqlitedb

import (
	"context"
	"errors"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// transaction is a source.Snapshot of a file.
type transaction struct {
	file
	resolved string
	// lock is held on a file of another user, and keeps its -wal and -shm files in place.
	lock *sqlite.SharedLock
	// conn is in a read transaction. It is nil if the file is at rest, and is then read for as long as it stays so.
	conn *sqlite.Conn
}

// Snapshot implements source.Source.
func (s *Source) Snapshot(ctx context.Context, _ []source.Query) (source.Snapshot, error) {
	local, isFile := s.transport.(file)
	if !isFile {
		return nil, errors.ErrUnsupported
	}
	t := &transaction{file: local}
	if err := t.begin(ctx); err != nil {
		t.Close()
		return nil, local.explain(err)
	}
	return t, nil
}

func (t *transaction) begin(ctx context.Context) error {
	path, info, err := t.resolve()
	if err != nil {
		return err
	}
	t.resolved = path
	if !isOwn(info) {
		t.lock, err = lockShared(ctx, path)
		if err != nil || t.lock.WAL && !exists(path+"-wal") {
			return err
		}
		if err := awaitShm(ctx, path); err != nil {
			return err
		}
	}
	t.conn, err = sqlite.Open(path, sqlite.ReadOnly)
	if err != nil {
		return err
	}
	// The snapshot is taken by the first read.
	return t.conn.Interruptible(ctx, func() error { return t.conn.ExecAll("BEGIN", "SELECT count(*) FROM sqlite_schema") })
}

func (t *transaction) Point() source.Point { return source.Point{} }

// Confirm has nothing to check, as SQLite's snapshot covers the schema too.
func (t *transaction) Confirm(context.Context) error { return nil }

func (t *transaction) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return t.readWith(ctx, t.readInside, query, each)
}

func (t *transaction) readInside(ctx context.Context, sql string, each func(row.Row) error) error {
	if t.conn != nil {
		return t.conn.Interruptible(ctx, func() error { return t.conn.QueryWithoutCollations(sql, each) })
	}
	err := readAtRest(ctx, t.resolved, sql, each)
	if errors.Is(err, errChanged) {
		return source.ErrSnapshotLost
	}
	return err
}

func (t *transaction) Close() {
	if t.conn != nil {
		t.conn.Close()
	}
	if t.lock != nil {
		t.lock.Release()
	}
}

func (s *Source) noSnapshot() string {
	if _, isFile := s.transport.(file); isFile {
		return ""
	}
	return "each request to this service is a transaction of its own"
}
