package postgres_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestPostgresStoredValues(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		for _, setting := range []string{"timezone = 'Asia/Kathmandu'", "datestyle = 'German'", "intervalstyle = 'iso_8601'", "extra_float_digits = -5",
			"bytea_output = 'escape'", "standard_conforming_strings = off", "default_transaction_isolation = 'serializable'"} {
			db.Exec("ALTER DATABASE " + db.Name + " SET " + setting)
		}
		db.Exec("CREATE TYPE mood AS ENUM ('calm', 'very, \"odd\"'); CREATE DOMAIN score AS int; CREATE DOMAIN scores AS score[]; CREATE TYPE pair AS (a int, b text)")
		cases := [][2]string{
			{"true", "1"}, {"'-32768'::int2", "-32768"}, {"7::score", "7"},
			{"0.3::float4", "0.3"}, {"0.1::float8 * 3", "0.30000000000000004"}, {"'-Infinity'::float8", "-9e999"}, {"'NaN'::float4", `"NaN"`},
			{"19.90::numeric(6,2)", "19.9"}, {"20.00::numeric(6,2)", "20"}, {"9007199254740993.0", "9007199254740993"},
			{"0.12345678901234567890", `"0.12345678901234567890"`}, {"123456789012345678901", `"123456789012345678901"`}, {"'NaN'::numeric", `"NaN"`},
			{"'2025-03-30 02:30:00.120'::timestamp", `"2025-03-30 02:30:00.120000"`}, {"'2025-01-01 00:10:00.000007+01'::timestamptz", `"2024-12-31 23:10:00.000007"`},
			{"'2025-02-03'::date", `"2025-02-03"`}, {"'-infinity'::date", `"-infinity"`}, {"'0044-03-15 12:00 BC'::timestamp", `"0044-03-15 12:00:00 BC"`},
			{"'10:00:00'::time", `"10:00:00"`}, {"'01:00:00.5+05:45'::timetz", `"19:15:00.500000"`}, {"'1 day 2 hours'::interval", `"1 day 02:00:00"`},
			{`'{"n":  1.10000000000000000001}'::json`, `"{\"n\":  1.10000000000000000001}"`}, {"'null'::jsonb", `"null"`},
			{"'{{1,NULL},{3,4}}'::int[]", `"[[1,null],[3,4]]"`}, {"'[0:1]={t,f}'::bool[]", `"[true,false]"`}, {"'{}'::text[]", `"[]"`},
			{`ARRAY['', 'NULL', NULL, 'a"b\c', '{x}']`, `"[\"\",\"NULL\",null,\"a\\\"b\\\\c\",\"{x}\"]"`},
			{"'{1.50,NaN}'::numeric[]", `"[1.50,\"NaN\"]"`}, {"'{2,3}'::scores", `"[2,3]"`}, {"enum_range(NULL::mood)", `"[\"calm\",\"very, \\\"odd\\\"\"]"`},
			{`ARRAY['{"a": 1}'::jsonb]`, `"[{\"a\": 1}]"`}, {"ARRAY['2025-01-01 01:00+01'::timestamptz]", `"[\"2025-01-01 00:00:00\"]"`},
			{"ARRAY[box '(0,0),(1,1)', box '(0,0),(2,2)']", `"[\"(1,1),(0,0)\",\"(2,2),(0,0)\"]"`},
			{`'\x00c3'::bytea`, "[0,195]"}, {"''::bytea", "[]"}, {"'0042'::text", `"0042"`}, {"'a'::char(3)", `"a  "`}, {"'10.0.0.1'::inet", `"10.0.0.1"`},
			{"'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'::uuid", `"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"`}, {"(NULL, NULL)::pair", `"(,)"`},
			{"tstzrange('2025-01-01Z', NULL)", `"[\"2025-01-01 00:00:00+00\",)"`}, {"NULL::int[]", "null"},
		}
		list, want := "1 AS id", "1"
		for i, c := range cases {
			list, want = list+", "+c[0]+" AS c"+strconv.Itoa(i), want+","+c[1]
		}
		db.Exec("CREATE TABLE v AS SELECT " + list)
		c := harness.Open(t, db.URL, "{decimals: exact, tables: [v, {table: v, destTable: keyed, primaryKey: id}]}")
		c.Sync()
		c.Expect("SELECT * FROM v", "[["+want+"]]")
		c.Expect("SELECT * FROM keyed", "[["+want+"]]")
		require.True(t, c.Verify("keyed", nil).Equal)
	})
}

func TestPostgresDecimalsCompareAsNumbers(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE price (id int PRIMARY KEY, small numeric(8,2), free numeric); INSERT INTO price VALUES (1, 9.75, 9.75), (2, 10, 10), (3, 100.5, 100.5)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Expect("SELECT id FROM price WHERE small > 9.8 AND free > 9.8 ORDER BY free DESC", "[[3],[2]]")
}

func TestPostgresKeysOfEveryType(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("ALTER DATABASE "+db.Name+" SET timezone = 'America/Lima'", "CREATE TYPE step AS ENUM ('z', 'a', 'm')",
			"CREATE DOMAIN stage AS step; CREATE TYPE pair AS (a int, b text)")
		// Not every build has ICU.
		collation := db.Exec("SELECT max(collname) FROM pg_collation WHERE collname IN ('und-x-icu', 'C')")[0][0]
		for i, c := range [][2]string{
			{"uuid", "(md5('a')::uuid), (md5('b')::uuid), (md5('c')::uuid)"},
			{`text COLLATE "` + collation + `"`, `('a'), ('B'), ('é'), ('f'), ('Z'), (''), ('it''s \')`},
			{"timestamptz", "('-infinity'), ('0002-01-01 BC'), ('2025-01-01 01:00Z'), ('2025-01-01 02:00Z'), ('infinity')"},
			{"numeric", "(-1.5), (10), (9.000000000000000000001), (9.000000000000000000002), ('NaN')"},
			{"float4", "(0.1), (0.7), ('Infinity'), ('NaN')"},
			{"bytea", `(''), ('\x00'), ('\xff')`},
			{"step", "('a'), ('m'), ('z')"},
			{"text[]", `('{}'), ('{a,NULL}'), ('{"b,\"c"}'), ('{{d},{e}}')`},
			{"stage", "('a'), ('m'), ('z')"},
			{"pair", `('(10,a)'), ('(9,"b, c")'), ('(9,a)')`},
			{"regclass", "('pg_class'), ('pg_type'), ('pg_am')"},
			{"inet", "('10.0.0.1'), ('9.0.0.0/8'), ('::1')"},
			{"boolean", "(true), (false)"},
		} {
			db.Exec(fmt.Sprintf("CREATE TABLE k%d (k %s PRIMARY KEY); INSERT INTO k%[1]d VALUES %[3]s", i, c[0], c[1]))
		}
		c := harness.Open(t, db.URL, "pageSize: 1")
		c.Sync()
		for _, table := range c.Tables() {
			c.ExpectSame(db, "SELECT count(*) FROM "+table.Name())
			db.Exec(fmt.Sprintf("DELETE FROM %[1]s WHERE ctid = (SELECT ctid FROM %[1]s ORDER BY k OFFSET 1 LIMIT 1)", table.Name()))
		}
		require.EqualValues(t, len(c.Tables()), c.Sync())
		for _, table := range c.Tables() {
			require.True(t, c.Verify(table.Name(), nil).Equal, table.Name())
		}
	})
}

func TestPostgresNamesStayNames(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE SCHEMA "Back Office"; CREATE TABLE "Back Office"."Select" ("rowID" int PRIMARY KEY, "seenAt" int, "%s ""q""); DROP --" text, t text);
		INSERT INTO "Back Office"."Select" VALUES (1, 1, 'a', 'b');
		CREATE TABLE "dotted.name" AS SELECT 1 AS rowid, 2 AS oid`)
	c := harness.Open(t, db.URL, `tables: [dotted.name, {sourceTable: Back Office.Select, destTable: 'x"; y', cursorColumn: seenat}]`)
	c.Sync()
	db.Exec(`UPDATE "Back Office"."Select" SET "seenAt" = 2, t = 'c'`)
	c.Sync()
	c.Expect(`SELECT x."rowID", x."seenAt", x."%s ""q""); DROP --", x.t FROM "x""; y" x`, `[[1,2,"a","c"]]`)
	c.Expect(`SELECT * FROM "dotted.name"`, "[[1,2]]")
}

func TestPostgresNamesThatSQLiteWouldMerge(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE contact (id int PRIMARY KEY, email text, "EMail" text)`)
	harness.Open(t, db.URL, "tables: [contact]").SyncFails(`"email" and "EMail".*columns`)
	harness.Open(t, db.URL, "tables: [{table: contact, columns: [id, Email]}]").SyncFails(`could mean any of`)
	harness.Open(t, db.URL, "tables: [{table: contact, columns: [id, EMail]}]").Sync()
	db.Exec("CREATE VIEW numbered AS SELECT 1 AS rowid, 2 AS oid, 3 AS _rowid_")
	harness.Open(t, db.URL, "tables: [numbered]").SyncFails("_rowid_ hide.*columns")
	db.Exec(`CREATE TABLE "Contact" (id int)`)
	harness.Open(t, db.URL, "").SyncFails(`"Contact" and "contact".*destTable`)
}

func TestPostgresErrorsHoldNoValues(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE login AS SELECT '" + testbed.Password + "' AS word")
		harness.Open(t, db.URL, `tables: [{table: login, where: "word::int > 0"}]`).SyncFails(`invalid input.*\(a value\)`)
	})
}
