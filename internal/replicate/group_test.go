package replicate_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestAGroupMovesOnlyWhenItsRoundIsShown(t *testing.T) {
	kinds := slices.Concat(harness.MainKinds, harness.PostgresKinds[1:3], harness.MySQLKinds[1:])
	harness.OnEach(t, kinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		harness.CreatePair(db)
		c := harness.Open(t, db.URL, harness.Consistent)
		c.Sync()
		first := *c.Groups()[0].InstantTS
		var heard []string
		defer c.Reporter.Listen(func(event status.Event) { heard = append(heard, event.Table+c.Query(harness.BothSums)) })()
		heard = nil // The first listener hears of the first copy.
		harness.AddToPair(db)
		c.Ask("a")
		require.NoError(t, c.Pass("a", new(1)))
		require.NoError(t, c.Pass("b", new(1)))
		staged, err := c.Pull(ctx, "b", "")
		require.NoError(t, err)
		require.Equal(t, replicate.StagedLast, staged.Outcome)
		c.Expect(harness.BothSums, "[[1,1]]")
		require.Empty(t, heard)

		_, err = c.Engine.Upsert(ctx, "b", staged.Token)
		require.NoError(t, err)
		require.Equal(t, []string{"a[[2,2]]", "b[[2,2]]"}, heard)
		second := *c.Groups()[0].InstantTS
		require.GreaterOrEqual(t, second, first)
		c.Expect("SELECT * FROM _tideline_instants", fmt.Sprintf(`[["default",%d,"[\"a\",\"b\"]"]]`, second))
	})
}

func TestAFollowedMemberKeepsOnlyTheRowsThatReadersHaveSeen(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE a (id int PRIMARY KEY, v int, shut int)", "INSERT INTO a VALUES (1, 1, 0), (2, 1, 0), (3, 1, 0)")
		c := harness.Open(t, db.URL, "{consistent: true, tables: [{table: a, cursorColumn: v, where: shut = 0}]}")
		c.Sync()
		db.Exec("UPDATE a SET v = 2", "INSERT INTO a VALUES (4, 2, 0), (5, 2, 0)")
		require.NoError(t, c.Pages("a", 1))
		// The round is dropped, and its rows stay held.
		require.NoError(t, c.Engine.Control(ctx, "a", catalog.Pause))
		require.NoError(t, c.Engine.Control(ctx, "a", catalog.Resume))
		db.Exec("DELETE FROM a WHERE id = 1", "UPDATE a SET v = 3, shut = 1 WHERE id IN (2, 4)")
		c.Sync()
		c.Expect("SELECT id, v FROM a ORDER BY id", "[[1,2],[3,2],[5,2]]")
	})
}

// The round waits for the lock on a, with its snapshot taken, while the other table is emptied and filled again.
func TestATableThatIsTruncatedUnderTheSnapshotDropsTheRound(t *testing.T) {
	for _, second := range []string{"b", "{table: shown, destTable: b, primaryKey: id}"} {
		t.Run(second, func(t *testing.T) {
			t.Parallel()
			db := testbed.Postgres(t)
			harness.CreatePair(db)
			db.Exec("CREATE VIEW shown AS SELECT * FROM b")
			c := harness.Open(t, db.URL, "{consistent: true, tables: [a, "+second+"]}")
			c.Sync()
			harness.AddToPair(db)
			c.SyncAround(db, "a", "a", "UPDATE a SET v = 9; TRUNCATE b; INSERT INTO b VALUES (1, 9)")
			c.Expect(harness.BothSums, "[[9,9]]")
		})
	}
}

func TestARoundHoldsNoLockBetweenQueriesAndNothingAfterAPause(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	db.Exec("CREATE TABLE knob AS SELECT 0 AS seconds", "CREATE VIEW slow AS SELECT 1 AS id FROM knob, pg_sleep(seconds)")
	c := harness.Open(t, db.URL, "{consistent: true, tables: [a, {table: slow, primaryKey: id}]}")
	c.Sync()
	db.Exec("UPDATE knob SET seconds = 600")
	ended := make(chan error)
	go func() { ended <- c.Pages("slow", 1) }()
	readers := func(condition string) int {
		return len(db.Exec("SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND usename = 'reader' AND " + condition))
	}
	testbed.Wait(t, "the slow member", func() bool { return readers("wait_event = 'PgSleep'") == 1 })
	db.Exec("BEGIN; LOCK a NOWAIT; COMMIT")
	require.NoError(t, c.Engine.Control(ctx, "a", catalog.Pause))
	require.ErrorContains(t, <-ended, "it is paused")
	testbed.Wait(t, "the transaction to end", func() bool { return readers("xact_start IS NOT NULL") == 0 })
}

func TestAMemberThatIsPausedOrFailsHoldsTheGroupUntilItIsRemoved(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	db.Exec("CREATE TABLE c (id int PRIMARY KEY)", "CREATE TABLE apart (id int PRIMARY KEY)")
	c := harness.Open(t, db.URL, "{consistent: true, tables: [a, b, c, {table: apart, consistent: false}]}")
	c.Sync()
	harness.AddToPair(db)
	db.Exec("INSERT INTO apart VALUES (1)")
	require.NoError(t, c.Engine.Control(ctx, "c", catalog.Pause))
	c.SyncFails(`stands still for "c": it is paused`)
	require.NoError(t, c.Engine.Control(ctx, "c", catalog.Resume))
	db.Exec("DROP TABLE c")
	c.SyncFails(`stands still for "c".*does not exist`)
	require.Equal(t, []string{"c"}, c.Groups()[0].HeldBy)
	require.Contains(t, *c.Status("a").LastError, `"c"`)
	c.Expect(harness.BothSums+", (SELECT count(*) FROM apart)", "[[1,1,1]]")

	require.NoError(t, c.Engine.Control(ctx, "c", catalog.Remove))
	require.Equal(t, []string{"a", "b"}, c.Due())
	c.Sync()
	c.Expect(harness.BothSums, "[[2,2]]")
	require.Equal(t, status.PhaseIdle, c.Status("b").Phase)
}

func TestTablesJoinAndLeaveAGroupWithNothingLost(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		harness.CreatePair(db)
		db.Exec(harness.CreateEvent, "INSERT INTO event VALUES (1, 1, 'kept'), (2, 2, 'leaves'), (3, 3, 'stays')")
		settings := "{consistent: %t, lookback: 0s, tables: [a, %s {table: event, cursorColumn: rev, where: note <> 'out'}]}"
		c := harness.Open(t, db.URL, fmt.Sprintf(settings, false, ""))
		c.Sync()
		db.Exec("DELETE FROM event WHERE id = 1", "UPDATE event SET note = 'out' WHERE id = 2", "INSERT INTO event VALUES (4, 0, 'backdated')")
		harness.AddToPair(db)

		c.Restart(db.URL, fmt.Sprintf(settings, true, "b,"))
		require.False(t, c.Status("a").Ready)
		require.NoError(t, c.Pages("a", 1))
		c.Expect("SELECT (SELECT v FROM a), (SELECT count(*) FROM sqlite_schema WHERE name = 'b'), (SELECT sum(id) FROM event)", "[[1,0,6]]")
		c.Sync()
		require.True(t, c.Status("a").Ready)
		c.Expect(harness.BothSums, "[[2,2]]")
		c.Expect("SELECT note FROM event ORDER BY id", `[["kept"],["stays"],["backdated"]]`)

		// A round is read and never shown. Its rows must not overtake later ones.
		harness.AddToPair(db)
		db.Exec("UPDATE event SET note = 'held', rev = 5 WHERE id = 3", "INSERT INTO event VALUES (5, 6, 'held')")
		require.NoError(t, c.Pages("event", 1))
		db.Exec("UPDATE a SET v = 7", "UPDATE event SET note = 'later', rev = 7 WHERE id = 3")
		c.Restart(db.URL, fmt.Sprintf(settings, false, "b,"))
		c.Sync()
		c.Expect(harness.BothSums, "[[7,3]]")
		c.Expect("SELECT note FROM event ORDER BY id", `[["kept"],["later"],["backdated"],["held"]]`)
		c.Expect("SELECT tables FROM _tideline_instants", `[["[]"]]`)
	})
}

func TestAGroupsFirstCopyGoesOnAfterAnOutage(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE item AS SELECT g AS id, md5(g::text) AS v FROM generate_series(1, 20000) g; ALTER TABLE item ADD PRIMARY KEY (id)")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "{consistent: true, pageSize: 1000, tables: [item]}")
	restore := proxy.FailAfter(1_200_000)
	require.Error(t, c.Pages("item", -1))
	restore()
	c.Expect("SELECT count(*) FROM sqlite_schema WHERE name = 'item'", "[[0]]")
	db.Exec("DELETE FROM item WHERE id = 5")
	require.Less(t, proxy.Measure(func() { c.Sync() }), int64(700_000))
	c.Expect("SELECT count(*) FROM item", "[[19999]]")
}

func TestAGroupIsReadThroughAPoolerAndFromAStandbyThatNeverTakesItBack(t *testing.T) {
	t.Parallel()
	primary := testbed.StartPostgres(t)
	db := primary.Database(t)
	harness.CreatePair(db)
	standby := primary.Standby(t)
	onStandby := standby.Connect(t, db.Name)
	c := harness.Open(t, db.Via(standby.Port), harness.Consistent)
	c.Sync()
	c.Expect(harness.BothSums, "[[1,1]]")

	onStandby.Exec("SELECT pg_wal_replay_pause()")
	testbed.Wait(t, "the pause", func() bool { return onStandby.Exec("SELECT pg_get_wal_replay_pause_state()")[0][0] == "paused" })
	harness.AddToPair(db)
	c.Restart(db.Via(primary.PgBouncer(t, 2)), harness.Consistent)
	c.Sync()
	c.Expect(harness.BothSums, "[[2,2]]")

	c.Restart(db.Via(standby.Port), harness.Consistent)
	require.ErrorContains(t, c.Pages("a", -1), "older state")
	c.Expect(harness.BothSums, "[[2,2]]")
}

func TestWhatCannotGiveASnapshotIsRefused(t *testing.T) {
	t.Parallel()
	for reason, setUp := range map[string]func() *testbed.Database{
		"only InnoDB": func() *testbed.Database {
			db := testbed.MariaDB(t)
			db.Exec("CREATE TABLE a (id int PRIMARY KEY) ENGINE = MyISAM")
			return db
		},
		"a transaction of its own": func() *testbed.Database {
			db := testbed.Sqld(t)
			db.Exec("CREATE TABLE a (id int PRIMARY KEY)")
			return db
		},
		"foreign table": func() *testbed.Database {
			db := testbed.Postgres(t)
			db.Exec("CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw",
				"CREATE FOREIGN TABLE far (id int) SERVER files OPTIONS (filename '/dev/null'); CREATE VIEW a AS SELECT * FROM far")
			return db
		},
	} {
		db := setUp()
		const settings = "{consistent: true, tables: [a]}"
		harness.Open(t, db.URL, settings).SyncFails(reason + ".*consistent: false")
		report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, settings), catalog.Past{})
		require.NoError(t, err)
		require.Contains(t, report.Tables[0].Error, reason)
	}
}

func TestAMemberThatIsListedAgainIsNotReadyUntilARoundHasIt(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, harness.Consistent+"\ntables: [a, b]")
	c.Sync()
	harness.AddToPair(db)
	c.Restart(db.URL, harness.Consistent+"\ntables: [a]")
	c.Sync()
	c.Restart(db.URL, harness.Consistent+"\ntables: [a, b]")
	require.False(t, c.Ready())
	require.Equal(t, []string{"a"}, c.Groups()[0].Tables)
	require.Equal(t, []string{"b"}, c.Groups()[0].Joining)
	c.Sync()
	require.True(t, c.Ready())
	c.Expect(harness.BothSums, "[[2,2]]")
}

func TestAGroupGoesOnOnceTheSourceHasRepairedARefusedRow(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]string{
		"mirrored": "tables: [a, b]",
		"followed": "tables: [{table: a, cursorColumn: id}, b]",
		"no key":   "tables: [{table: a, columns: [v]}, b]",
	} {
		for mend, want := range map[string]string{
			"DELETE FROM a WHERE id = 3":      "[[1],[4]]",
			"UPDATE a SET v = 3 WHERE id = 3": "[[1],[3],[4]]",
		} {
			db := testbed.Postgres(t)
			harness.CreatePair(db)
			c := harness.Open(t, db.URL, harness.Consistent+"\n"+settings)
			c.Sync()
			c.File().Exec("CREATE UNIQUE INDEX one_v ON a (v)")
			db.Exec("INSERT INTO a VALUES (3, 1), (4, 4); UPDATE b SET v = 5")
			c.SyncFails("refuses a row")
			c.Expect(harness.BothSums, "[[1,1]]")
			db.Exec(mend)
			c.Sync()
			require.Equal(t, want, c.Query("SELECT v FROM a ORDER BY 1"), name)
			c.Expect("SELECT v FROM b", "[[5]]")
		}
	}
}
