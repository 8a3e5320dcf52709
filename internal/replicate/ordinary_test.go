package replicate_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestAMirrorDoesWithoutAKeyThatFailsToTellItsRowsApart(t *testing.T) {
	for name, c := range map[string]struct {
		open                func(testbed.T) *testbed.Database
		create, spoil, mend string
	}{
		"NULL in SQLite": {testbed.SQLite, "CREATE TABLE t (id text PRIMARY KEY, v int)",
			"INSERT INTO t VALUES (NULL, 2), (NULL, 3)", "DELETE FROM t WHERE id IS NULL"},
		"twice under INHERITS": {testbed.Postgres, "CREATE TABLE t (id text PRIMARY KEY, v int); CREATE TABLE child () INHERITS (t)",
			"INSERT INTO child VALUES ('a', 2), ('a', 3)", "DELETE FROM child"},
	} {
		for _, settings := range []string{"tables: [t]", "{tables: [t], consistent: true}"} {
			t.Run(name+" "+settings, func(t *testing.T) {
				t.Parallel()
				db := c.open(t)
				db.Exec(c.create, "INSERT INTO t VALUES ('a', 1)")
				r := harness.Open(t, db.URL, settings)
				const keyColumns = "SELECT count(*) FROM pragma_table_info('t') WHERE pk"
				r.Sync()
				r.Expect(keyColumns, "[[1]]")

				db.Exec(c.spoil)
				r.Sync()
				r.ExpectSame(db, "SELECT v FROM t")
				r.Expect(keyColumns, "[[0]]")
				r.Restart(db.URL, settings)
				require.Zero(t, r.Sync(), "the table was rebuilt again")
				require.Regexp(t, "NULL or not unique", r.Status("t").Warnings)

				db.Exec(c.mend)
				require.NoError(t, r.Engine.Control(ctx, "t", "resync"))
				r.Sync()
				r.ExpectSame(db, "SELECT v FROM t")
				r.Expect(keyColumns, "[[1]]")
			})
		}
	}
}

func TestARoundLiftsTheLimitsOnATransaction(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres18(t)
	harness.CreatePair(db)
	for _, limit := range []string{"idle_in_transaction_session_timeout = 1", "transaction_timeout = 300"} {
		db.Exec("ALTER ROLE reader IN DATABASE " + db.Name + " SET " + limit)
	}
	c := harness.Open(t, db.URL, "{consistent: true, tables: [{table: a, where: (SELECT pg_sleep(0.4)) IS NOT NULL}, b]}")
	c.Sync()
	c.Expect(harness.BothSums, "[[1,1]]")
}

func TestALimitThatEndsASnapshotIsNamed(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres18(t)
	harness.CreatePair(db)
	db.Exec(`CREATE FUNCTION limited() RETURNS boolean LANGUAGE sql AS $$ SELECT CASE current_setting('transaction_isolation') WHEN 'repeatable read'
		THEN set_config('transaction_timeout', '1', true) || pg_sleep(600) ELSE '' END IS NOT NULL $$`)
	_, err := harness.Open(t, db.URL, "{consistent: true, tables: [{table: a, where: limited()}, b]}").TrySync()
	require.ErrorContains(t, err, "transaction timeout")
	require.NotContains(t, err.Error(), "reach")
}

func TestMySQLsLimitsAreLiftedAndItsFoldedNamesKeepTheirForeignKeys(t *testing.T) {
	t.Parallel()
	db := testbed.StartMariaDB(t, "--lower-case-table-names=1").Database(t)
	db.Exec(`CREATE TABLE Users (id int PRIMARY KEY); INSERT INTO Users SELECT seq FROM seq_1_to_5000; ANALYZE TABLE Users;
		CREATE TABLE Orders (id int PRIMARY KEY, u int REFERENCES Users (id)); SET GLOBAL max_join_size = 1000`)
	c := harness.Open(t, strings.TrimSuffix(db.URL, db.Name)+strings.ToUpper(db.Name), "")
	c.Sync()
	c.Sync()
	c.Expect("SELECT count(*) FROM users", "[[5000]]")
	c.Expect(`SELECT "table" FROM pragma_foreign_key_list('orders')`, `[["users"]]`)
}

func TestAGroupMovesWholeBesideAJobThatKeepsTruncating(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE a (id int PRIMARY KEY, v int, at timestamptz DEFAULT '2020-01-01 00:00+00'); INSERT INTO a SELECT generate_series(1, 20000), 0;
		CREATE TABLE b (id int PRIMARY KEY, v int); CREATE TABLE c (LIKE b INCLUDING ALL); ALTER DATABASE ` + db.Name + " SET TimeZone = 'Asia/Tokyo'")
	job := db.Connect()
	var stop atomic.Bool
	var running sync.WaitGroup
	const step = "TRUNCATE b, c; UPDATE a SET v = v + 1 WHERE id = 1; INSERT INTO b SELECT id, v FROM a WHERE id = 1; INSERT INTO c TABLE b"
	job.Exec(step)
	running.Go(func() {
		for !stop.Load() {
			job.Exec(step, "SELECT pg_sleep(0.002)")
		}
	})
	defer running.Wait()
	defer stop.Store(true)
	c := harness.Open(t, db.URL, "{consistent: true, tables: [a, b, c]}")
	for range 3 {
		// A lock that is not granted at once is a passing failure.
		testbed.Wait(t, "a round", func() bool { return c.Pages("a", -1) == nil })
		c.Expect("SELECT count(*) FROM a JOIN b USING (id, v) JOIN c USING (id, v)", "[[1]]")
	}
	c.Expect("SELECT count(*) FROM a WHERE at NOT LIKE '2020-01-01%00:00:00%'", "[[0]]")
}

func TestTheLogServesWhatItSafelyCan(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, testbed.LogSettings...)
	server.Connect(t, "postgres").Exec("ALTER ROLE reader REPLICATION")
	db := server.Database(t, "ENCODING 'SQL_ASCII' LOCALE 'C'")
	db.Exec(`CREATE TABLE post (id int PRIMARY KEY, body text, size int GENERATED ALWAYS AS (length(body)) STORED); ALTER TABLE post REPLICA IDENTITY FULL;
		CREATE TABLE derived (n int, id int GENERATED ALWAYS AS (n + 1) STORED PRIMARY KEY); CREATE PUBLICATION p FOR ALL TABLES`)
	c := harness.Open(t, db.URL, "{publication: p, tables: [post]}")
	c.SyncUntilLogged("post")
	for _, sql := range []string{`INSERT INTO post VALUES (1, E'caf\xe9')`, "UPDATE post SET body = body || '!'"} {
		db.Exec(sql)
		c.SyncByLog()
	}
	c.Expect("SELECT hex(body), size FROM post", `[["636166E921",5]]`)

	c.Restart(db.URL, "{publication: p, tables: [derived]}")
	testbed.Wait(t, "the reason", func() bool {
		c.Sync()
		return strings.Contains(c.Status("derived").WayReason, `"id" is generated`)
	})
}

func TestKeptRowsFollowAColumnThatIsRenamedInAWideTable(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	var columns, values string
	for i := range 300 {
		columns += fmt.Sprint(", c", i)
		values += fmt.Sprint(", value * 1000 + ", i)
	}
	db.Exec("CREATE TABLE t (id integer PRIMARY KEY"+columns+")", "INSERT INTO t SELECT value"+values+" FROM json_each('[1, 2, 3, 4]')")
	c := harness.Open(t, db.URL, "tables: [{table: t, cursorColumn: id}]")
	c.Sync()
	db.Exec("DELETE FROM t WHERE id = 1", "ALTER TABLE t RENAME c7 TO seven")
	c.Sync()
	c.Expect("SELECT seven FROM t WHERE id = 1", "[[1007]]")
}

func TestUUIDsAtTheEdgesOfRangesAreComparedInTheirOwn(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	// Each key's next needs a carry, or is the following key, or does not exist.
	db.Exec(`CREATE TABLE t (id uuid PRIMARY KEY, v int); INSERT INTO t SELECT (lpad(to_hex(n / 2 + n % 2), 4, '0') || repeat(CASE n % 2 WHEN 0 THEN 'f' ELSE '0' END, 28))::uuid, n
		FROM generate_series(0, 1500) n; INSERT INTO t VALUES (repeat('f', 32)::uuid, -1)`)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	require.Zero(t, c.Sync())
	for _, rows := range []string{"v % 128 IN (0, 127)", "v % 512 = 1", "v = -1"} {
		changed := db.Exec("UPDATE t SET v = v + 4096 WHERE " + rows + " RETURNING 1")
		require.EqualValues(t, len(changed), c.Sync())
		c.ExpectSame(db, "SELECT id, v FROM t")
	}
}

func TestASparedSourceIsNotListed(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE a (id integer PRIMARY KEY)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	db.Exec("CREATE TABLE b (id integer PRIMARY KEY)")
	require.NoError(t, c.Discover(ctx, "default"))
	require.Len(t, c.Tables(), 1)
	require.NoError(t, c.Discover(ctx))
	require.Len(t, c.Tables(), 2)
}
