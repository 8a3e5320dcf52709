package postgres_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestPostgresHistoryEndsAtACrashButNotAtARestart(t *testing.T) {
	t.Parallel()
	// Version 15 changed how statistics are kept.
	for _, name := range []string{"postgres-12", "postgres-18"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			crashAndRestart(t, testbed.StartPostgresVersion(t, name, "autovacuum=off"))
		})
	}
}

func crashAndRestart(t *testing.T, server *testbed.PostgresServer) {
	db := server.Database(t)
	db.Exec(harness.StampedLog)
	s := harness.OpenPostgres(t, db.URL)
	after := func(event func()) source.Continuity {
		before := harness.Describe(t, s, "log").History
		event()
		db.Exec(harness.AddRow)
		return harness.Describe(t, s, "log").Since(before)
	}
	restart := func() {
		server.Stop()
		server.Start()
	}
	require.Equal(t, source.Interrupted, after(restart))
	require.Equal(t, source.Restarting, after(func() {
		server.Crash()
		server.Start()
		db.Exec(harness.AddRow)
		restart()
	}), "a clean restart must not hide the crash before it")
	require.Equal(t, source.Diverged, after(func() {
		server.CrashBackend()
		testbed.Wait(t, "the recovery", func() bool {
			_, err := db.Try("SELECT 1")
			return err == nil
		})
	}), "the server's start time stays when one process crashes")
	require.Equal(t, source.Interrupted, after(restart))

	now := harness.Describe(t, s, "log")
	require.Equal(t, source.Diverged, now.Since(strings.Join(strings.Fields(now.History)[:3], " ")), "a mark of the first release")
}

func TestPostgresHistoryEndsAtAPromotion(t *testing.T) {
	t.Parallel()
	primary := testbed.StartPostgres(t, "autovacuum=off")
	db := primary.Database(t)
	db.Exec(harness.StampedLog)
	standby := primary.Standby(t, "autovacuum=off")
	s := harness.OpenPostgres(t, db.Via(standby.Port))
	before := harness.Describe(t, s, "log").History
	standby.Connect(t, db.Name).Exec("SELECT pg_promote()", harness.AddRow)
	promoted := harness.Describe(t, s, "log")
	require.Equal(t, source.Diverged, promoted.Since(before))
	standby.Stop()
	standby.Start()
	require.Equal(t, source.Interrupted, harness.Describe(t, s, "log").Since(promoted.History))
}

func TestARestoreThatARestartHidesStillBringsOldRowsBack(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, "autovacuum=off")
	db := server.Database(t)
	db.Exec("CREATE TABLE log (id int PRIMARY KEY)", "INSERT INTO log VALUES (1), (2), (3)")
	restore := server.Backup()
	db.Exec("DELETE FROM log WHERE id = 1")
	c := harness.Open(t, db.URL, "{recheck: off, tables: [{table: log, cursorColumn: id}]}")
	c.Sync()
	c.Sync()
	restore()
	db.Exec("INSERT INTO log VALUES (4)", "INSERT INTO log VALUES (5)", "INSERT INTO log VALUES (6)")
	server.Stop()
	server.Start()
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM log")
}

func TestPostgresDatabaseThatIsSwappedIsReadAgain(t *testing.T) {
	t.Parallel()
	db, admin := testbed.Postgres(t), testbed.SharedPostgres(t).Connect(t, "postgres")
	live, next := db.Name, db.Name+"_next"
	disconnect := func() {
		admin.Exec("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname IN ('" + live + "', '" + next + "')")
	}
	db.Exec("CREATE TABLE log (id int PRIMARY KEY, v text); INSERT INTO log VALUES (1, 'old'), (2, 'old'), (3, 'old')")
	disconnect()
	admin.Exec("CREATE DATABASE " + next + " TEMPLATE " + live)
	testbed.SharedPostgres(t).Connect(t, next).Exec("UPDATE log SET v = 'new' WHERE id = 1")
	c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: id}]")
	c.Sync()
	c.Sync()
	disconnect()
	admin.Exec("ALTER DATABASE "+live+" RENAME TO "+live+"_last", "ALTER DATABASE "+next+" RENAME TO "+live)
	c.Sync()
	c.Expect("SELECT v FROM log ORDER BY id", `[["new"],["old"],["old"]]`)
}

func TestPostgresLooksBackWhereTransactionsAreWithheld(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(harness.StampedLog)
		c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: id}]")
		db.Exec("REVOKE EXECUTE ON FUNCTION pg_stat_get_archiver FROM PUBLIC")
		for _, right := range []string{"SELECT ON pg_locks", "EXECUTE ON FUNCTION pg_stat_get_activity", "SELECT ON pg_prepared_xacts"} {
			db.Exec("REVOKE " + right + " FROM PUBLIC")
			late := db.Connect()
			late.Exec("BEGIN; " + harness.AddRow)
			db.Exec(harness.AddRow)
			c.Sync()
			c.Sync()
			late.Exec("COMMIT")
			require.EqualValues(t, 1, c.Sync(), right)
			require.Equal(t, "lookback 5m0s", c.Status("log").Protection)
			db.Exec("GRANT " + right + " TO PUBLIC")
			c.Sync()
			db.Exec(harness.AddRow)
			c.Sync()
			require.Equal(t, "open transactions", c.Status("log").Protection)
		}
	})
}

// The extensions are stood in for by what they leave in the catalog.
func TestPostgresTablesOfExtensionsHaveNoRowVersions(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE plain (n int); CREATE TABLE sharded (n int);
		CREATE FUNCTION pg_catalog.citus_truncate_trigger() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN END';
		CREATE TRIGGER on_truncate AFTER TRUNCATE ON sharded EXECUTE FUNCTION citus_truncate_trigger();
		CREATE ACCESS METHOD columnar TYPE TABLE HANDLER heap_tableam_handler;
		CREATE TABLE parted (n int) PARTITION BY LIST (n); CREATE TABLE cold PARTITION OF parted DEFAULT USING columnar;
		CREATE TABLE packed (n int); CREATE TABLE chunk1 () INHERITS (packed);
		CREATE TABLE loose (n int); CREATE TABLE chunk2 () INHERITS (loose);
		CREATE SCHEMA timescaledb_information;
		CREATE VIEW timescaledb_information.hypertables (hypertable_schema, hypertable_name, compression_enabled)
			AS VALUES ('public', 'packed', true), ('public', 'loose', false)`)
	s := harness.OpenPostgres(t, db.URL)
	for name, want := range map[string]bool{"plain": true, "loose": true, "sharded": false, "parted": false, "packed": false} {
		require.Equal(t, want, harness.Describe(t, s, name).Versions != "", name)
	}
	db.Exec("DROP VIEW timescaledb_information.hypertables")
	require.Empty(t, harness.Describe(t, s, "loose").Versions)
}
