package replica

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ErrUnknownTable reports a name that the replica has no record of.
var ErrUnknownTable = errors.New("no such table in the replica")

// Origin says who asked for a table.
type Origin string

// The origins.
const (
	FromConfig    Origin = "config"
	FromDiscovery Origin = "discovery"
	FromAPI       Origin = "api"
)

// Table is all that the replica knows of one table. It is stored as JSON.
type Table struct {
	ID         int64        `json:"id"`
	Definition config.Table `json:"definition"`
	SourceID   string       `json:"sourceId"`
	Origin     Origin       `json:"origin"`

	// Stopped tables keep their rows and checkpoint. Removed says that someone asked for the stop.
	Stopped bool `json:"stopped,omitempty"`
	Removed bool `json:"removed,omitempty"`
	Paused  bool `json:"paused,omitempty"`
	// Late is set for a discovered table that the replica was ready without. Skipped says why one is stopped with no copy.
	Late    bool   `json:"late,omitempty"`
	Skipped string `json:"skipped,omitempty"`
	// Resync and Repair are requests, cleared when the pass that serves them begins.
	Resync bool `json:"resync,omitempty"`
	Repair bool `json:"repair,omitempty"`
	// LastCommand is the ID of the last command that came from the table's workflow.
	LastCommand string `json:"lastCommand,omitempty"`

	// Seen and Placement complete the definition.
	Seen      policy.Seen      `json:"seen,omitzero"`
	Placement policy.Placement `json:"placement,omitzero"`

	// Token names the checkpoint. It is random, so no two files or attempts share one by accident.
	Token      string          `json:"token"`
	Checkpoint json.RawMessage `json:"checkpoint,omitempty"`

	// Live is the table that readers see. Building, if set, is being filled beside it.
	// There is no Live until the first copy is whole.
	Live     *Contents `json:"live,omitempty"`
	Building *Contents `json:"building,omitempty"`
	// Ready is set while Live is whole. Only one that has lost rows to damage is not.
	Ready bool `json:"ready,omitempty"`
	// Alone says why the last pass has moved the table alone. It is empty after a round.
	Alone string `json:"alone,omitempty"`
	// Logged is set while the ranges may misdescribe some rows, as those from the log, until the next comparison begins.
	Logged bool `json:"logged,omitempty"`
	// Holding is set while held pages wait in _tideline_deferred.
	Holding bool `json:"holding,omitempty"`
	// Aside holds the rows that were set aside, oldest first.
	Aside     []Aside   `json:"aside,omitempty"`
	Scrubbing Scrubbing `json:"scrubbing,omitempty"`
	// Recovered counts the rows that only a recheck has found.
	Recovered int64 `json:"recovered,omitempty"`

	Cursor *string `json:"cursor,omitempty"`
	// CursorColumns names those whose values have been the cursor, and so are in Temporal's history. Once one is restricted,
	// it leaves the list, and HistoryToErase is set.
	CursorColumns  []string `json:"cursorColumns,omitempty"`
	HistoryToErase bool     `json:"historyToErase,omitempty"`
	// Protection says in words how the last pass guarded against late commits.
	Protection string `json:"protection,omitempty"`
	// Times are Unix milliseconds. The table has every change from before FreshAt. ComparedAt is when the last
	// comparison of the whole table began.
	LastRun    int64  `json:"lastRun,omitempty"`
	FreshAt    int64  `json:"freshAt,omitempty"`
	ComparedAt int64  `json:"comparedAt,omitempty"`
	LastRows   int64  `json:"lastRows,omitempty"`
	PassRows   int64  `json:"passRows,omitempty"`
	Error      string `json:"error,omitempty"`

	// Edition is random, and new after each commit that changes Live's rows or declaration, and in each process.
	Edition string `json:"-"`
}

// Name is the table's name in the replica.
func (t Table) Name() string { return t.Definition.DestTable }

// Active reports whether pages may be written.
func (t Table) Active() bool { return !t.Stopped && !t.Paused }

// Copied reports whether the table has ever had a whole copy.
func (t Table) Copied() bool { return t.Ready || t.FreshAt != 0 }

// Optional reports whether nothing is to wait for the table, or fail for it. That is a discovered one with no copy, which
// has come late or is stopped.
func (t Table) Optional() bool {
	return t.Origin == FromDiscovery && !t.Copied() && !t.Removed && (t.Late || t.Stopped)
}

// AwaitsCopy reports whether a copy of the whole table is under way or asked for.
func (t Table) AwaitsCopy() bool { return !t.Ready || t.Building != nil || t.Resync }

// Target returns the contents that pages go to, or nil before the first pass.
func (t Table) Target() *Contents {
	if t.Building != nil {
		return t.Building
	}
	return t.Live
}

// LiveOrFirstCopy returns the contents that readers see, or else the first copy that is under way, or nil.
func (t Table) LiveOrFirstCopy() *Contents { return cmp.Or(t.Live, t.Building) }

// Rows counts the rows that readers see.
func (t Table) Rows() int64 {
	if t.Live == nil {
		return 0
	}
	return t.Live.Rows
}

// StoredColumns names the columns that any of its rows have: live, being built, or set aside.
func (t Table) StoredColumns() (names []string) {
	for _, contents := range t.allContents() {
		names = append(names, contents.Layout.names()...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Storing is what a hub tells its replicas of a table that has any contents.
func (t Table) Storing() *source.HubStoring {
	layout := t.LiveOrFirstCopy().Layout
	storing := &source.HubStoring{Reader: layout.Reader, Forms: map[string]source.Form{}, Hidden: layout.Hidden}
	for _, column := range layout.Columns {
		storing.Forms[column.Name] = column.Form
	}
	for _, key := range t.Seen.Keys {
		if !slices.ContainsFunc(layout.ForeignKeys, func(declared ForeignKey) bool { return slices.Equal(declared.Columns, key.Columns) }) {
			key.Parent = cmp.Or(key.ShortParent, source.ParseName(key.Parent).InReplica())
			storing.Keys = append(storing.Keys, key)
		}
	}
	return storing
}

// KeptLayouts returns those of the rows that may exist nowhere else.
func (t Table) KeptLayouts() (layouts []Layout) {
	if t.Live != nil && t.Live.Keeps {
		layouts = append(layouts, t.Live.Layout)
	}
	for _, aside := range t.Aside {
		layouts = append(layouts, aside.Layout)
	}
	return layouts
}

func (t Table) allContents() []*Contents {
	all := slices.DeleteFunc([]*Contents{t.Live, t.Building}, func(contents *Contents) bool { return contents == nil })
	for i := range t.Aside {
		all = append(all, &t.Aside[i].Contents)
	}
	return all
}

// Interrupt makes every page that was pulled before now stale.
func (t *Table) Interrupt() { t.Token = NewToken() }

// NewToken names a new checkpoint.
func NewToken() string { return rand.Text()[:16] }

func (t Table) targetName() string {
	if t.Building != nil {
		return t.buildName()
	}
	return t.Name()
}

func (t Table) buildName() string { return fmt.Sprintf("_tideline_build_%d", t.ID) }

// clone lets a transaction change a table without touching what readers of the cache hold.
func (t Table) clone() Table {
	for _, contents := range []**Contents{&t.Live, &t.Building} {
		if *contents != nil {
			*contents = new(**contents)
		}
	}
	t.Aside = slices.Clone(t.Aside)
	return t
}

// Table returns one table's record, stopped or not. Names match as they do in SQLite.
func (r *Replica) Table(name string) (Table, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	table, found := r.tables[sqlite.Fold(name)]
	return table, found
}

// Tables returns every record, stopped ones too, by name.
func (r *Replica) Tables() []Table {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.SortedFunc(maps.Values(r.tables), func(a, b Table) int { return strings.Compare(a.Name(), b.Name()) })
}

// readTables returns a file's records, by name.
func readTables(conn *sqlite.Conn) (tables []Table, err error) {
	currentAt, err := readCurrent(conn)
	if err != nil {
		return nil, err
	}
	err = conn.Query("SELECT state FROM _tideline_tables ORDER BY table_name", nil, func(values row.Row) error {
		state, _ := values.Next()
		table, err := parseTable(state.Bytes)
		if table.FreshAt != 0 {
			table.FreshAt = max(table.FreshAt, currentAt[table.ID])
		}
		tables = append(tables, table)
		return err
	})
	return tables, err
}

func parseTable(state []byte) (table Table, err error) {
	if err := json.Unmarshal(state, &table); err != nil {
		return table, fmt.Errorf("a row of _tideline_tables is damaged: %w; restore the file from a backup", err)
	}
	return table, nil
}

// Update changes one table's record.
func (r *Replica) Update(ctx context.Context, name string, change func(*Table)) error {
	return r.modify(ctx, name, func(_ *sqlite.Conn, table *Table) error {
		change(table)
		return nil
	})
}

// modify commits a change to a table's record together with whatever else change writes.
func (r *Replica) modify(ctx context.Context, name string, change func(*sqlite.Conn, *Table) error) error {
	var table Table
	return r.write(ctx, func(conn *sqlite.Conn) error {
		current, found := r.Table(name)
		if !found {
			return ErrUnknownTable
		}
		table = current.clone()
		if err := r.notingKeys(conn, &table, func() error { return change(conn, &table) }); err != nil {
			return err
		}
		return save(conn, table)
	}, func() { r.remember(table) })
}

// Define creates or changes the records of the named tables, all or none. A new record reaches change with only
// its ID set.
func (r *Replica) Define(ctx context.Context, names []string, change func(i int, table *Table) error) error {
	tables := make([]Table, len(names))
	return r.write(ctx, func(conn *sqlite.Conn) error {
		lastID, err := conn.Int("SELECT max(id) FROM _tideline_tables")
		if err != nil {
			return err
		}
		for i, name := range names {
			table, found := r.Table(name)
			if table.Live == nil && (!found || table.Stopped) {
				if err := checkNameFree(conn, name); err != nil {
					return err
				}
			}
			if !found {
				lastID++
				table = Table{ID: lastID, Token: NewToken()}
			}
			tables[i] = table.clone()
			if err := change(i, &tables[i]); err != nil {
				return err
			}
			if err := save(conn, tables[i]); err != nil {
				return err
			}
		}
		return nil
	}, func() { r.remember(tables...) })
}

// remember puts the records of one commit in the cache, and tells the observer what that has changed. The caller must
// still have its turn at the writer, which keeps the changes in the order of their commits.
func (r *Replica) remember(tables ...Table) {
	var changes []Change
	r.mu.Lock()
	for _, table := range tables {
		name := sqlite.Fold(table.Name())
		if change, changed := table.takeChange(r.tables[name]); changed {
			changes = append(changes, change)
		}
		r.tables[name] = table
		r.unscrubbed[table.ID] = table.Scrubbing
		if table.Scrubbing == scrubbed {
			delete(r.unscrubbed, table.ID)
		}
	}
	r.mu.Unlock()
	if r.observer != nil && len(changes) > 0 {
		r.observer.Changed(changes)
	}
}

// Drop deletes a table's rows, those set aside too, and its checkpoint.
func (r *Replica) Drop(ctx context.Context, name string) error {
	err := r.modify(ctx, name, func(conn *sqlite.Conn, t *Table) error {
		if err := dropAside(conn, t, everyAside); err != nil {
			return err
		}
		statements := []string{"DROP TABLE IF EXISTS " + t.buildName()}
		if t.Live != nil {
			statements = append(statements, "DROP TABLE IF EXISTS "+sqlite.Quote(t.Name()))
		}
		*t = Table{
			ID:          t.ID,
			Definition:  t.Definition,
			SourceID:    t.SourceID,
			Origin:      t.Origin,
			Stopped:     true,
			Removed:     true,
			Token:       NewToken(),
			LastCommand: t.LastCommand,
			Scrubbing:   fileToVacuum,
			Seen:        policy.Seen{Suspected: t.Seen.Suspected, Table: t.Seen.Table},

			CursorColumns:  t.CursorColumns,
			HistoryToErase: t.HistoryToErase,
		}
		return errors.Join(conn.ExecAll(statements...), forgetRanges(conn, t.ID))
	})
	if err != nil {
		return err
	}
	return r.Scrub(ctx)
}

func exists(conn *sqlite.Conn, name string) (bool, error) {
	count, err := conn.Int("SELECT count(*) FROM sqlite_schema WHERE name = ? COLLATE NOCASE", name)
	return count > 0, err
}

// ReadTables returns the records in a replica's file. A missing file has none.
func ReadTables(path string) ([]Table, error) {
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	conn, err := sqlite.Open(path, sqlite.ReadOnly)
	if err != nil {
		return nil, explain(err)
	}
	defer conn.Close()
	tables, err := readTables(conn)
	return tables, explain(err)
}

// NamesInUse returns the folded names of all that the file's schema has.
func (r *Replica) NamesInUse(ctx context.Context) (map[string]bool, error) {
	inUse := map[string]bool{}
	err := r.readers.Use(ctx, func(conn *sqlite.Conn) error {
		names, err := conn.Strings("SELECT name FROM sqlite_schema")
		for _, name := range names {
			inUse[sqlite.Fold(name)] = true
		}
		return err
	})
	return inUse, r.Explain(err)
}

func checkNameFree(conn *sqlite.Conn, name string) error {
	taken, err := exists(conn, name)
	if taken {
		return config.Errorf("the replica already has a table %q that Tideline did not create; drop it, or choose another name with destTable", name)
	}
	return err
}

func save(conn *sqlite.Conn, t Table) error {
	state, err := json.Marshal(t)
	if err != nil {
		return err
	}
	var cursor any
	if t.Cursor != nil {
		cursor = *t.Cursor
	}
	return conn.Exec(`INSERT INTO _tideline_tables VALUES (?, ?, ?, ?, nullif(?, ''), ?, nullif(?, 0), ?, nullif(?, ''), ?)
		ON CONFLICT (id) DO UPDATE SET (table_name, replicated, source_id, cursor_column, cursor_value, last_run_ts,
			last_rows_pulled, last_error, state) = (excluded.table_name, excluded.replicated, excluded.source_id,
			excluded.cursor_column, excluded.cursor_value, excluded.last_run_ts, excluded.last_rows_pulled,
			excluded.last_error, excluded.state)`,
		t.ID, t.Name(), !t.Stopped, t.SourceID, t.Definition.CursorColumn, cursor, t.LastRun, t.LastRows, t.Error, string(state))
}
