package postgres_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestMirrorSendsOnlyChangedRanges(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE item (n int PRIMARY KEY, u uuid UNIQUE, s text COLLATE "und-x-icu" UNIQUE, v text);
		INSERT INTO item SELECT g, md5(g::text)::uuid, (ARRAY['a', 'B', 'é'])[1 + g % 3] || g, repeat('v', 100) FROM generate_series(1, 20000) g;
		CREATE VIEW shown AS SELECT * FROM item; CREATE MATERIALIZED VIEW kept AS SELECT * FROM item`)
	proxy := testbed.NewProxy(t, db.Port)
	for i, entry := range []string{
		"table: item", "table: item, primaryKey: u", "table: item, primaryKey: [s, n]", "table: shown, primaryKey: n", "table: shown", "table: kept",
		"table: item, cursorColumn: n, reconcile: 1ms",
	} {
		c := harness.Open(t, db.Via(proxy.Port), "tables: [{destTable: item, "+entry+"}]")
		whole := proxy.Measure(func() { c.Sync() })
		require.Less(t, proxy.Measure(func() { require.Zero(t, c.Sync()) }), whole/100, entry)
		db.Exec(fmt.Sprintf("UPDATE item SET v = 'changed' WHERE n = 500 + %[1]d; DELETE FROM item WHERE n = 9000 + %[1]d; REFRESH MATERIALIZED VIEW kept", i))
		require.Less(t, proxy.Measure(func() { c.Sync() }), whole/25, entry)
		c.ExpectSame(db, "SELECT * FROM item")
	}
}

func TestManyScatteredChanges(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE item AS SELECT g AS n, 0 AS v FROM generate_series(1, 70000) g; ALTER TABLE item ADD PRIMARY KEY (n)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	db.Exec("UPDATE item SET v = 1 WHERE n % 300 = 0")
	require.EqualValues(t, 233, c.Sync())
	c.ExpectSame(db, "SELECT count(*), sum(n * v) FROM item")
}

func TestAppendsDoNotMultiplyRanges(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE queue (id INTEGER PRIMARY KEY AUTOINCREMENT)")
	c := harness.Open(t, db.URL, "")
	for range 60 {
		db.Exec("INSERT INTO queue VALUES "+strings.Repeat("(NULL), ", 9)+"(NULL)", "DELETE FROM queue WHERE id < (SELECT max(id) - 100 FROM queue)")
		c.Sync()
	}
	c.ExpectSame(db, "SELECT * FROM queue")
	c.Expect("SELECT count(*) <= 4 FROM _tideline_ranges", "[[1]]")
}

func TestChangesThatLeaveRowVersionsAlone(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TYPE state AS ENUM ('open'); CREATE TYPE wrapped AS (s state);
		CREATE TABLE ticket (id int PRIMARY KEY, s state, w wrapped[], note text) PARTITION BY RANGE (id);
		CREATE TABLE recent PARTITION OF ticket FOR VALUES FROM (10) TO (20);
		CREATE TABLE archive (LIKE ticket); INSERT INTO archive VALUES (1, 'open', NULL, 'a');
		INSERT INTO ticket VALUES (10, 'open', '{(open)}', 'b'), (11, 'open', NULL, 'c')`)
	c := harness.Open(t, db.URL, "tables: [ticket, {table: ticket, destTable: followed, cursorColumn: id}]")
	c.Sync()
	for _, step := range [][2]string{
		{"ALTER TABLE ticket ATTACH PARTITION archive FOR VALUES FROM (0) TO (10)", `[[1,"open",null,"a"],[10,"open","[\"(open)\"]","b"]]`},
		{"ALTER TYPE state RENAME VALUE 'open' TO 'new'", `[[1,"new",null,"a"],[10,"new","[\"(new)\"]","b"]]`},
		{"ALTER TABLE ticket DROP note, ADD note text", `[[1,"new",null,null],[10,"new","[\"(new)\"]",null]]`},
	} {
		db.Exec(step[0])
		c.Sync()
		c.Expect("SELECT * FROM ticket WHERE id < 11", step[1])
		c.Expect("SELECT * FROM followed WHERE id < 11", step[1])
	}
	db.Exec("ALTER TABLE ticket DETACH PARTITION recent")
	c.Sync()
	c.Expect("SELECT (SELECT count(*) FROM ticket), (SELECT count(*) FROM followed)", "[[1,3]]")
}

func TestDiscoveryTakesParentsNotPartitionsOrViews(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE parted (id int) PARTITION BY LIST (id); CREATE TABLE part PARTITION OF parted DEFAULT;
		CREATE VIEW shown AS SELECT 1 AS n; CREATE TABLE empty (id int PRIMARY KEY); CREATE SCHEMA other; CREATE TABLE other.far (id int)`)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Expect("SELECT table_name FROM tmp_replication_state ORDER BY 1", `[["empty"],["parted"]]`)
	c.Expect("SELECT count(*) FROM empty", "[[0]]")
	c.Restart(db.URL+"?schema=other", "")
	err := c.Discover(ctx)
	require.NoError(t, err)
	c.Expect("SELECT table_name FROM tmp_replication_state", `[["far"]]`)
}

func TestInheritedRowsArriveAndMayNotShareAChosenKey(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE city (id int PRIMARY KEY); CREATE TABLE capital () INHERITS (city); INSERT INTO city VALUES (1); INSERT INTO capital VALUES (2)")
	c := harness.Open(t, db.URL, "tables: [{table: city, primaryKey: id}]")
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM city")
	db.Exec("INSERT INTO capital VALUES (1)")
	c.SyncFails("not unique")
}

func TestHiddenRowsFailTheTable(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE note (id int PRIMARY KEY); INSERT INTO note VALUES (1), (2);
		CREATE VIEW shown WITH (security_invoker) AS SELECT * FROM note; CREATE POLICY few ON note USING (id = 2)`)
	c := harness.Open(t, db.URL, "tables: [note, shown]")
	c.Sync()
	db.Exec("REVOKE SELECT ON note FROM reader")
	c.SyncFails("permission denied.*grant")
	db.Exec("GRANT SELECT (id) ON note TO reader")
	c.Sync()
	db.Exec("ALTER TABLE note ENABLE ROW LEVEL SECURITY")
	c.SyncFails("(?s)row level security.*allowRowSecurity.*row-level security.*allowRowSecurity")
	c.Expect("SELECT count(*) FROM note, shown", "[[4]]")

	c.Restart(db.URL, "tables: [{table: note, allowRowSecurity: true}]")
	c.Sync()
	c.Expect("SELECT * FROM note", "[[2]]")
}

func TestWhereOnlyReads(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE note AS SELECT 1 AS id; CREATE SEQUENCE counter; GRANT USAGE ON counter TO reader")
	for where, cause := range map[string]string{
		"true; SELECT 1": "semicolon", "true) UNION SELECT 1 WHERE (true": "parenthesis", "nextval('counter') > 0": "read-only",
	} {
		harness.Open(t, db.URL, `tables: [{table: note, where: "`+where+`"}]`).SyncFails(cause)
	}
}

func TestSlowMirrorBacksOff(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE VIEW slow AS SELECT 1 AS id FROM pg_sleep(0.05)")
	c := harness.Open(t, db.URL, "{interval: 20ms, tables: [slow, {table: slow, destTable: eager, interval: 20ms}]}")
	// Neither a copy nor one slow pass alone holds a table back.
	c.Sync()
	c.Sync()
	slow, err := c.Pull(ctx, "slow", "")
	require.NoError(t, err)
	require.GreaterOrEqual(t, slow.Next.Wait, 8*50*time.Millisecond)
	eager, err := c.Pull(ctx, "eager", "")
	require.NoError(t, err)
	require.LessOrEqual(t, eager.Next.Wait, 20*time.Millisecond)
}

func TestAPassThatFailsAtItsEndKeepsToTheBudget(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE t (id int PRIMARY KEY, email text)", "INSERT INTO t VALUES (1, 'a'), (2, 'b')",
		"CREATE VIEW slow AS SELECT t.* FROM t, (SELECT pg_sleep(0.1) OFFSET 0) scan")
	c := harness.Open(t, db.URL, "{interval: 20ms, tables: [{table: slow, primaryKey: id}]}")
	c.Sync()
	c.File().Exec("CREATE UNIQUE INDEX mine ON slow (email)")
	db.Exec("UPDATE t SET email = 'a'")
	require.Error(t, c.Pages("slow", -1))
	require.Error(t, c.Pages("slow", -1))
	require.Greater(t, time.Until(c.View("slow").Next.At), 800*time.Millisecond)
}

func TestLargeRowsAfterTinyOnes(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE doc (id int PRIMARY KEY, body text); INSERT INTO doc SELECT g, 'x' FROM generate_series(1, 3000) g;
		INSERT INTO doc SELECT g, repeat('y', 9 << 20) FROM generate_series(3001, 3003) g; INSERT INTO doc VALUES (4000, 'z')`)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.ExpectSame(db, "SELECT count(*), sum(length(body)) FROM doc")
	db.Exec("INSERT INTO doc VALUES (5000, repeat('y', 129 << 20))")
	c.SyncFails("128 MiB")
}
