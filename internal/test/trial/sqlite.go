package main

import (
	"strconv"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

var sqliteDialect = &dialect{
	types: []columnType{
		typed("int", "integer", "0", "9007199254740993", "'seven'", "#"),
		typed("dec", "numeric", "1.10", "'12'", "#"),
		typed("float", "real", "0.1", "-1e300", "1.0 / 3"),
		typed("text", "text", "''", "'é😀'", "'it''s'", "'007'", "'NULL'"),
		typed("word", "text COLLATE NOCASE", "'a'", "'A'"),
		typed("long", "text", "printf('%.300c', 'a') || #", "printf('%.6000c', 'b')"),
		typed("bytes", "blob", "x''", "x'00ff27'"),
		typed("time", "datetime", "'2025-03-01T12:00:00Z'", "1740830400"),
		typed("any", "", "1", "'1'", "x'31'", "1.5"),
	},
	keys: []columnType{
		typed("int", "integer", "#"),
		typed("big", "bigint", "9007199254740000 + #"),
		typed("falling", "int", "0 - #"),
		typed("text", "text", "concat(# * 37 % 101, 'É', #)"),
		typed("word", "text COLLATE NOCASE", "concat(substr('aBcD', # % 4 + 1, 1), #)"),
		typed("bytes", "blob", "CAST(concat(# * 37 % 101, '.', #) AS blob)"),
		typed("float", "real", "# / 8.0"),
		typed("any", "", "CASE # % 2 WHEN 0 THEN # ELSE concat('', #) END"),
	},
	numbers: "WITH RECURSIVE s(n) AS (SELECT %d UNION ALL SELECT n + 1 FROM s WHERE n < %d) SELECT n FROM s",
	clock:   typed("clock", "text", "strftime('%Y-%m-%d %H:%M:%f')"),
}

func startSQLite(t testbed.T) *source {
	db := testbed.SQLite(t)
	return &source{
		kind:    sqliteFile,
		dialect: sqliteDialect,
		name:    db.Name,
		url:     func(int) string { return db.URL },
		connect: func() (connection, error) {
			conn, err := sqlite.Open(db.Name, sqlite.ReadWrite)
			if err != nil {
				return nil, err
			}
			return sqliteConnection{conn}, conn.ExecAll("PRAGMA foreign_keys = on", "PRAGMA synchronous = off", "PRAGMA busy_timeout = 80000")
		},
	}
}

// sqliteConnection reads replicas too.
type sqliteConnection struct{ conn *sqlite.Conn }

func openReadOnly(path string) (sqliteConnection, error) {
	conn, err := sqlite.Open(path, sqlite.ReadOnly)
	return sqliteConnection{conn}, err
}

func (c sqliteConnection) close()                { c.conn.Close() }
func (c sqliteConnection) exec(sql string) error { return c.conn.Exec(sql) }

func (c sqliteConnection) read(sql string) (grid, error) {
	var g grid
	statement, err := c.conn.Prepare(sql)
	if err != nil {
		return g, err
	}
	defer statement.Close()
	err = statement.Run(nil, func(r row.Row) error {
		var cells []string
		for _, value := range r.Values() {
			cells = append(cells, sqliteCell(value))
		}
		g.rows = append(g.rows, cells)
		return nil
	})
	// Only a run notices that another connection has changed the columns.
	g.columns = statement.Columns()
	return g, err
}

func sqliteCell(value row.Value) string {
	switch value.Class {
	case row.Integer:
		return strconv.FormatInt(value.Int, 10)
	case row.Real:
		return realCell(value.Real)
	case row.Text:
		return textCell(string(value.Bytes))
	case row.Blob:
		return blobCell(value.Bytes)
	default:
		return nullCell
	}
}
