package sqlite

import (
	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// appendValue adds a value that SQLite has handed to a callback. ok is false if SQLite had no memory for it.
func appendValue(tls *libc.TLS, r row.Row, value uintptr) (longer row.Row, ok bool) {
	switch lib.Xsqlite3_value_type(tls, value) {
	case lib.SQLITE_INTEGER:
		return r.AppendInt(lib.Xsqlite3_value_int64(tls, value)), true
	case lib.SQLITE_FLOAT:
		return r.AppendReal(lib.Xsqlite3_value_double(tls, value)), true
	case lib.SQLITE_TEXT:
		bytes, ok := valueBytes(tls, value)
		return r.AppendText(bytes), ok
	case lib.SQLITE_BLOB:
		bytes, ok := valueBytes(tls, value)
		return r.AppendBlob(bytes), ok
	default:
		return r.AppendNull(), true
	}
}

// valueBytes serves for text too, as the replica's is UTF-8. That spares SQLite a copy with a NUL at its end.
func valueBytes(tls *libc.TLS, value uintptr) (bytes []byte, ok bool) {
	at := lib.Xsqlite3_value_blob(tls, value)
	size := int(lib.Xsqlite3_value_bytes(tls, value))
	if at == 0 {
		return nil, size == 0
	}
	return libc.GoBytes(at, size), true
}
