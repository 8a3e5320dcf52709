package main

import (
	"context"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

var postgresDialect = &dialect{
	types: []columnType{
		typed("int", "int", "0", "-1", "2147483647", "#"),
		typed("big", "bigint", "9007199254740993", "-9223372036854775807", "#"),
		typed("dec", "numeric(30, 10)", "1.10", "-0.1", "12345678901234567890.0123456789", "#"),
		typed("ratio", "numeric", "# / 7.0", "9007199254740993.0", "'NaN'", "2.0"),
		typed("count", "numeric(25)", "#", "1234567890123456789012345", "-9007199254740993"),
		typed("hour", "time", "'12:00:00.5'", "'23:59:59'"),
		typed("uuid", "uuid", "md5(#::text)::uuid"),
		typed("code", "char(5)", "'ab'", "'abcde'"),
		typed("float", "float8", "0.1", "-1e300", "'NaN'", "1.0 / 3"),
		typed("real", "float4", "0.1", "16777216", "-2.5"),
		typed("bool", "boolean", "true", "false"),
		typed("text", "text", "''", "'é😀'", "'it''s'", "'007'", "'NULL'", `E'a\nb\\'`),
		typed("long", "text", "repeat(md5(#::text), 10)", "repeat('long', 1500)"),
		typed("bytes", "bytea", `'\x'`, `'\x00ff27'`),
		typed("time", "timestamp", "'2025-03-01 12:00:00.25'", "'infinity'", "'1999-12-31 23:59:59'"),
		typed("zoned", "timestamptz", "'2025-03-30 02:30:00+02'", "'1969-12-31 23:59:59.000001Z'"),
		typed("date", "date", "'2024-02-29'", "'-infinity'"),
		typed("span", "interval", "'1 day 02:03:04'", "'-3 months'"),
		typed("json", "jsonb", `'{"a": [1, 2.50]}'`, "'null'"),
		typed("list", "int[]", "'{1,2}'", "'{}'", "'{{1},{NULL}}'"),
		typed("mood", "mood", "enum_first(NULL::mood)", "enum_last(NULL::mood)"),
		typed("score", "score", "1", "#"),
		typed("pair", "pair", "'(1,a)'"),
	},
	keys: []columnType{
		typed("int", "int", "#"),
		typed("big", "bigint", "9007199254740000 + #"),
		typed("falling", "int", "0 - #"),
		typed("text", `text COLLATE "C"`, "concat(# * 37 % 101, 'É', #)"),
		typed("word", "varchar(30)", "concat(substr('aBcD', # % 4 + 1, 1), #)"),
		typed("uuid", "uuid", "md5(#::text)::uuid"),
		typed("bytes", "bytea", "decode(md5(#::text), 'hex')"),
		typed("dec", "numeric(12, 3)", "# / 8.0"),
		typed("zoned", "timestamptz", "to_timestamp(# * 1.5)"),
	},
	numbers: "SELECT generate_series(%d, %d) AS n",
	clock:   typed("clock", "timestamptz", "now()"),
	setUp: `CREATE TYPE mood AS ENUM ('sad', 'glad')
		CREATE DOMAIN score AS int
		CREATE TYPE pair AS (a int, b text)
		CREATE SCHEMA side
		CREATE ROLE keeper
		CREATE FUNCTION doubled(int) RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT $1 * 2'`,
}

func startPostgres(t testbed.T, k kind, logged bool, settings ...string) *source {
	if k != postgres12 {
		settings = append(settings, "allow_in_place_tablespaces=on")
	}
	if logged {
		settings = slices.Concat(testbed.LogSettings, settings)
	}
	var cluster *testbed.PostgresServer
	if version := condaServers[k]; version != "" {
		cluster = testbed.StartPostgresVersion(t, version, settings...)
	} else {
		cluster = testbed.StartPostgres(t, settings...)
	}
	var db *testbed.Database
	if logged {
		db = cluster.LoggedDatabase(t)
	} else {
		db = cluster.Database(t)
	}
	s := &source{kind: k, dialect: postgresDialect, name: db.Name, reader: "reader", url: db.Via, port: db.Port, server: cluster}
	s.connect = func() (connection, error) {
		// These win over whatever an action sets for the database.
		const settings = "?timezone=UTC&datestyle=ISO&intervalstyle=postgres&extra_float_digits=3&bytea_output=hex" +
			"&search_path=public&statement_timeout=0&lock_timeout=80s"
		conn, err := pgconn.Connect(context.Background(), s.cluster().OwnerURL(db.Name)+settings)
		return postgresConnection{conn}, err
	}
	return s
}

// cluster is the present primary.
func (s *source) cluster() *testbed.PostgresServer { return s.server.(*testbed.PostgresServer) }

type postgresConnection struct{ conn *pgconn.PgConn }

func (c postgresConnection) close() { _ = c.conn.Close(context.Background()) }

func (c postgresConnection) exec(sql string) error {
	return c.conn.Exec(context.Background(), sql).Close()
}

func (c postgresConnection) read(sql string) (grid, error) {
	g := grid{families: map[string]typeFamily{}}
	result := c.conn.ExecParams(context.Background(), sql, nil, nil, nil, nil)
	fields := result.FieldDescriptions()
	for _, field := range fields {
		g.columns = append(g.columns, field.Name)
		g.families[field.Name] = postgresFamilies[field.DataTypeOID]
	}
	for result.NextRow() {
		cells := make([]string, len(fields))
		for i, value := range result.Values() {
			cells[i] = postgresCell(fields[i].DataTypeOID, value)
		}
		g.rows = append(g.rows, cells)
	}
	_, err := result.Close()
	return g, err
}

var postgresFamilies = map[uint32]typeFamily{
	pgtype.TimestampOID: timestamps, pgtype.TimestamptzOID: timestamps, pgtype.TimeOID: timesOfDay, pgtype.IntervalOID: intervals, pgtype.UUIDOID: uuids,
}

var arrayAsJSON = strings.NewReplacer("{", "[", "}", "]", "NULL", "null")

func postgresCell(oid uint32, value []byte) string {
	if value == nil {
		return nullCell
	}
	text := string(value)
	switch oid {
	case pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID:
		return text
	case pgtype.BoolOID:
		return map[string]string{"t": "1", "f": "0"}[text]
	case pgtype.Float4OID, pgtype.Float8OID:
		return floatCell(text)
	case pgtype.NumericOID:
		return decimalCell(text)
	case pgtype.TimestamptzOID:
		return textCell(strings.TrimSuffix(text, "+00"))
	case pgtype.ByteaOID:
		blob, _ := hex.DecodeString(text[2:])
		return blobCell(blob)
	case pgtype.Int4ArrayOID:
		return textCell(arrayAsJSON.Replace(text))
	default:
		return textCell(text)
	}
}
