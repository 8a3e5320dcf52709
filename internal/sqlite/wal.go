package sqlite

import (
	"time"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// KeepWALFiles leaves the -wal and -shm files in place when the connection closes. A reader that may not write to the
// directory cannot create them, and cannot open a database in WAL mode without them.
func (c *Conn) KeepWALFiles() error {
	on := c.tls.Alloc(4)
	defer c.tls.Free(4)
	libc.AtomicStorePInt32(on, 1)
	return c.check(lib.Xsqlite3_file_control(c.tls, c.db, 0, lib.SQLITE_FCNTL_PERSIST_WAL, on))
}

// CloseWithoutLocking is Close for the writer of a WAL. The last connection to close would lock the whole file to empty that,
// and a reader with no busy timeout would fail meanwhile. A checkpoint holds up no reader.
func (c *Conn) CloseWithoutLocking() {
	_, _ = c.EmptyWAL(0) // What stays in the WAL is read from there.
	c.configure(lib.SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1)
	c.Close()
}

// HeldWALPages counts the pages that a reader keeps from being moved out of the WAL. It waits for nobody.
func (c *Conn) HeldWALPages() (held int64) {
	_ = c.Query("PRAGMA wal_checkpoint(PASSIVE)", nil, func(r row.Row) error { // A failure leaves the count at 0.
		v := r.Values()
		held = v[1].Int - v[2].Int
		return nil
	})
	return held
}

// EmptyWAL moves the WAL into the file and cuts it off. It reports false if a reader stays in the way for longer than patience.
func (c *Conn) EmptyWAL(patience time.Duration) (emptied bool, err error) {
	lib.Xsqlite3_busy_timeout(c.tls, c.db, int32(patience.Milliseconds()))
	defer lib.Xsqlite3_busy_timeout(c.tls, c.db, busyMilliseconds)
	busy, err := c.Int("PRAGMA wal_checkpoint(TRUNCATE)")
	return busy == 0, err
}
