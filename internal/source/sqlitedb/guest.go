package sqlitedb

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// heldBytes is how much of a result is held back between two checks that the file has not changed.
const heldBytes = 256 << 10

var (
	errChanged = errors.New("its application opened it during a read")
	errNoShm   = source.Permanent("open it once as its owner, or run Tideline as that user",
		"the database has a -wal file but no -shm file, and one made by another user would lock its application out")
)

// readAsGuest reads a file that belongs to another user. It never creates a -wal or -shm file, as the owner could not
// write to them. The shared lock keeps those that exist in place.
func readAsGuest(ctx context.Context, path, sql string, each func(row.Row) error) error {
	lock, err := lockShared(ctx, path)
	if err != nil {
		return err
	}
	defer lock.Release()
	if lock.WAL && !exists(path+"-wal") {
		delivered := false
		err := readAtRest(ctx, path, sql, func(r row.Row) error {
			delivered = true
			return each(r)
		})
		if delivered || !errors.Is(err, errChanged) || !exists(path+"-wal") {
			return err
		}
	}
	if err := awaitShm(ctx, path); err != nil {
		return err
	}
	return readWithLocks(ctx, path, sql, each)
}

// awaitShm waits for an application that is opening the database, which makes the -wal file first.
func awaitShm(ctx context.Context, path string) error {
	if !exists(path+"-wal") || await(ctx, func() bool { return exists(path + "-shm") }) {
		return nil
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return errNoShm
}

// readAtRest reads a WAL database that nobody has open, under the caller's shared lock. A writer must first create the
// -wal file, and cannot remove it again. So rows are passed on only once it is seen to be still missing.
func readAtRest(ctx context.Context, path, sql string, each func(row.Row) error) error {
	before, err := os.Stat(path)
	if err != nil {
		return err
	}
	conn, err := sqlite.OpenImmutable(path)
	if err != nil {
		return err
	}
	defer conn.Close()
	unchanged := func() bool {
		// The time shows a writer that knows the file by another name.
		now, err := os.Stat(path)
		return err == nil && now.ModTime().Equal(before.ModTime()) && !exists(path+"-wal")
	}
	var held []row.Row
	size := 0
	release := func() error {
		if !unchanged() {
			return errChanged
		}
		for _, r := range held {
			if err := each(r); err != nil {
				return err
			}
		}
		held = held[:0]
		size = 0
		return nil
	}
	err = conn.Interruptible(ctx, func() error {
		return conn.QueryWithoutCollations(sql, func(r row.Row) error {
			held = append(held, slices.Clone(r))
			size += len(r)
			if size < heldBytes {
				return nil
			}
			return release()
		})
	})
	switch {
	case err == nil:
		return release()
	case !unchanged(): // A torn read can fail in any way.
		return errChanged
	default:
		return err
	}
}

// lockShared waits for a writer that has the file to itself.
func lockShared(ctx context.Context, path string) (lock *sqlite.SharedLock, err error) {
	await(ctx, func() bool {
		lock, err = sqlite.TryLockShared(path)
		return !errors.Is(err, sqlite.ErrBusy)
	})
	return lock, err
}

// await reports whether the condition came to hold within source.Patience.
func await(ctx context.Context, condition func() bool) bool {
	ctx, cancel := context.WithTimeout(ctx, source.Patience)
	defer cancel()
	for !condition() {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(5 * time.Millisecond):
		}
	}
	return true
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
