package sqlite

import (
	"encoding/binary"
	"net/url"
	"os"
	"syscall"
	"unsafe"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// ErrBusy reports a lock that someone else's lock stands in the way of.
var ErrBusy = &Error{Code: lib.SQLITE_BUSY, Message: "database is locked"}

// SharedLock is a reader's lock on a database file, taken without touching the files beside it. While it is held, the
// journal mode stays as it is, and nobody removes the -wal and -shm files.
//
// It goes through SQLite, since closing any other descriptor of the file would drop every lock of this process.
type SharedLock struct {
	conn *Conn
	// file is the connection's sqlite3_file.
	file uintptr
	// WAL is set if the database is in WAL mode.
	WAL bool
}

// The header's read version is 2 in WAL mode.
const (
	readVersionOffset = 19
	walVersion        = 2
)

// TryLockShared does not wait: it returns ErrBusy while a writer has the file to itself.
func TryLockShared(path string) (*SharedLock, error) {
	c, err := Open(path, ReadOnly)
	if err != nil {
		return nil, err
	}
	l := &SharedLock{conn: c}
	if err := l.take(); err != nil {
		c.Close()
		return nil, err
	}
	return l, nil
}

func (l *SharedLock) methods() *lib.Tsqlite3_io_methods {
	return (*lib.Tsqlite3_io_methods)(unsafe.Pointer(&libc.GoBytes(pointerAt(l.file), int(unsafe.Sizeof(lib.Tsqlite3_io_methods{})))[0]))
}

func (l *SharedLock) take() error {
	c := l.conn
	out := c.tls.Alloc(8)
	defer c.tls.Free(8)
	if err := c.check(lib.Xsqlite3_file_control(c.tls, c.db, 0, lib.SQLITE_FCNTL_FILE_POINTER, out)); err != nil {
		return err
	}
	l.file = pointerAt(out)
	lock := *(*func(*libc.TLS, uintptr, int32) int32)(unsafe.Pointer(&l.methods().FxLock))
	read := *(*func(*libc.TLS, uintptr, uintptr, int32, int64) int32)(unsafe.Pointer(&l.methods().FxRead))
	code := lock(c.tls, l.file, lib.SQLITE_LOCK_SHARED)
	if code == lib.SQLITE_OK {
		code = read(c.tls, l.file, out, 1, readVersionOffset)
	}
	// An empty file is a database too, and reads as zeros.
	if code != lib.SQLITE_OK && code != lib.SQLITE_IOERR_SHORT_READ {
		return &Error{Code: code & 0xff, Message: libc.GoString(lib.Xsqlite3_errstr(c.tls, code))}
	}
	l.WAL = libc.GoBytes(out, 1)[0] == walVersion
	return nil
}

// HasWriter reports whether some connection is in a write transaction on a file outside WAL mode. That writer cannot
// commit while the lock is held.
func (l *SharedLock) HasWriter() bool {
	tls := l.conn.tls
	out := tls.Alloc(4)
	defer tls.Free(4)
	check := *(*func(*libc.TLS, uintptr, uintptr) int32)(unsafe.Pointer(&l.methods().FxCheckReservedLock))
	return check(tls, l.file, out) == lib.SQLITE_OK && binary.NativeEndian.Uint32(libc.GoBytes(out, 4)) != 0
}

// Release gives the lock up.
func (l *SharedLock) Release() { l.conn.Close() }

// OpenElsewhere reports whether another process has a database in WAL mode open. This process must not have.
func OpenElsewhere(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	// Each connection holds a shared lock on these bytes.
	lock := syscall.Flock_t{Type: syscall.F_WRLCK, Start: 1<<30 + 2, Len: 510}
	return syscall.FcntlFlock(file.Fd(), syscall.F_GETLK, &lock) == nil && lock.Type != syscall.F_UNLCK
}

// OpenImmutable reads the file at an absolute path with no lock, and ignores any -wal file. The caller must make sure
// that nobody wrote to the database before it trusts what was read.
func OpenImmutable(path string) (*Conn, error) {
	uri := url.URL{Scheme: "file", Path: path, RawQuery: "immutable=1"}
	return Open(uri.String(), ReadOnly|lib.SQLITE_OPEN_URI)
}
