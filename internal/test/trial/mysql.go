package main

import (
	"context"
	"database/sql"
	"fmt"
	"strings"

	driver "github.com/go-sql-driver/mysql"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

var mysqlDialect = &dialect{
	types: []columnType{
		typed("int", "int", "0", "-1", "2147483647", "#"),
		typed("big", "bigint unsigned", "9007199254740993", "18446744073709551615", "#"),
		typed("dec", "decimal(30, 10)", "1.10", "-0.1", "12345678901234567890.0123456789", "#"),
		typed("count", "decimal(25)", "#", "1234567890123456789012345", "-9007199254740993"),
		typed("hour", "time(3)", "'12:00:00.5'", "'23:59:59'"),
		typed("float", "double", "0.1e0", "-1e300", "1e0 / 3"),
		typed("bool", "tinyint(1)", "1", "0", "7"),
		typed("text", "varchar(40)", "''", "'é😀'", "'it''s'", "'007'", "'NULL'", "'null '", `'a\nb\\'`),
		typed("latin", "varchar(20) CHARACTER SET latin1", "'é'", "'E'", "'e'"),
		typed("long", "mediumtext", "repeat(sha2(#, 256), 5)", "repeat('long', 1500)"),
		typed("bytes", "varbinary(9)", "x''", "x'00ff27'"),
		typed("time", "datetime(6)", "'2025-03-01 12:00:00.25'", "'1999-12-31 23:59:59'"),
		typed("zoned", "timestamp(3) NULL", "'2025-03-30 02:30:00'", "'1971-01-01 00:00:00.001'"),
		typed("date", "date", "'2024-02-29'", "'1000-01-01'"),
		typed("json", "json", `'{"a": [1, 2.5]}'`, "'null'"),
		typed("mood", "enum('sad', 'glad')", "'sad'", "'glad'"),
	},
	keys: []columnType{
		typed("int", "int", "#"),
		typed("big", "bigint unsigned", "9007199254740000 + #"),
		typed("falling", "int", "0 - #"),
		typed("text", "varchar(30) COLLATE utf8mb4_bin", "concat(# * 37 % 101, 'É', #)"),
		typed("word", "varchar(30)", "concat(substr('aBcD', # % 4 + 1, 1), #)"),
		typed("bytes", "binary(16)", "unhex(left(sha2(#, 256), 32))"),
		typed("dec", "decimal(12, 3)", "# / 8"),
		typed("time", "datetime(2)", "TIMESTAMP '2020-01-01 00:00:00' + INTERVAL # * 250000 MICROSECOND"),
	},
	numbers: "SELECT %[1]d + i AS n FROM side_numbers WHERE i <= %[2]d - %[1]d",
	clock:   typed("clock", "timestamp(6) NULL", "now(6)"),
	setUp: `CREATE TABLE side_digits (d int)
		INSERT INTO side_digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9)
		CREATE TABLE side_numbers (i int PRIMARY KEY)
		INSERT INTO side_numbers SELECT a.d + 10 * b.d + 100 * c.d + 1000 * d.d FROM side_digits a, side_digits b, side_digits c, side_digits d`,
}

func init() { _ = driver.SetLogger(&driver.NopLogger{}) }

func startMySQL(t testbed.T, k kind, options ...string) *source {
	// With the first option, a crash of the server loses no commit. Without TLS, the link can see what it carries.
	options = append(options, "--innodb-flush-log-at-trx-commit=2")
	if k.in(mysql8) {
		options = append(options, "--tls-version=")
	} else {
		options = append(options, "--innodb-log-file-size=16M")
	}
	instance := testbed.StartMySQL(t, condaServers[k], options...)
	db := instance.Database(t)
	s := &source{kind: k, dialect: mysqlDialect, name: db.Name, reader: db.Name, url: db.Via, port: db.Port, server: instance}
	s.connect = func() (connection, error) {
		// These win over whatever an action sets for the server.
		const settings = "time_zone='%2B00:00'&sql_mode='STRICT_ALL_TABLES'&lock_wait_timeout=80&autocommit=1"
		pool, err := sql.Open("mysql", fmt.Sprintf("root@tcp(%s)/%s?%s", testbed.Address(db.Port), db.Name, settings))
		if err != nil {
			return nil, err
		}
		conn, err := pool.Conn(context.Background())
		if err == nil {
			// This level locks no gaps, at which an insert would wait.
			_, err = conn.ExecContext(context.Background(), "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
		}
		if err != nil {
			_ = pool.Close()
		}
		return mysqlConnection{pool, conn}, err
	}
	return s
}

type mysqlConnection struct {
	pool *sql.DB
	conn *sql.Conn
}

func (c mysqlConnection) close() {
	_ = c.conn.Close()
	_ = c.pool.Close()
}

func (c mysqlConnection) exec(sql string) error {
	_, err := c.conn.ExecContext(context.Background(), sql)
	return err
}

func (c mysqlConnection) read(sql string) (grid, error) {
	g := grid{families: map[string]typeFamily{}}
	rows, err := c.conn.QueryContext(context.Background(), sql)
	if err != nil {
		return g, err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return g, err
	}
	values := make([][]byte, len(types))
	targets := make([]any, len(types))
	for i, column := range types {
		g.columns = append(g.columns, column.Name())
		g.families[column.Name()] = mysqlFamilies[column.DatabaseTypeName()]
		targets[i] = &values[i]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return g, err
		}
		cells := make([]string, len(types))
		for i, value := range values {
			cells[i] = mysqlCell(types[i].DatabaseTypeName(), value)
		}
		g.rows = append(g.rows, cells)
	}
	return g, rows.Err()
}

var mysqlFamilies = map[string]typeFamily{"DATETIME": timestamps, "TIMESTAMP": timestamps, "TIME": timesOfDay}

func mysqlCell(typeName string, value []byte) string {
	switch text := string(value); {
	case value == nil:
		return nullCell
	case strings.HasSuffix(typeName, "INT"), typeName == "DECIMAL":
		return decimalCell(text)
	case typeName == "DOUBLE":
		return floatCell(text)
	case mysqlFamilies[typeName] != 0:
		return textCell(withoutLastZeros(text))
	case strings.HasSuffix(typeName, "BINARY"):
		return blobCell(value)
	default:
		return textCell(text)
	}
}
