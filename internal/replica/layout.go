package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Layout is the shape of a table of rows. A row for a table with no Key ends with its rowid.
type Layout struct {
	Columns []Column `json:"columns"`
	Key     []string `json:"key,omitempty"`
}

// Column is a column of a Layout.
type Column struct {
	Name     string `json:"name"`
	Affinity string `json:"affinity"`
	// ID follows a column through a rename at the source.
	ID string `json:"id,omitempty"`
}

// Equal reports whether one SQLite table serves for both layouts.
func (l Layout) Equal(other Layout) bool {
	return slices.Equal(l.Key, other.Key) &&
		slices.EqualFunc(l.Columns, other.Columns, func(a, b Column) bool { return a.Name == b.Name && a.Affinity == b.Affinity })
}

// rowid returns a name for the rowid that no column hides.
func (l Layout) rowid() string {
	for _, name := range []string{"rowid", "oid"} {
		if !slices.ContainsFunc(l.Columns, func(c Column) bool { return sqlite.Fold(c.Name) == name }) {
			return name
		}
	}
	return "_rowid_"
}

// fields names the values of a row, quoted.
func (l Layout) fields() []string {
	var fields []string
	for _, column := range l.Columns {
		fields = append(fields, sqlite.Quote(column.Name))
	}
	if len(l.Key) == 0 {
		fields = append(fields, l.rowid())
	}
	return fields
}

// keyFields names the values of a key, quoted.
func (l Layout) keyFields() []string {
	if len(l.Key) == 0 {
		return []string{l.rowid()}
	}
	return quoteAll(l.Key)
}

func (l Layout) keyPositions() []int {
	var positions []int
	for _, field := range l.keyFields() {
		positions = append(positions, slices.Index(l.fields(), field))
	}
	return positions
}

func (l Layout) keyEquals() string { return strings.Join(l.keyFields(), " = ? AND ") + " = ?" }

func quoteAll(names []string) []string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = sqlite.Quote(name)
	}
	return quoted
}

// list joins fields with commas, each inside the given format.
func list(format string, fields []string) string {
	formatted := make([]string, len(fields))
	for i, field := range fields {
		formatted[i] = fmt.Sprintf(format, field)
	}
	return strings.Join(formatted, ", ")
}

// Intact reports whether the table that pages go to is still there, with all its columns.
func (r *Replica) Intact(ctx context.Context, t Table) (bool, error) {
	err := r.readers.Use(ctx, func(conn *sqlite.Conn) error {
		return conn.Exec(fmt.Sprintf("SELECT %s FROM %s t LIMIT 0", list("t.%s", t.Target().Layout.fields()), sqlite.Quote(t.targetName())))
	})
	if errors.Is(err, sqlite.ErrSQL) {
		return false, nil
	}
	return err == nil, explain(err)
}

// startBuild creates an empty table: in place if readers have none, and else beside theirs.
func startBuild(conn *sqlite.Conn, t *Table, contents Contents) error {
	if t.Live == nil {
		if err := checkNameFree(conn, t.Name()); err != nil {
			return err
		}
	}
	live, err := exists(conn, t.Name())
	if err != nil {
		return err
	}
	if t.Building = &contents; !live {
		t.Live, t.Building, t.Ready = &contents, nil, false
	}
	var parts []string
	for _, column := range contents.Layout.Columns {
		parts = append(parts, strings.TrimSpace(sqlite.Quote(column.Name)+" "+column.Affinity))
	}
	if key := contents.Layout.Key; len(key) > 0 {
		parts = append(parts, "PRIMARY KEY ("+list("%s", quoteAll(key))+")")
	}
	return conn.ExecAll("DROP TABLE IF EXISTS "+t.buildName(),
		"CREATE TABLE "+sqlite.Quote(t.targetName())+" ("+strings.Join(parts, ", ")+")")
}

// swap puts the built table in the live one's place. Indexes and triggers that a user added are made again
// where they still fit.
func swap(conn *sqlite.Conn, t *Table) error {
	if t.Building.KeepOld {
		if err := keepOldRows(conn, t); err != nil {
			return err
		}
	}
	additions, err := conn.Strings(`SELECT sql FROM sqlite_schema WHERE tbl_name = ? COLLATE NOCASE
		AND type IN ('index', 'trigger') AND sql NOT NULL AND name NOT GLOB '_tideline_*'`, t.Name())
	if err != nil {
		return err
	}
	name := sqlite.Quote(t.Name())
	if err := conn.ExecAll("DROP TABLE IF EXISTS "+name, "ALTER TABLE "+t.buildName()+" RENAME TO "+name); err != nil {
		return err
	}
	for _, sql := range additions {
		if err := conn.Exec(sql); err != nil && !errors.Is(err, sqlite.ErrSQL) {
			return err
		}
	}
	t.Live, t.Building = t.Building, nil
	return nil
}
