package replicate_test

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// The source always has as many rows in report as counted says. Each migration comes after the round's snapshot, and
// before its read of report. What follows a bar comes after that read.
func TestNoMigrationBeneathAMemberTearsAGroup(t *testing.T) {
	const attach = "ALTER TABLE orders ATTACH PARTITION "
	for name, test := range map[string]struct{ member, migration string }{
		"a partition is dropped":  {"report", "DROP TABLE old"},
		"a partition is detached": {"report", "ALTER TABLE orders DETACH PARTITION old"},
		"a partition is attached": {"report", attach + "loose FOR VALUES FROM (100) TO (200)"},
		"an inner view changes":   {"report", "CREATE OR REPLACE VIEW inside AS SELECT * FROM orders WHERE id > 6"},
		"a function changes":      {"report", "CREATE OR REPLACE FUNCTION shown(int) RETURNS bool LANGUAGE sql AS 'SELECT $1 > 6'"},
		"a schema is swapped":     {"everything, where: t.id IN (TABLE here.listed)", "ALTER SCHEMA here RENAME TO gone; ALTER SCHEMA next RENAME TO here; DELETE FROM old"},
		"beneath a function":      {"called", "DROP TABLE old"},
		"beneath a where":         {"everything, where: t.id IN (TABLE orders)", "DROP TABLE old"},
		"a table gains a child":   {"everything", "CREATE OR REPLACE VIEW inside AS TABLE everything; ALTER TABLE loose INHERIT everything"},
		"detached for a moment":   {"orders", "ALTER TABLE orders DETACH PARTITION old | " + attach + "old FOR VALUES FROM (0) TO (7)"},
		"attached for a moment":   {"orders", attach + "loose FOR VALUES FROM (100) TO (200) | ALTER TABLE orders DETACH PARTITION loose"},
	} {
		t.Run(name, func(t *testing.T) {
			harness.OnEach(t, harness.PostgresKinds[1:3], func(t *testing.T, _ harness.Kind, db *testbed.Database) {
				db.Exec(`CREATE TABLE orders (id int PRIMARY KEY) PARTITION BY RANGE (id); CREATE TABLE old PARTITION OF orders FOR VALUES FROM (0) TO (7);
					CREATE TABLE new PARTITION OF orders FOR VALUES FROM (7) TO (99); INSERT INTO orders SELECT generate_series(1, 10);
					CREATE TABLE loose (id int PRIMARY KEY); INSERT INTO loose VALUES (100); CREATE TABLE everything AS TABLE orders;
					CREATE FUNCTION shown(int) RETURNS bool LANGUAGE sql AS 'SELECT true';
					CREATE FUNCTION listed() RETURNS SETOF int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN QUERY TABLE orders; END';
					CREATE VIEW inside AS TABLE orders; CREATE VIEW report AS SELECT * FROM inside WHERE shown(id);
					CREATE VIEW called AS SELECT listed() AS id;
					CREATE SCHEMA here; CREATE TABLE here.listed AS TABLE orders; CREATE SCHEMA next; CREATE TABLE next.listed AS TABLE new;
					CREATE TABLE counted AS SELECT 10 AS n; CREATE TABLE last (id int)`)
				c := harness.Open(t, db.URL, "{consistent: true, tables: [counted, last, {destTable: judged, table: "+test.member+"}]}")
				c.Sync()
				const recount = "; UPDATE counted SET n = (SELECT count(*) FROM report); COMMIT"
				first, later, _ := strings.Cut(test.migration, " | ")
				before, after := db.Connect(), db.Connect()
				db.Exec("UPDATE counted SET n = n")
				before.Exec("BEGIN; LOCK counted")
				after.Exec("BEGIN; LOCK last")
				synced := make(chan error)
				go func() { synced <- c.Pages("counted", -1) }()
				harness.AwaitBlocked(t, db, "counted")
				before.Exec(first + recount)
				harness.AwaitBlocked(t, db, "last")
				after.Exec(later + recount)
				require.NoError(t, <-synced)
				c.Expect("SELECT n = (SELECT count(*) FROM judged) FROM counted", "[[1]]")
			})
		})
	}
}

func TestWhatChangesNoAnswerDoesNotDropARound(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	const define = "CREATE OR REPLACE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 1'"
	db.Exec(define, "CREATE MATERIALIZED VIEW stored AS SELECT one()", "CREATE VIEW ahead AS TABLE stored")
	db.Exec("CREATE VIEW behind AS TABLE b")
	c := harness.Open(t, db.URL, "{consistent: true, tables: [a, ahead, {table: behind, destTable: b}]}")
	c.Sync()
	harness.AddToPair(db)
	c.SyncAround(db, "a", "b", "GRANT SELECT ON a, b TO PUBLIC; REFRESH MATERIALIZED VIEW stored; "+define+"; UPDATE a SET v = 9")
	c.Expect(harness.BothSums, "[[2,2]]")
}

func TestOnlyAGroupThatMayCallFunctionsNeedsToReadThem(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	db.Exec("CREATE VIEW shown AS TABLE a; REVOKE SELECT ON pg_proc FROM PUBLIC")
	harness.Open(t, db.URL, harness.Consistent).Sync()
	harness.Open(t, db.URL, "{consistent: true, tables: [shown]}").SyncFails("pg_proc.*grant the login SELECT on that catalog")
}

// archive and orders have ten rows between them. The member between the two waits for a lock of the test, so a round that
// gave no way to the migration would never end.
func TestAMySQLRoundGivesWayToAMigrationAndIsNotTornByIt(t *testing.T) {
	for name, test := range map[string]struct{ migration, rows string }{
		"EXCHANGE PARTITION": {"ALTER TABLE orders EXCHANGE PARTITION old WITH TABLE archive", "[[6,4]]"},
		"TRUNCATE":           {"INSERT INTO archive SELECT * FROM orders; TRUNCATE orders", "[[10,0]]"},
		"TRUNCATE PARTITION": {"INSERT INTO archive SELECT * FROM orders WHERE id < 7; ALTER TABLE orders TRUNCATE PARTITION old", "[[6,4]]"},
		"RENAME":             {"RENAME TABLE orders TO spare, archive TO orders, spare TO archive", "[[10,0]]"},
	} {
		t.Run(name, func(t *testing.T) {
			harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
				db.Exec("CREATE TABLE archive (id int PRIMARY KEY)", "CREATE TABLE large (id int PRIMARY KEY)", "INSERT INTO large VALUES (1)",
					"CREATE TABLE orders (id int PRIMARY KEY) PARTITION BY RANGE (id) (PARTITION old VALUES LESS THAN (7), PARTITION new VALUES LESS THAN MAXVALUE)",
					"INSERT INTO orders VALUES "+harness.Tuples(1, 10, "%d"))
				gate := "'" + db.Name + "'"
				c := harness.Open(t, db.URL, `{consistent: true, tables: [archive, orders, {table: large, where: "GET_LOCK(`+gate+`, 600) AND RELEASE_LOCK(`+gate+`)"}]}`)
				c.Sync()
				keeper := db.Connect()
				keeper.Exec("SELECT GET_LOCK(" + gate + ", 0)")
				synced := make(chan error)
				go func() { synced <- c.Pages("archive", -1) }()
				testbed.Wait(t, "the round", func() bool {
					return len(db.Exec("SELECT 1 FROM information_schema.PROCESSLIST WHERE USER = "+gate+" AND STATE = 'User lock'")) > 0
				})
				db.Exec("SET lock_wait_timeout = 60")
				db.Exec(strings.Split(test.migration, "; ")...)
				keeper.Exec("SELECT RELEASE_LOCK(" + gate + ")")
				require.NoError(t, <-synced)
				c.Expect("SELECT (SELECT count(*) FROM archive), (SELECT count(*) FROM orders)", test.rows)
			})
		})
	}
}

func TestAMySQLRoundGivesWayAlsoUnderTheQueryCache(t *testing.T) {
	t.Parallel()
	db := testbed.StartMariaDB(t, "--query-cache-type=ON", "--query-cache-size=1M", "--query-cache-strip-comments").Database(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a]")
	link, _, err := c.Resolve(c.Tables()[0].Definition)
	require.NoError(t, err)
	query := source.Query{Columns: []source.Column{source.Computed("v", source.Integer)}, From: "a"}
	var locking sync.WaitGroup
	defer locking.Wait()
	err = withSnapshot(t, link, query, func(snapshot source.Snapshot) error {
		for range 2 {
			require.NoError(t, snapshot.CheckWaiters(ctx))
		}
		locking.Go(func() { db.Exec("SET lock_wait_timeout = 60", "LOCK TABLES a WRITE", "UNLOCK TABLES") })
		testbed.Wait(t, "the snapshot to give way", func() bool { return snapshot.CheckWaiters(ctx) != nil })
		return snapshot.CheckWaiters(ctx)
	})
	require.ErrorIs(t, err, source.ErrSnapshotLost)
	require.ErrorContains(t, err, "LOCK TABLES")
}

// A standby that has followed a new primary shows the old timeline for a while.
func TestAGroupWaitsForAStandbyAfterAFailover(t *testing.T) {
	t.Parallel()
	first := testbed.StartPostgres(t)
	db := first.Database(t)
	harness.CreatePair(db)
	second := first.Standby(t)
	behind := first.Standby(t)
	first.Stop()
	promoted := second.Connect(t, db.Name)
	promoted.Exec("SELECT pg_promote()", "UPDATE a SET v = 2; UPDATE b SET v = 2")
	c := harness.Open(t, db.Via(second.Port), harness.Consistent)
	c.Sync()
	c.Restart(db.Via(behind.Port), harness.Consistent)
	require.ErrorContains(t, c.Pages("a", -1), "older state")
	c.Expect(harness.BothSums, "[[2,2]]")

	first.Start()
	c.Restart(db.URL, harness.Consistent)
	c.Sync()
	c.Expect(harness.BothSums, "[[1,1]]")
}

func TestAGroupThatTheLogHasMovedWaitsForAStandby(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]string{"rows": "", "a column": "ALTER TABLE a ADD extra int; ALTER TABLE b ADD extra int"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary := testbed.StartPostgres(t, testbed.LogSettings...)
			db := primary.LoggedDatabase(t)
			harness.CreatePair(db)
			standby := primary.Standby(t, testbed.LogSettings...)
			onStandby := standby.Connect(t, db.Name)
			c := harness.Open(t, db.URL, harness.Consistent)
			c.SyncUntilLogged("a", "b")
			onStandby.Exec("SELECT pg_wal_replay_pause()")
			testbed.Wait(t, "the pause", func() bool { return onStandby.Exec("SELECT pg_get_wal_replay_pause_state()")[0][0] == "paused" })
			if change != "" {
				db.Exec(change)
				c.SyncUntilLogged("a", "b")
			}
			harness.AddToPair(db)
			c.SyncByLog()

			c.Restart(db.Via(standby.Port), harness.Consistent)
			require.ErrorContains(t, c.Pages("a", -1), "older state")
			c.Expect(harness.BothSums, "[[2,2]]")
			onStandby.Exec("SELECT pg_wal_replay_resume()")
			testbed.Wait(t, "the standby", func() bool { return c.Pages("a", -1) == nil })
			c.Expect(harness.BothSums, "[[2,2]]")
			require.Equal(t, status.PhaseIdle, c.Status("a").Phase)
		})
	}
}

func TestAMySQLSnapshotOutlastsASilenceThatTheServerWouldEnd(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	harness.CreatePair(db)
	port := testbed.RewriteMySQL(t, db.Port, "wait_timeout = 60", "wait_timeout = 3")
	c := harness.Open(t, db.Via(port)+"?tls=false", "tables: [a]")
	link, _, err := c.Resolve(c.Tables()[0].Definition)
	require.NoError(t, err)
	query := source.Query{Columns: []source.Column{source.Computed("v", source.Integer)}, From: "a"}
	err = withSnapshot(t, link, query, func(snapshot source.Snapshot) error {
		var seen string
		read := func() error {
			return snapshot.Read(ctx, query, func(r row.Row) error {
				seen = r.String()
				return nil
			})
		}
		require.NoError(t, read())
		harness.AddToPair(db)
		// The server ends this other session after the same silence, and a little more.
		other := db.Connect()
		id := other.Exec("SET wait_timeout = 5", "SELECT CONNECTION_ID()")[0][0]
		testbed.Wait(t, "a silence", func() bool {
			require.NoError(t, snapshot.CheckWaiters(ctx))
			return len(db.Exec("SELECT 1 FROM information_schema.PROCESSLIST WHERE ID = "+id)) == 0
		})
		require.NoError(t, read())
		require.Equal(t, "1", seen)
		return nil
	})
	require.NoError(t, err)
}

func TestARowLeavesAMembersWhereAsItsKeyChanges(t *testing.T) {
	t.Parallel()
	// No other commit may come between the rounds.
	db := harness.OwnPostgres(t)
	db.Exec("CREATE TABLE item (id int PRIMARY KEY, rev int, shut int)", "INSERT INTO item VALUES (1, 1, 0), (2, 2, 0), (3, 3, 0)")
	c := harness.Open(t, db.URL, "tables: [{table: item, consistent: true, cursorColumn: rev, where: shut = 0}]")
	c.Sync()
	db.Exec("UPDATE item SET shut = 1, rev = 4 WHERE id = 1", "DELETE FROM item WHERE id = 2", "ALTER TABLE item RENAME id TO number")
	c.Sync()
	c.Expect("SELECT number FROM item ORDER BY 1", "[[2],[3]]")

	db.Exec("UPDATE item SET shut = 1 WHERE number = 3")
	c.Restart(db.URL, "tables: [{table: item, consistent: true, cursorColumn: rev, where: shut = 0, primaryKey: [number, rev]}]")
	c.Sync()
	c.Expect("SELECT number FROM item", "[[2]]")
}

func withSnapshot(t *testing.T, link *reader.Link, query source.Query, do func(source.Snapshot) error) error {
	snapshot, err := link.Snapshot(ctx, []source.Query{query})
	require.NoError(t, err)
	defer snapshot.Close()
	return do(snapshot)
}

func TestAMySQLRoundGivesWayForATableThatOnlyAMaskReads(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		harness.CreatePair(db)
		gate := "'" + db.Name + "'"
		c := harness.Open(t, db.URL, `tables: [{table: a, mask: {v: "(SELECT max(id) FROM b)"}}, {table: a, destTable: gated, where: "GET_LOCK(`+gate+`, 600) AND RELEASE_LOCK(`+gate+`)"}]`)
		c.Sync()
		keeper := db.Connect()
		keeper.Exec("SELECT GET_LOCK(" + gate + ", 0)")
		synced := make(chan error)
		go func() { synced <- c.Pages("a", -1) }()
		testbed.Wait(t, "the round", func() bool {
			return len(db.Exec("SELECT 1 FROM information_schema.PROCESSLIST WHERE USER = "+gate+" AND STATE = 'User lock'")) > 0
		})
		db.Exec("SET lock_wait_timeout = 60", "TRUNCATE b")
		keeper.Exec("SELECT RELEASE_LOCK(" + gate + ")")
		require.NoError(t, <-synced)
		c.Expect("SELECT v FROM a", "[[null]]")
	})
}

func TestAGroupGoesOnWithoutAMemberThatKeepsIndexBuildsWaiting(t *testing.T) {
	t.Parallel()
	db := harness.OwnPostgres(t)
	harness.CreatePair(db)
	db.Exec("CREATE TABLE other (id int PRIMARY KEY); CREATE VIEW slow AS SELECT 1 AS id FROM pg_sleep(1.6)")
	c := harness.Open(t, db.URL, "tables: [a, b, {table: slow, primaryKey: id}]")
	c.Sync()
	building, stop := context.WithCancel(ctx)
	var owner sync.WaitGroup
	defer owner.Wait()
	defer stop()
	session := db.Connect()
	owner.Go(func() {
		for building.Err() == nil {
			session.Exec("REINDEX TABLE CONCURRENTLY other")
		}
	})
	harness.AddToPair(db)
	require.NoError(t, c.Pages("a", -1))
	c.Expect(harness.BothSums, "[[2,2]]")
}
