package replica

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ErrReshaped reports that a rebuild has given a table other columns or another key while it was being audited.
var ErrReshaped = errors.New("the table's columns or key changed during the comparison; verify it again")

// Audit reads a live table's real rows, on a read-only connection of its own. Its notes go to temporary tables, which
// SQLite keeps on disk. They name rows by key, as a rebuild may give them other rowids.
type Audit struct {
	Conn *sqlite.Conn

	table Table
	// values is SQL for those of a row named t.
	values       string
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
		return r.Explain(err)
	}
	defer conn.Close()
	if err := conn.AllowMappings(); err != nil {
		return r.Explain(err)
	}
	a := &Audit{Conn: conn, table: t, values: list("%s", t.Live.auditedValues(conn))}
	layout := t.Live.Layout
	if err := conn.Interruptible(ctx, a.listKeys); err != nil {
		return r.Explain(err)
	}
	// IS also finds a row that someone has given a NULL key.
	a.mark, err = conn.Prepare("DELETE FROM _tideline_unseen WHERE " + strings.Join(formatAll("%s IS ?", a.listedFields()), " AND "))
	if err != nil {
		return r.Explain(err)
	}
	defer a.mark.Close()
	a.lookup, err = conn.Prepare(fmt.Sprintf("SELECT %s FROM %s t WHERE %s LIMIT 1",
		a.values, sqlite.Quote(t.Name()), layout.keyEquals()))
	if err != nil {
		return r.Explain(err)
	}
	defer a.lookup.Close()
	return r.Explain(conn.Interruptible(ctx, func() error { return do(a) }))
}

// listedFields names the columns of _tideline_unseen.
func (a *Audit) listedFields() []string {
	fields := make([]string, len(a.table.Live.Layout.keyFields()))
	for i := range fields {
		fields[i] = fmt.Sprint("k", i)
	}
	return fields
}

// listKeys notes the rows that the audit begins with. One that a pass brings later is not expected of the source.
func (a *Audit) listKeys() error {
	if err := a.begin(); err != nil {
		return err
	}
	return a.Conn.ExecAll(
		fmt.Sprintf("CREATE TEMP TABLE _tideline_unseen (%[1]s, UNIQUE (%[1]s))", list("%s", a.listedFields())),
		fmt.Sprintf("INSERT INTO _tideline_unseen SELECT %s FROM %s t",
			list("t.%s", a.table.Live.Layout.keyFields()), sqlite.Quote(a.table.Name())))
}

// begin takes a snapshot, and checks within it that the table still has the audit's layout.
func (a *Audit) begin() error {
	if err := a.Conn.Exec("BEGIN"); err != nil {
		return err
	}
	var now Table
	err := a.Conn.Query("SELECT state FROM _tideline_tables WHERE id = ?", row.Of(a.table.ID), func(r row.Row) error {
		state, _ := r.Next()
		return json.Unmarshal(state.Bytes, &now)
	})
	if err == nil && (now.Live == nil || !now.Live.Layout.Equal(a.table.Live.Layout) || !slices.Equal(now.Live.Except.Long, a.table.Live.Except.Long)) {
		return ErrReshaped
	}
	return err
}

// Await holds no snapshot while it runs wait, and then moves on to the table as it is.
func (a *Audit) Await(wait func() error) error {
	if err := a.Conn.Exec("COMMIT"); err != nil {
		return err
	}
	if err := wait(); err != nil {
		return err
	}
	return a.begin()
}

// Refresh moves on to the table as it is now.
func (a *Audit) Refresh() error { return a.Await(func() error { return nil }) }

// Find returns the row with a key, or nil. The row is valid until the next call.
func (a *Audit) Find(key row.Row) (row.Row, error) {
	a.lookups++
	if a.lookups%lookupsPerSnapshot == 0 {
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
	return a.found, nil
}

// Count counts the table's rows.
func (a *Audit) Count() (int64, error) {
	return a.Conn.Int("SELECT count(*) FROM " + sqlite.Quote(a.table.Name()))
}

// MarkSeen takes a key, as the replica stores it, out of those that Unseen visits.
func (a *Audit) MarkSeen(key row.Row) error { return a.mark.Run(key, nil) }

// Unseen visits the rows that the audit began with, that are still there, and that are not marked as seen.
func (a *Audit) Unseen(each func(values row.Row) error) error {
	layout := a.table.Live.Layout
	return a.Conn.Query(fmt.Sprintf("SELECT %s FROM %s t WHERE %s IN (SELECT t.%[3]s FROM _tideline_unseen u CROSS JOIN %[2]s t ON %[4]s)",
		a.values, sqlite.Quote(a.table.Name()), layout.rowid(),
		layout.keyIs(formatAll("t.%s", layout.keyFields()), formatAll("u.%s", a.listedFields()))), nil, each)
}
