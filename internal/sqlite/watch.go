package sqlite

import (
	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// Watch asks to hear of each row that is written to one table, whatever statement or trigger does it.
type Watch struct {
	Table string
	// Columns are positions in the table.
	Columns []int
	// Each gets those columns' values, which are valid only during the call. before is empty for an insert, and after
	// for a delete. It returns false to hear no more.
	Each func(before, after row.Row) bool
}

// watching is a Watch in force.
type watching struct {
	Watch
	folded        string
	before, after row.Row
	ended         bool
}

// Watching runs do under a watch. whole is false if some row has gone unreported. To drop a table or replace it is no write.
func (c *Conn) Watching(watch Watch, do func() error) (whole bool, err error) {
	g := c.guard()
	g.watching = &watching{Watch: watch, folded: Fold(watch.Table)}
	lib.Xsqlite3_preupdate_hook(c.tls, c.db, callback(beforeWrite), 0)
	defer func() {
		lib.Xsqlite3_preupdate_hook(c.tls, c.db, 0, 0)
		g.watching = nil
	}()
	err = do()
	return !g.watching.ended, err
}

func beforeWrite(tls *libc.TLS, _, db uintptr, operation int32, _, table uintptr, _, _ int64) {
	w := guardOf(tls).watching
	if w.ended || Fold(libc.GoString(table)) != w.folded {
		return
	}
	w.before = w.before[:0]
	w.after = w.after[:0]
	if operation != lib.SQLITE_INSERT {
		w.before = w.read(tls, db, w.before, lib.Xsqlite3_preupdate_old)
	}
	if operation != lib.SQLITE_DELETE {
		w.after = w.read(tls, db, w.after, lib.Xsqlite3_preupdate_new)
	}
	w.ended = w.ended || !w.Each(w.before, w.after)
}

func (w *watching) read(tls *libc.TLS, db uintptr, values row.Row, column func(*libc.TLS, uintptr, int32, uintptr) int32) row.Row {
	out := tls.Alloc(8)
	defer tls.Free(8)
	for _, position := range w.Columns {
		ok := column(tls, db, int32(position), out) == lib.SQLITE_OK
		if ok {
			values, ok = appendValue(tls, values, pointerAt(out))
		}
		w.ended = w.ended || !ok
	}
	return values
}
