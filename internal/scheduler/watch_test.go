package scheduler_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// nextWait makes a pass, and returns the time until the next.
func nextWait(c *harness.Replica, table string) time.Duration {
	c.T.Helper()
	require.NoError(c.T, c.Pages(table, -1))
	// The wait is less by the moment that has passed since the pass ended.
	return time.Until(c.View(table).Next.At).Round(100 * time.Millisecond)
}

func TestAProbeWakesATableForWritesAndMigrations(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE busy (id int PRIMARY KEY, v int)", "CREATE TABLE quiet (id int PRIMARY KEY)", "INSERT INTO busy VALUES (1, 0)")
		c := harness.Open(t, db.URL, "")
		c.Sync()
		c.Settle("quiet")
		for _, step := range [][2]string{
			{"UPDATE busy SET v = 5", "[[1,5]]"},
			{"ALTER TABLE busy ADD COLUMN w int DEFAULT 7", "[[1,5,7]]"},
		} {
			db.Exec(step[0])
			passes := len(c.Status("quiet").Passes)
			c.ServeUntil(step[0], func() bool { return c.Query("SELECT * FROM busy") == step[1] })
			// A SQLite file has one change token for all its tables.
			if k.Name != "SQLite" {
				require.Len(t, c.Status("quiet").Passes, passes)
			}
		}
		db.Exec("ALTER TABLE busy RENAME TO gone")
		c.ServeUntil("the table to stop", func() bool { return len(c.Tables()) == 1 })
	})
}

func TestPostgresChangeTokensMoveWithoutAWrite(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TYPE state AS ENUM ('open'); CREATE TABLE ticket (id int, s state) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF ticket FOR VALUES FROM (0) TO (10); CREATE TABLE high (LIKE ticket)`)
	s := harness.OpenPostgres(t, db.URL)
	for _, change := range []string{
		"TRUNCATE low", "ALTER TABLE ticket ATTACH PARTITION high FOR VALUES FROM (10) TO (20)", "ALTER TYPE state RENAME VALUE 'open' TO 'new'",
		"ALTER TABLE ticket RENAME s TO t", "CREATE INDEX ON ticket (id)", "INSERT INTO high VALUES (11)",
		"CREATE SCHEMA reader; CREATE TABLE reader.ticket (id int)", "ALTER SCHEMA reader RENAME TO old",
	} {
		before := harness.Describe(t, s, "ticket").ChangeToken
		stampNow := func() string {
			news, err := s.Probe(ctx, []string{before.ID})
			require.NoError(t, err)
			return news.Values[before.ID]
		}
		require.Equal(t, before.Value, stampNow())
		db.Connect().Exec(change)
		testbed.Wait(t, change, func() bool { return stampNow() != before.Value })
	}
}

func TestAChangeTokenMovesWhenPostgresCountsAfresh(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"postgres-12", "postgres-18"} {
		server := testbed.StartPostgresVersion(t, name)
		db := server.Database(t)
		db.Exec("CREATE TABLE item (id int PRIMARY KEY)")
		standby := server.ColdStandby()
		standby.Connect(t, db.Name).Exec("SELECT pg_promote()")
		stampAt := func(url string) string {
			return harness.Describe(t, harness.OpenPostgres(t, url), "item").ChangeToken.Value
		}
		require.NotEqual(t, stampAt(db.URL), stampAt(db.Via(standby.Port)), "a failover of %s", name)

		// The table's counters are 0 before and after each of these.
		for what, change := range map[string]func(){
			"a reset":              func() { db.Connect().Exec("SELECT pg_stat_reset()") },
			"a reset of one table": func() { db.Connect().Exec("SELECT pg_stat_reset_single_table_counters('item'::regclass)") },
			"a backend's crash":    server.CrashBackend,
			"a clone":              func() { server.SwapIn(db.Name, server.Clone(db.Name)) },
		} {
			// Version 12 dates a database's counters only when a session first reports, which moves the change token once more.
			var before string
			testbed.Wait(t, "a steady change token", func() bool {
				before = stampAt(db.URL)
				return before == stampAt(db.URL)
			})
			change()
			testbed.Wait(t, what+" of "+name, func() bool { return stampAt(db.URL) != before })
		}
	}
}

func TestARestartOfMySQLHidesNoWrite(t *testing.T) {
	harness.OnEachMySQL(t, func(t *testing.T, _ string, server *testbed.MySQLServer) {
		db := server.Database(t)
		db.Exec("CREATE TABLE item (id int PRIMARY KEY, v int)", "INSERT INTO item VALUES (1, 0)", "ANALYZE TABLE item")
		c := harness.WatchAfterRestart(t, server, db, "item")
		db.Connect().Exec("UPDATE item SET v = 1")
		server.Stop()
		server.Start()
		// A probe that fails would bring a pass too.
		c.Verify("item", nil)
		c.ServeUntil("the update", func() bool { return c.Query("SELECT v FROM item") == "[[1]]" })
	})
}

func TestOnlyATableWithNoIntervalAndAUsableHintIsWatched(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE item (id int PRIMARY KEY)", "CREATE VIEW report AS SELECT * FROM item")
	c := harness.Open(t, db.URL, `{consistent: false, tables: [item, report, {table: item, destTable: timed, interval: 3s}, {table: item, destTable: some, where: id > extract(year FROM now())},
		{table: item, destTable: followed, cursorColumn: id, reconcile: 5m}, {table: item, destTable: often, recheck: 1m}]}`)
	c.Sync()
	for table, want := range map[string]time.Duration{"report": 10 * time.Second, "some": 10 * time.Second, "timed": 3 * time.Second} {
		require.GreaterOrEqual(t, nextWait(c, table), want, table)
		require.Equal(t, status.WayPolled, c.Status(table).Way, table)
	}
	for table, most := range map[string]time.Duration{"item": 15 * time.Minute, "followed": 5 * time.Minute, "often": time.Minute} {
		require.InDelta(t, most*7/8, nextWait(c, table), float64(most/8), table)
		require.Equal(t, status.WayWatched, c.Status(table).Way, table)
		require.NotNil(t, c.Status(table).ComparedTS, table)
	}
}

func TestLagGrowsAndTablesAreTriedWhenTheSourceIsAway(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t)
	db := server.Database(t)
	db.Exec("CREATE TABLE item (id int PRIMARY KEY)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Settle("item")
	server.Stop()
	stopped := time.Now()
	c.ServeUntil("a failure", func() bool { return c.Status("item").Phase == status.PhaseFailing })
	away := time.Since(stopped).Seconds()
	require.GreaterOrEqual(t, *c.Status("item").LagSeconds, away-0.01)
}
