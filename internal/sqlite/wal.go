package sqlite

import (
	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// KeepWALFiles leaves the -wal and -shm files in place when the connection closes. A reader that may not write to the
// directory cannot create them, and cannot open a database in WAL mode without them.
func (c *Conn) KeepWALFiles() error {
	on := c.tls.Alloc(4)
	defer c.tls.Free(4)
	libc.AtomicStorePInt32(on, 1)
	return c.check(lib.Xsqlite3_file_control(c.tls, c.db, 0, lib.SQLITE_FCNTL_PERSIST_WAL, on))
}
