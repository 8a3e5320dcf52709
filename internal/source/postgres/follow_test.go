package postgres_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestLateCommitsArriveAndHoldNothingBack(t *testing.T) {
	t.Parallel()
	// Passes run between the steps.
	for name, steps := range map[string][]string{
		"open transaction":       {"BEGIN; " + harness.AddRow, "COMMIT"},
		"no write until the end": {"BEGIN", harness.AddRow + "; COMMIT"},
		"subtransaction":         {"BEGIN; " + harness.AddRow, "SAVEPOINT s; " + harness.AddRow + "; RELEASE s", "COMMIT"},
		"prepared":               {"BEGIN; " + harness.AddRow, "PREPARE TRANSACTION 'late'", "COMMIT PREPARED 'late'"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.Postgres(t)
			db.Exec(harness.StampedLog)
			c, late := harness.Open(t, db.URL, harness.FollowBoth), db.Connect()
			c.Sync()
			late.Exec(steps[0])
			for _, step := range steps[1:] {
				// More passes than a checkpoint has marks.
				for range 14 {
					db.Exec(harness.AddRow)
					require.EqualValues(t, 2, c.Sync())
				}
				c.Restart(db.URL, harness.FollowBoth)
				late.Exec(step)
			}
			c.Sync()
			c.ExpectSame(db, "SELECT id FROM log")
			require.Equal(t, c.Query("SELECT * FROM log"), c.Query("SELECT * FROM by_id"))
			require.Equal(t, "open transactions", c.Status("log").Protection)
		})
	}
}

func TestTransactionThatIsOlderThanTheFirstCopy(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(harness.StampedLog, "CREATE VIEW shown AS SELECT * FROM log")
		late := db.Connect()
		late.Exec("BEGIN; " + harness.AddRow)
		db.Exec(harness.AddRow)
		c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: id}, {table: shown, cursorColumn: at, primaryKey: id}]")
		c.Sync()
		c.Sync()
		late.Exec("COMMIT")
		require.EqualValues(t, 2, c.Sync())
	})
}

func TestLookbackCoversRowsThatTheApplicationStamps(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(harness.StampedLog)
	c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: at, lookback: 1h}]")
	c.Sync()
	c.Sync()
	db.Exec("INSERT INTO log (at) VALUES (now() - interval '10 minutes')")
	require.EqualValues(t, 1, c.Sync())
	require.Equal(t, "open transactions and lookback 1h0m0s", c.Status("log").Protection)
}

func TestFutureCursorsHideNothing(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("ALTER DATABASE "+db.Name+" SET timezone = 'Pacific/Honolulu'", "SET timezone = 'Pacific/Honolulu'",
		`CREATE TABLE log (id serial PRIMARY KEY, at timestamptz DEFAULT now(), wall timestamp DEFAULT now(), day date DEFAULT now(),
			changed_ms bigint DEFAULT extract(epoch FROM now()) * 1000);
		INSERT INTO log VALUES (-1, 'infinity', 'infinity', 'infinity', 9999999999999), (-2, '2099-01-01', now() + interval '2 hours', '2099-01-01', NULL)`, harness.AddRow)
	c := harness.Open(t, db.URL, `tables: [{table: log, cursorColumn: at}, {table: log, destTable: a, cursorColumn: wall},
  {table: log, destTable: b, cursorColumn: day}, {table: log, destTable: c, cursorColumn: changed_ms}]`)
	c.Sync()
	c.Sync()
	db.Exec(harness.AddRow)
	require.EqualValues(t, 4, c.Sync())
}

func TestIdlePollSendsNoRows(t *testing.T) {
	t.Parallel()
	db := harness.OwnPostgres(t)
	db.Exec(harness.StampedLog, "INSERT INTO log (at) SELECT CASE WHEN g % 2 = 0 THEN now() END FROM generate_series(1, 20000) g",
		"CREATE VIEW shown AS SELECT * FROM log; CREATE TABLE other (n int)")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "tables: [{table: log, cursorColumn: at}, {table: shown, cursorColumn: at, primaryKey: id}]")
	c.Sync()
	db.Connect().Exec("BEGIN; INSERT INTO other VALUES (1)")
	db.Exec("INSERT INTO log (at) SELECT now() FROM generate_series(1, 500)")
	require.EqualValues(t, 1000, c.Sync())
	db.Exec("INSERT INTO other VALUES (2)")
	require.Less(t, proxy.Measure(func() { c.Sync() }), int64(20_000), "the rows are 3 MB")
}

func TestTruncatedSourceIsReadAgain(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE log (id serial PRIMARY KEY, v text); INSERT INTO log (v) VALUES ('before'), ('before'), ('before')")
	c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: id}]")
	c.Sync()
	db.Exec("TRUNCATE log RESTART IDENTITY")
	c.Sync()
	db.Exec("INSERT INTO log (v) VALUES ('after')")
	c.Sync()
	c.Expect("SELECT v FROM log ORDER BY id", `[["after"],["before"],["before"]]`)
}

func TestRestoredSourceIsReadAgainButARestartedOneIsNot(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, "autovacuum=off")
	db := server.Database(t)
	db.Exec(harness.StampedLog, "INSERT INTO log (at) SELECT now() FROM generate_series(1, 5000)")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "tables: [{table: log, cursorColumn: at}, {table: log, destTable: mirror}]")
	whole := proxy.Measure(func() { c.Sync() })
	restore := server.Backup()
	require.Less(t, proxy.Measure(func() { c.Sync() }), whole/20)

	db.Exec("UPDATE log SET v = 'lost', at = now() WHERE id = 9")
	c.Sync()
	restore()
	// The same transaction ID and the same place in the table, with another value.
	db.Exec("UPDATE log SET v = 'rewritten', at = '2020-01-01Z' WHERE id = 9", harness.AddRow, harness.AddRow)
	c.Sync()
	c.Expect("SELECT log.v, mirror.v FROM log JOIN mirror USING (id) WHERE id = 9", `[["rewritten","rewritten"]]`)
}

func TestRowsThatRevertAfterAPollAreReadAgain(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	db.Exec("CREATE TABLE log (id int PRIMARY KEY, rev int)", "INSERT INTO log VALUES (1, 1), (2, 2)")
	c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: rev, lookback: 0s}]")
	c.Sync()
	db.Exec("UPDATE log SET rev = 3 WHERE id = 1")
	c.Sync()
	db.Exec("UPDATE log SET rev = 1 WHERE id = 1")
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM log")
}

func TestCursorsThatCannotWorkGetAWarning(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE log (id uuid PRIMARY KEY, n int GENERATED ALWAYS AS IDENTITY (CACHE 20) UNIQUE, at timestamptz)")
	c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: id}, {table: log, destTable: b, cursorColumn: n}, {table: log, destTable: c, cursorColumn: at}]")
	c.Sync()
	for table, warning := range map[string]string{"log": "uuid is random.*mirror", "b": "CACHE", "c": "no index.*create an index"} {
		require.Len(t, c.Status(table).Warnings, 1)
		require.Regexp(t, warning, c.Status(table).Warnings[0])
	}
}

func TestRowsThatADetachedPartitionHasHiddenFromAPollArrive(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE log (id int PRIMARY KEY, rev int) PARTITION BY LIST (id); CREATE TABLE one PARTITION OF log FOR VALUES IN (1);
		CREATE TABLE two PARTITION OF log FOR VALUES IN (2); INSERT INTO log VALUES (1, 1), (2, 1)`)
	c := harness.Open(t, db.URL, "{recheck: off, tables: [{table: log, cursorColumn: rev}]}")
	c.Sync()
	db.Exec("UPDATE log SET rev = 1 + id")
	// A reader keeps the detach from ending, and the partition stays in the catalog meanwhile.
	report := db.Connect()
	report.Exec("BEGIN; SELECT * FROM log")
	db.Exec("SET statement_timeout = '200ms'")
	_, err := db.Try("ALTER TABLE log DETACH PARTITION one CONCURRENTLY")
	require.Error(t, err)
	report.Exec("COMMIT")
	db.Exec("RESET statement_timeout")
	testbed.Wait(t, "the window to pass the hidden row", func() bool { return c.Sync() == 0 })
	db.Exec("ALTER TABLE log DETACH PARTITION one FINALIZE", "ALTER TABLE log ATTACH PARTITION one FOR VALUES IN (1)")
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM log")
}
