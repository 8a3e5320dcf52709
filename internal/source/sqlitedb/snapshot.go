package sqlitedb

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// transaction is a source.Snapshot of a file.
type transaction struct {
	// Reader is the Source, with its queries inside this transaction.
	source.Reader
	path  string
	began time.Time
	// lock keeps the -wal and -shm files in place.
	lock *sqlite.SharedLock
	// conn is in a read transaction. It is nil if another user's file is at rest, which is then read for as long as it stays so.
	conn  *sqlite.Conn
	ended bool
}

// Snapshot implements source.Source.
func (s *Source) Snapshot(ctx context.Context, _ []source.Query) (source.Snapshot, error) {
	local, isFile := s.transport.(file)
	if !isFile {
		return nil, errors.ErrUnsupported
	}
	t := &transaction{began: time.Now()}
	if err := t.begin(ctx, local); err != nil {
		t.Close()
		return nil, local.explain(err)
	}
	local.in = t
	t.Reader = &Source{transport: local, dialect: s.dialect, caseAnswers: s.caseAnswers}
	return t, nil
}

func (t *transaction) begin(ctx context.Context, f file) error {
	path, info, err := f.resolve()
	if err != nil {
		return err
	}
	t.path = path
	if t.lock, err = lockShared(ctx, path); err != nil {
		return err
	}
	if !isOwn(info) {
		if t.lock.WAL && !exists(path+"-wal") {
			return nil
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

func (t *transaction) read(ctx context.Context, sql string, each func(row.Row) error) error {
	if t.conn != nil {
		err := t.conn.Interruptible(ctx, func() error { return t.conn.QueryWithoutCollations(sql, each) })
		t.ended = t.ended || !t.conn.InTransaction()
		return err
	}
	err := readAtRest(ctx, t.path, sql, each)
	if errors.Is(err, errChanged) {
		t.ended = true
		return source.ErrSnapshotLost
	}
	return err
}

// givesWayAfter is the age from which a snapshot of a file outside WAL mode gives way to a writer.
const givesWayAfter = time.Second

func (t *transaction) CheckWaiters(context.Context) error {
	if t.lock.WAL || time.Since(t.began) < givesWayAfter || !t.lock.HasWriter() {
		return nil
	}
	return source.NoSnapshotError("the file is not in WAL mode, so its application's writes would wait for each round")
}

func (t *transaction) Position() source.Position     { return "" }
func (t *transaction) Precedes(source.Position) bool { return false }
func (t *transaction) Unpin(context.Context) error   { return nil }
func (t *transaction) Ended() bool                   { return t.ended }

// Confirm has nothing to check, as SQLite's snapshot covers the schema too.
func (t *transaction) Confirm(context.Context) error { return nil }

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
