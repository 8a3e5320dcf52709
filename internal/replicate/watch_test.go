package replicate_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// due names the tables for which something is due.
func (c *copyOf) due() (names []string) {
	for _, table := range c.Tables() {
		if c.view(table.Name()).Next.Due(time.Now()) {
			names = append(names, table.Name())
		}
	}
	return names
}

// serveUntil probes and makes passes as a server would, until a condition holds. It names the tables that have run.
func (c *copyOf) serveUntil(what string, done func() bool) (woken []string) {
	c.t.Helper()
	testbed.Wait(c.t, what, func() bool {
		c.probe("default")
		woken = append(woken, c.due()...)
		for _, table := range c.Tables() {
			_ = c.pass(table.Name(), new(-1)) // A failure shows in the table's status.
		}
		return done()
	})
	return woken
}

// settle serves until a probe has found the table unchanged since its last pass.
func (c *copyOf) settle(table string) {
	c.t.Helper()
	c.serveUntil("a quiet "+table, func() bool {
		s := c.status(table)
		sincePass := time.Since(time.UnixMilli(*s.LastRunTS)).Seconds()
		return sincePass > 0.1 && *s.LagSeconds < sincePass-0.05
	})
}

// nextWait makes a pass, and returns the time until the next.
func (c *copyOf) nextWait(table string) time.Duration {
	c.t.Helper()
	require.NoError(c.t, c.pages(table, -1))
	// The wait is less by the moment that has passed since the pass ended.
	return time.Until(c.view(table).Next.At).Round(100 * time.Millisecond)
}

func TestAProbeWakesATableForWritesAndMigrations(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, k kind, db *testbed.Database) {
		db.Exec("CREATE TABLE busy (id int PRIMARY KEY, v int)", "CREATE TABLE quiet (id int PRIMARY KEY)", "INSERT INTO busy VALUES (1, 0)")
		c := newReplica(t, db.URL, "")
		c.sync()
		c.settle("quiet")
		for _, step := range [][2]string{
			{"UPDATE busy SET v = 5", "[[1,5]]"},
			{"ALTER TABLE busy ADD COLUMN w int DEFAULT 7", "[[1,5,7]]"},
		} {
			db.Exec(step[0])
			passes := len(c.status("quiet").Passes)
			c.serveUntil(step[0], func() bool { return c.query("SELECT * FROM busy") == step[1] })
			// A SQLite file has one change token for all its tables.
			if k.name != "SQLite" {
				require.Len(t, c.status("quiet").Passes, passes)
			}
		}
		db.Exec("ALTER TABLE busy RENAME TO gone")
		c.serveUntil("the table to stop", func() bool { return len(c.Tables()) == 1 })
	})
}

func TestPostgresChangeTokensMoveWithoutAWrite(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TYPE state AS ENUM ('open'); CREATE TABLE ticket (id int, s state) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF ticket FOR VALUES FROM (0) TO (10); CREATE TABLE high (LIKE ticket)`)
	s := openPostgres(t, db.URL)
	for _, change := range []string{
		"TRUNCATE low", "ALTER TABLE ticket ATTACH PARTITION high FOR VALUES FROM (10) TO (20)", "ALTER TYPE state RENAME VALUE 'open' TO 'new'",
		"ALTER TABLE ticket RENAME s TO t", "CREATE INDEX ON ticket (id)", "INSERT INTO high VALUES (11)",
		"CREATE SCHEMA reader; CREATE TABLE reader.ticket (id int)", "ALTER SCHEMA reader RENAME TO old",
	} {
		before := describe(t, s, "ticket").ChangeToken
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
			return describe(t, openPostgres(t, url), "item").ChangeToken.Value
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

// watchAfterRestart leaves InnoDB with no update time for any table.
func watchAfterRestart(t *testing.T, server *testbed.MySQLServer, db *testbed.Database, tables ...string) *copyOf {
	server.Stop()
	server.Start()
	c := newReplica(t, db.URL, "tables: ["+strings.Join(tables, ", ")+"]")
	c.sync()
	c.settle(tables[0])
	return c
}

func TestARestartOfMySQLHidesNoWrite(t *testing.T) {
	onEachMySQL(t, func(t *testing.T, _ string, server *testbed.MySQLServer) {
		db := server.Database(t)
		db.Exec("CREATE TABLE item (id int PRIMARY KEY, v int)", "INSERT INTO item VALUES (1, 0)", "ANALYZE TABLE item")
		c := watchAfterRestart(t, server, db, "item")
		db.Connect().Exec("UPDATE item SET v = 1")
		server.Stop()
		server.Start()
		// A probe that fails would bring a pass too.
		c.verify("item", nil)
		c.serveUntil("the update", func() bool { return c.query("SELECT v FROM item") == "[[1]]" })
	})
}

func TestOnlyATableWithNoIntervalAndAUsableHintIsWatched(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE item (id int PRIMARY KEY)", "CREATE VIEW report AS SELECT * FROM item")
	c := newReplica(t, db.URL, `{consistent: false, tables: [item, report, {table: item, destTable: timed, interval: 3s}, {table: item, destTable: some, where: id > extract(year FROM now())},
		{table: item, destTable: followed, cursorColumn: id, reconcile: 5m}, {table: item, destTable: often, recheck: 1m}]}`)
	c.sync()
	for table, want := range map[string]time.Duration{"report": 10 * time.Second, "some": 10 * time.Second, "timed": 3 * time.Second} {
		require.GreaterOrEqual(t, c.nextWait(table), want, table)
		require.Equal(t, status.WayPolled, c.status(table).Way, table)
	}
	for table, most := range map[string]time.Duration{"item": 15 * time.Minute, "followed": 5 * time.Minute, "often": time.Minute} {
		require.InDelta(t, most*7/8, c.nextWait(table), float64(most/8), table)
		require.Equal(t, status.WayWatched, c.status(table).Way, table)
		require.NotNil(t, c.status(table).ComparedTS, table)
	}
}

func TestLagGrowsAndTablesAreTriedWhenTheSourceIsAway(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t)
	db := server.Database(t)
	db.Exec("CREATE TABLE item (id int PRIMARY KEY)")
	c := newReplica(t, db.URL, "")
	c.sync()
	c.settle("item")
	server.Stop()
	stopped := time.Now()
	c.serveUntil("a failure", func() bool { return c.status("item").Phase == status.PhaseFailing })
	away := time.Since(stopped).Seconds()
	require.GreaterOrEqual(t, *c.status("item").LagSeconds, away-0.01)
}
