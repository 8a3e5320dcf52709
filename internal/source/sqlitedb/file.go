package sqlitedb

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// file opens the database for each query, so that a file which was replaced is read as it is now.
type file struct {
	path string
	// hub is set for another Tideline's replica, as of the last look at the catalog.
	hub *atomic.Bool
	// coming names the tables that it had yet to make then.
	coming *atomic.Pointer[[]string]
	// in is the snapshot that queries run under, if any.
	in *transaction
}

// File prepares a source that reads a local file, and never writes to it.
func File(path string) (*Source, error) {
	path, err := filepath.Abs(path)
	f := file{path: path, hub: new(atomic.Bool), coming: new(atomic.Pointer[[]string])}
	f.coming.Store(new([]string))
	return newSource(f, 256<<10), err
}

func (f file) Address() string { return f.path }

func (f file) CloseIdle() {}

func (f file) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	sql := query.SQL(source.Exprs(query.Columns))
	if query.Table != "" && f.hub.Load() {
		if err := checkHub(ctx, f.read, query.Table, sql); err != nil {
			return f.explain(err)
		}
	}
	var stopped error
	err := f.read(ctx, sql, func(r row.Row) error {
		stopped = each(r)
		return stopped
	})
	if stopped != nil {
		return stopped
	}
	return f.explain(err)
}

func (f file) read(ctx context.Context, sql string, each func(row.Row) error) error {
	if f.in != nil {
		return f.in.read(ctx, sql, each)
	}
	path, info, err := f.resolve()
	if err != nil {
		return err
	}
	if !isOwn(info) {
		return readAsGuest(ctx, path, sql, each)
	}
	return readWithLocks(ctx, path, sql, each)
}

func isOwn(info os.FileInfo) bool { return int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() }

// resolve follows symbolic links, as SQLite does to find the -wal and -shm files.
func (f file) resolve() (string, os.FileInfo, error) {
	path, err := filepath.EvalSymlinks(f.path)
	if err != nil {
		return "", nil, err
	}
	info, err := os.Stat(path)
	return path, info, err
}

// readWithLocks reads as any SQLite client does. In WAL mode that creates the -wal and -shm files if they are missing.
func readWithLocks(ctx context.Context, path, sql string, each func(row.Row) error) error {
	conn, err := sqlite.Open(path, sqlite.ReadOnly)
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.Interruptible(ctx, func() error { return conn.QueryWithoutCollations(sql, each) })
}

func (f file) inspect(ctx context.Context) (database, error) {
	path, info, err := f.resolve()
	if err != nil {
		return database{}, f.explain(err)
	}
	lock, err := lockShared(ctx, path)
	if err != nil {
		return database{}, f.explain(err)
	}
	lock.Release()
	stat := info.Sys().(*syscall.Stat_t)
	found := database{id: path}
	// A deleted file's inode is used again at once, so it names a file only together with the time of its birth.
	if born, known := birthTime(path); known {
		found.id = fmt.Sprintf("file %d:%d born %d", stat.Dev, stat.Ino, born)
	}
	switch {
	case !lock.WAL:
		// A process has one lock for all its reads, so a writer would never get its turn between reads that overlap.
		found.share = 1
		found.warnings = []string{"the file is not in WAL mode, so each read blocks its application's writes; " +
			"run PRAGMA journal_mode = WAL on it, or give the application a busy timeout"}
	case stat.Nlink > 1:
		found.warnings = []string{"the file has several hard links, and changes made under another name stay unseen in that name's " +
			"-wal file; use the path that its application uses, or a symbolic link"}
	}
	return found, nil
}

func (f file) explain(err error) error {
	switch {
	case err == nil, source.IsPermanent(err):
		return err
	case errors.Is(err, sqlite.ErrCannotOpen), errors.Is(err, sqlite.ErrNotADB),
		errors.Is(err, os.ErrNotExist), errors.Is(err, os.ErrPermission), errors.Is(err, syscall.ENOTDIR):
		return source.Permanent("check the path in the source URL, and the file's permissions", "cannot read %s: %v", f.path, err)
	case errors.Is(err, sqlite.ErrHotJournal):
		return source.Permanent("open it once with write access, as its application or the sqlite3 command does, which rolls the journal back",
			"a writer of %s has crashed in a transaction, and Tideline never writes to a source", f.path)
	case errors.Is(err, sqlite.ErrBusy):
		return source.WaitError{Err: fmt.Errorf("cannot read %s: %w; Tideline tries again", f.path, err)}
	case isComing(sqlite.MissingTable(err), *f.coming.Load()):
		return errNotWhole(sqlite.MissingTable(err))
	case errors.Is(err, sqlite.ErrSQL):
		return refused("SQLite: " + err.Error())
	case errors.Is(err, sqlite.ErrCorrupt):
		// It is not wrapped, or it would be taken for damage to the replica.
		return fmt.Errorf("cannot read %s: %s; Tideline tries again", f.path, err.Error())
	default:
		return fmt.Errorf("cannot read %s: %w; Tideline tries again", f.path, err)
	}
}
