package postgres_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestPostgresKeysOfExtensionTypesOffTheSearchPath(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(`CREATE SCHEMA words; CREATE EXTENSION citext SCHEMA words; CREATE SCHEMA trees; CREATE EXTENSION ltree SCHEMA trees;
			CREATE DOMAIN handle AS words.citext;
			CREATE TABLE seed AS SELECT n, CASE n % 2 WHEN 0 THEN 'a' ELSE 'A' END || n AS s FROM generate_series(1, 200) n;
			CREATE TABLE word (k words.citext PRIMARY KEY, n int); INSERT INTO word SELECT s, n FROM seed;
			CREATE TABLE named (k handle PRIMARY KEY, n int); INSERT INTO named SELECT s, n FROM seed;
			CREATE TABLE tree (k trees.ltree PRIMARY KEY, n int); INSERT INTO tree SELECT ('top.' || s)::trees.ltree, n FROM seed;
			CREATE TABLE mixed (k handle, i int, p trees.ltree, n int, PRIMARY KEY (k, i, p));
			INSERT INTO mixed SELECT (ARRAY['a', 'A', 'b', 'C'])[n % 4 + 1], n % 3, s::trees.ltree, n FROM seed;
			CREATE TABLE log (n int PRIMARY KEY, k handle); INSERT INTO log VALUES (1, 'a'), (2, NULL)`)
		for round, right := range []string{"GRANT USAGE ON SCHEMA words, trees TO reader", "REVOKE USAGE ON SCHEMA words, trees FROM reader"} {
			db.Exec(right)
			c := harness.Open(t, db.URL, "{pageSize: 37, tables: [word, named, tree, mixed, {table: log, cursorColumn: k}]}")
			c.Sync()
			db.Exec(fmt.Sprintf("INSERT INTO log VALUES (%d, 'B%[1]d'), (%d, NULL)", 10+round, 20+round))
			for _, table := range []string{"word", "named", "tree", "mixed"} {
				db.Exec(fmt.Sprintf("DELETE FROM %s WHERE n %% 50 = %d", table, round))
			}
			require.EqualValues(t, 2+4*4, c.Sync())
			for _, table := range c.Tables() {
				c.ExpectSame(db, "SELECT * FROM "+table.Name())
			}
		}
	})
}

func TestPostgresIndexServesAKeyOffTheSearchPath(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE SCHEMA words; CREATE EXTENSION citext SCHEMA words; CREATE DOMAIN handle AS words.citext;
		CREATE TABLE word (k handle, n int, PRIMARY KEY (k, n)); INSERT INTO word SELECT md5(n::text), n FROM generate_series(1, 5000) n; ANALYZE word`)
	p, err := harness.Open(t, db.URL, "").Reader(ctx, config.Table{SourceTable: "word"})
	require.NoError(t, err)
	query := source.Query{From: p.Table.From, Where: p.KeyIn(row.Of("F", 1), nil), OrderBy: p.Columns[0].Sort + ", n", Limit: 10}
	steps := fmt.Sprint(db.Exec("EXPLAIN " + query.SQL("n")))
	require.Contains(t, steps, "Index Cond")
	require.NotContains(t, steps, "Sort")
}

func TestPostgresKeysThatTheReplicaCannotTellApart(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(`CREATE TABLE zoned (k timetz PRIMARY KEY); INSERT INTO zoned VALUES ('09:00+01'), ('10:00+02'), ('11:00+02');
			CREATE TABLE bounded (k int[] PRIMARY KEY); INSERT INTO bounded VALUES ('{7,8}'), ('[4:5]={7,8}'), ('{9}');
			CREATE TABLE docs (k jsonb[] PRIMARY KEY); INSERT INTO docs VALUES (ARRAY['{"a": 1}'::jsonb]), (ARRAY['"x"'::jsonb, '[1]']), ('{}');
			CREATE TABLE shifted (k text[]); INSERT INTO shifted VALUES ('[4:5]={"[a,",NULL}'), (ARRAY[E'b\n\t\\n"']), ('{{c},{d}}')`)
		c := harness.Open(t, db.URL, `{pageSize: 1, tables: [zoned, bounded, docs,
  {table: docs, destTable: keyed, primaryKey: k}, {table: shifted, primaryKey: k}]}`)
		require.EqualValues(t, 5*3, c.Sync())
		require.Zero(t, c.Sync())
		for _, table := range c.Tables() {
			c.Expect("SELECT count(*) FROM "+table.Name(), "[[3]]")
		}
	})
}

func TestPostgres18Constraints(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres18(t)
	db.Exec(`CREATE TABLE part (serial text UNIQUE); INSERT INTO part VALUES ('a'), (NULL), ('b'), (NULL);
		ALTER TABLE part ADD NOT NULL serial NOT VALID;
		CREATE EXTENSION btree_gist;
		CREATE TABLE lease (flat int, term int4range, rev int, PRIMARY KEY (flat, term WITHOUT OVERLAPS));
		INSERT INTO lease VALUES (1, '[1,5)', 1), (1, '[5,9)', 1), (2, '[1,)', 1)`)
	c := harness.Open(t, db.URL, "{pageSize: 1, tables: [part, {table: lease, cursorColumn: rev}]}")
	c.Sync()
	db.Exec("UPDATE lease SET rev = 2 WHERE term @> 6")
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM part")
	c.ExpectSame(db, "SELECT * FROM lease")
}

func TestPostgresMoneyIsANumber(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(`CREATE DOMAIN fee AS money; CREATE TABLE bid (updated_to fee PRIMARY KEY, steps fee[]);
			INSERT INTO bid VALUES ('-92233720368547758.08', NULL), (-3.5, '{-3.5,NULL}'), (0, '{}'), (2000, '{1999.99}')`)
		c := harness.Open(t, db.URL, "{pageSize: 1, tables: [bid, {table: bid, destTable: followed, cursorColumn: updated_to}]}")
		c.Sync()
		db.Exec("INSERT INTO bid VALUES (2000.01)")
		require.EqualValues(t, 2, c.Sync())
		for _, table := range c.Tables() {
			c.Expect("SELECT * FROM "+table.Name()+" ORDER BY updated_to + 0",
				`[["-92233720368547758.08",null],[-3.5,"[-3.50,null]"],[0,"[]"],[2000,"[1999.99]"],[2000.01,null]]`)
		}
	})
}

func TestPostgresMoneyHasTheScaleOfItsDatabase(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgresWithLocales(t, "ja_JP", "ar_BH")
	for locale, want := range map[string]string{
		"ja_JP": `[[-1,"[-1]"],[2,"[2]"],[1500,"[1500]"]]`,
		"ar_BH": `[[-1.001,"[-1.001]"],[2.125,"[2.125]"],[1500,"[1500.000]"]]`,
	} {
		db := server.Database(t)
		setting := "SET lc_monetary = '" + locale + ".UTF-8'"
		db.Exec("ALTER DATABASE "+db.Name+" "+setting, setting, `CREATE TABLE bid (amount money PRIMARY KEY, list money[]);
			INSERT INTO bid SELECT n, ARRAY[n::money] FROM unnest(ARRAY[-1.001, 2.125, 1500]) n`)
		c := harness.Open(t, db.URL, "{pageSize: 1, tables: [bid, {table: bid, destTable: listed, primaryKey: list}]}")
		c.Sync()
		require.Zero(t, c.Sync())
		c.Expect("SELECT * FROM bid ORDER BY 1", want)
		c.Expect("SELECT * FROM listed ORDER BY 1", want)
	}
}

func TestPostgresBytesOfNoEncodingArriveAsTheyAre(t *testing.T) {
	t.Parallel()
	server := testbed.SharedPostgres(t)
	db := server.Database(t, "ENCODING 'SQL_ASCII' LOCALE 'C'")
	db.Exec(`CREATE TABLE town (name text PRIMARY KEY, aliases text[]);
		INSERT INTO town SELECT s, ARRAY[s] FROM unnest(ARRAY[E'\xc5s', E'\xd6"', 'é', 'z']) s`)
	for _, url := range []string{db.URL, db.Via(server.PgBouncer(t, 2))} {
		c := harness.Open(t, url, "{pageSize: 1, tables: [town, {table: town, destTable: listed, primaryKey: aliases}]}")
		c.Sync()
		require.Zero(t, c.Sync())
		for _, table := range c.Tables() {
			c.Expect("SELECT hex(name), hex(aliases) FROM "+table.Name()+" ORDER BY 1",
				`[["7A","5B227A225D"],["C3A9","5B22C3A9225D"],["C573","5B22C573225D"],["D622","5B22D65C22225D"]]`)
		}
	}
}

func TestPostgresTextThatCannotBeConvertedIsNamed(t *testing.T) {
	t.Parallel()
	db := testbed.SharedPostgres(t).Database(t, "ENCODING 'WIN1252' LOCALE 'C'")
	db.Exec(`CREATE TABLE memo (desk int, code text, body text, PRIMARY KEY (desk, code));
		INSERT INTO memo VALUES (1, 'a', E'\x80'), (2, 'b', E'secret \x8d'), (3, E'c\x90', '')`)
	c := harness.Open(t, db.URL, "tables: [memo]")
	for _, want := range [][2]string{{`"body"`, "2, b"}, {`"code"`, `3, c\220`}} {
		_, err := c.TrySync()
		var permanent *source.PermanentError
		require.ErrorAs(t, err, &permanent)
		require.Contains(t, permanent.Cause, want[0])
		require.Equal(t, want[1], permanent.RowKey)
		require.NotContains(t, err.Error(), "secret")
		db.Exec("DELETE FROM memo WHERE desk = 2")
	}
}
