// Package salvage copies what can still be read of a damaged SQLite file into a new one. It knows nothing of replicas.
package salvage

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Result says what a copy lacks.
type Result struct {
	// Torn names the tables of which some part could not be read.
	Torn []string
	// LeftOut names the indexes that could not be made again.
	LeftOut []string
}

// object is a row of sqlite_schema.
type object struct{ kind, name, sql string }

func (o object) isVirtual() bool { return strings.HasPrefix(strings.ToUpper(o.sql), "CREATE VIRTUAL") }

// Copy fills an empty file. Rows keep their rowids. The caller must have begun a transaction on to.
func Copy(from, to *sqlite.Conn) (result Result, err error) {
	objects, err := readSchema(from)
	if err != nil {
		return result, fmt.Errorf("its list of tables cannot be read: %w", err)
	}
	// Rows come first, so that no trigger fires. The tables behind a virtual one are copied as ordinary ones.
	for _, o := range objects {
		if o.kind != "table" || o.isVirtual() {
			continue
		}
		whole, err := copyTable(from, to, o)
		if err != nil {
			return result, fmt.Errorf("table %q: %w", o.name, err)
		}
		if !whole {
			result.Torn = append(result.Torn, o.name)
		}
	}
	for _, o := range objects {
		if err := create(to, o); errors.Is(err, sqlite.ErrConstraint) || errors.Is(err, sqlite.ErrSQL) {
			result.LeftOut = append(result.LeftOut, o.name)
		} else if err != nil {
			return result, err
		}
	}
	return result, nil
}

// readSchema leaves out what SQLite makes by itself, but for its sequences, which come last.
func readSchema(conn *sqlite.Conn) (objects []object, err error) {
	// With this, SQLite also opens a file that is shorter than its header says.
	if err := conn.Exec("PRAGMA writable_schema = ON"); err != nil {
		return nil, err
	}
	err = conn.Query(`SELECT type, name, sql FROM sqlite_schema WHERE name NOT GLOB 'sqlite_*' OR name = 'sqlite_sequence'
		ORDER BY name = 'sqlite_sequence', rowid`, nil, func(r row.Row) error {
		v := r.Values()
		objects = append(objects, object{kind: v[0].String(), name: v[1].String(), sql: v[2].String()})
		return nil
	})
	return objects, err
}

// create makes all but ordinary tables. A virtual table is only entered in the schema, as it would make its own tables anew.
func create(conn *sqlite.Conn, o object) error {
	switch {
	case o.isVirtual():
		return errors.Join(conn.Exec("PRAGMA writable_schema = ON"),
			conn.Exec("INSERT INTO sqlite_schema VALUES ('table', ?1, ?1, 0, ?2)", o.name, o.sql), conn.Exec("PRAGMA writable_schema = RESET"))
	case o.kind == "table":
		return nil
	default:
		return conn.Exec(o.sql)
	}
}

func copyTable(from, to *sqlite.Conn, table object) (whole bool, err error) {
	name := sqlite.Quote(table.name)
	prepare := table.sql
	if table.name == "sqlite_sequence" {
		// It comes with the first table that needs it, and may have outlived the last.
		if to.Exec("DELETE FROM sqlite_sequence") != nil {
			return true, nil
		}
		prepare = "SELECT 1"
	}
	if err := to.Exec(prepare); err != nil {
		return false, err
	}
	fields, rowid, err := fieldsOf(to, table.name)
	if err != nil {
		return false, err
	}
	list := strings.Join(fields, ", ")
	// A damaged page can give a row twice, or one that breaks a constraint.
	insert, err := to.Prepare(fmt.Sprintf("INSERT OR IGNORE INTO %s (%s) VALUES (%s)", name, list, strings.Repeat(", ?", len(fields))[2:]))
	if err != nil {
		return false, err
	}
	defer insert.Close()
	c := &rowCopy{from: from, insert: insert, selection: "SELECT " + list + " FROM " + name + " NOT INDEXED", rowid: rowid}
	return c.all()
}

// fieldsOf quotes the columns that can be written. The rowid comes first, if the table has one.
func fieldsOf(conn *sqlite.Conn, table string) (fields []string, rowid string, err error) {
	columns, err := conn.Strings("SELECT name FROM pragma_table_info(?)", table)
	if err != nil {
		return nil, "", err
	}
	for _, name := range []string{"rowid", "oid", "_rowid_"} {
		taken := slices.ContainsFunc(columns, func(column string) bool { return sqlite.Fold(column) == name })
		if !taken && conn.Exec("SELECT "+name+" FROM "+sqlite.Quote(table)+" LIMIT 0") == nil {
			rowid = name
			fields = append(fields, name)
			break
		}
	}
	for _, column := range columns {
		fields = append(fields, sqlite.Quote(column))
	}
	return fields, rowid, nil
}
