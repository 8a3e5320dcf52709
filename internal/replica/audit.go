package replica

import (
	"context"
	"fmt"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Audit reads a live table's real rows, on a connection of its own. Its notes go to temporary tables, which SQLite
// keeps on disk.
type Audit struct {
	Conn *sqlite.Conn

	table        Table
	lookup, mark *sqlite.Stmt
	found        row.Row
	lookups      int
}

// lookupsPerSnapshot keeps an audit from holding back the write-ahead log.
const lookupsPerSnapshot = 2000

// Audit runs do on the live table. It returns an error that matches sqlite.ErrSQL if the table or a column is gone.
func (r *Replica) Audit(ctx context.Context, t Table, do func(*Audit) error) error {
	conn, err := sqlite.Open(r.path, sqlite.ReadOnly)
	if err != nil {
		return explain(err)
	}
	defer conn.Close()
	a, layout := &Audit{Conn: conn, table: t}, t.Live.Layout
	if err := conn.ExecAll("CREATE TEMP TABLE _tideline_seen (id INTEGER PRIMARY KEY)", "BEGIN"); err != nil {
		return explain(err)
	}
	if a.mark, err = conn.Prepare("INSERT OR IGNORE INTO _tideline_seen VALUES (?)"); err != nil {
		return explain(err)
	}
	defer a.mark.Close()
	a.lookup, err = conn.Prepare(fmt.Sprintf("SELECT %s, %s FROM %s t WHERE %s",
		layout.rowid(), list("t.%s", layout.fields()), sqlite.Quote(t.Name()), layout.keyEquals()))
	if err != nil {
		return explain(err)
	}
	defer a.lookup.Close()
	return conn.Interruptible(ctx, func() error { return do(a) })
}

// Refresh moves on to the table as it is now.
func (a *Audit) Refresh() error { return a.Conn.ExecAll("COMMIT", "BEGIN") }

// Find returns the row with a key, or nil, and marks it as seen. The row is valid until the next call.
func (a *Audit) Find(key row.Row) (row.Row, error) {
	if a.lookups++; a.lookups%lookupsPerSnapshot == 0 {
		if err := a.Refresh(); err != nil {
			return nil, err
		}
	}
	a.found = a.found[:0]
	err := a.lookup.Run(key, func(r row.Row) error {
		a.found = append(a.found, r...)
		return nil
	})
	if err != nil || len(a.found) == 0 {
		return nil, err
	}
	id, values := a.found.Cut(1)
	return values, a.mark.Run(id, nil)
}

// Unseen visits the rows that Find has not returned.
func (a *Audit) Unseen(each func(values row.Row) error) error {
	layout := a.table.Live.Layout
	return a.Conn.Query(fmt.Sprintf("SELECT %s FROM %s t WHERE %s NOT IN _tideline_seen",
		list("t.%s", layout.fields()), sqlite.Quote(a.table.Name()), layout.rowid()), nil, each)
}
