package pull_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestConformanceRecheckBringsWhatPollsMiss(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		c.Restart(db.URL, harness.Following("recheck: off"))
		c.Sync() // The first may have had to wait for another test's session.
		db.Exec("INSERT INTO event VALUES (0, 0, 'backdated')", "UPDATE event SET note = 'silent' WHERE id = 7")
		require.Zero(t, c.Sync())

		c.Restart(db.URL, harness.Following("recheck: 1ms"))
		db.Exec("INSERT INTO event VALUES (11, 11, 'polled')")
		require.EqualValues(t, 3, c.Sync())
		c.ExpectRows(12, 0)
		require.EqualValues(t, 2, c.Status("event").RowsRecovered)
		require.Contains(t, c.Status("event").Warnings[1], "only a recheck found 2 rows")
	})
}

func TestARecheckLetsPollsGoOnAndCountsNoneOfTheirRows(t *testing.T) {
	t.Parallel()
	db := harness.OwnPostgres(t)
	db.Exec(harness.CreateEvent, "INSERT INTO event SELECT g, g FROM generate_series(1, 12) g",
		"CREATE FUNCTION slowly(n int) RETURNS bool LANGUAGE sql AS 'SELECT pg_sleep(CASE WHEN n = 1 THEN 0.25 ELSE 0 END) IS NOT NULL'")
	settings := harness.Following("where: slowly(id), recheck: 1ms")
	c := harness.Open(t, db.URL, settings)
	c.Sync()
	db.Exec("UPDATE event SET note = 'silent' WHERE id < 12")
	require.EqualValues(t, 4, c.Sync(), "one slice, of one page")
	c.Restart(db.URL, settings)
	db.Exec("INSERT INTO event VALUES (13, 13)")
	require.NoError(t, c.Pages("event", 1))
	c.Expect("SELECT count(*), count(note) FROM event", "[[13,4]]")
	db.Exec("INSERT INTO event VALUES (14, 14)")
	testbed.Wait(t, "the recheck to end", func() bool { return c.Sync() == 0 })
	c.ExpectSame(db, "SELECT * FROM event")
	require.EqualValues(t, 11, c.Status("event").RowsRecovered)
}

func TestConformanceARowThatLeavesWhereLeavesTheTable(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(harness.CreateEvent, "INSERT INTO event VALUES "+harness.Tuples(1, 12, "%[1]d, %[1]d, 'open'"))
		c := harness.Open(t, db.URL, harness.Following(`where: "note = 'open'"`))
		c.Sync()
		db.Exec("DELETE FROM event WHERE id = 1", "UPDATE event SET note = 'shut', rev = 13 WHERE id BETWEEN 2 AND 7",
			"UPDATE event SET note = NULL, rev = 14 WHERE id = 8")
		require.EqualValues(t, 7, c.Sync())
		db.Exec("UPDATE event SET note = 'open', rev = 15 WHERE id = 2", "UPDATE event SET note = 'shut', rev = 16 WHERE id = 12")
		c.Sync()
		c.Expect("SELECT id FROM event ORDER BY id", "[[1],[2],[9],[10],[11]]")

		db.Exec("UPDATE event SET note = 'shut' WHERE id = 9")
		c.Restart(db.URL, harness.Following(`where: "note = 'open'", recheck: 1ms`))
		c.Sync()
		c.Expect("SELECT id FROM event ORDER BY id", "[[1],[2],[10],[11]]")
	})
}

func TestConformanceARowThatLeavesWhereAndLosesItsCursorLeavesTheTable(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int)", "INSERT INTO event VALUES (1, 1), (2, 2), (3, 3)")
		c := harness.Open(t, db.URL, harness.Following("where: rev IS NOT NULL, lookback: 0s"))
		c.Sync()
		c.Sync()
		db.Exec("UPDATE event SET rev = NULL WHERE id = 1")
		c.Sync()
		c.Expect("SELECT id FROM event ORDER BY id", "[[2],[3]]")
	})
}

func TestOnlyTheKeysOfRowsOutsideWhereCrossTheWire(t *testing.T) {
	harness.OnEach(t, harness.MainKinds[:2], func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int NOT NULL, note text)", "INSERT INTO event VALUES (0, 0, 'in')")
		proxy := testbed.NewProxy(t, db.Port)
		c := harness.Open(t, db.Via(proxy.Port), `{lookback: 0s, tables: [{table: event, cursorColumn: rev, where: "note = 'in'"}]}`)
		c.Sync()
		db.Exec("INSERT INTO event VALUES " + harness.Tuples(1, 2000, "%[1]d, %[1]d, repeat('x', 1000)"))
		require.Less(t, proxy.Measure(func() { c.Sync() }), int64(60_000), "the rows are 2 MB")
		require.Less(t, proxy.Measure(func() { c.Sync() }), int64(10_000), "the keys are sent once")
	})
}

func TestAnOlderVersionOutsideWhereTakesNoRowWithIt(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE event (id int, rev int, latest int)", "INSERT INTO event VALUES (1, 1, 1), (2, 2, 1)")
		c := harness.Open(t, db.URL, harness.Following("primaryKey: id, where: latest = 1"))
		c.Sync()
		db.Exec("INSERT INTO event VALUES (1, 3, 0)")
		c.Sync()
		c.ExpectRows(2, 0)

		// Here the row outside may be the same one or another, so nothing is destroyed.
		db.Exec("DELETE FROM event WHERE id = 1", "INSERT INTO event VALUES (1, 4, 0)")
		c.Sync()
		c.ExpectRows(1, 1)
	})
}

func TestARowThatEntersWhereWithoutAWriteArrives(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(harness.CreateEvent, "INSERT INTO event VALUES (1, 1), (2, 2); CREATE TABLE clock AS SELECT 1 AS hour")
	c := harness.Open(t, db.URL, harness.Following(`where: "rev <= (SELECT hour FROM clock)"`))
	c.Sync()
	db.Exec("UPDATE clock SET hour = 2")
	require.EqualValues(t, 1, c.Sync())
}

func TestATransactionThatWasSeenOpenStaysWaitedFor(t *testing.T) {
	t.Parallel()
	db := testbed.StartMariaDB(t).Database(t)
	db.Exec("GRANT PROCESS ON *.* TO "+db.Name, harness.CreateEvent, "INSERT INTO event VALUES (1, 1, '')")
	c := harness.Open(t, db.URL, harness.Following(""))
	c.Sync()
	late := db.Connect()
	late.Exec("BEGIN", "INSERT INTO event VALUES (2, 2, 'late')")
	c.Sync()
	db.Exec("REVOKE PROCESS ON *.* FROM " + db.Name)
	c.Restart(db.URL, harness.Following(""))
	for id := 3; id < 6; id++ {
		db.Exec(fmt.Sprintf("INSERT INTO event VALUES (%[1]d, %[1]d, '')", id))
		c.Sync()
	}
	require.Equal(t, "lookback 0s", c.Status("event").Protection)
	late.Exec("COMMIT")
	require.EqualValues(t, 1, c.Sync())
}

func TestACopyThatTheSourceCountsOtherwiseFails(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	// The view stands for a damaged index: it hides a row from every query that sorts.
	db.Exec(`CREATE TABLE item AS SELECT generate_series(1, 9) AS id;
		CREATE VIEW event AS SELECT * FROM item WHERE id <> 5 OR current_query() NOT LIKE '%ORDER BY%'`)
	c := harness.Open(t, db.URL, "tables: [{table: event, primaryKey: id}]")
	c.SyncFails("counts 9 rows.* gives 8")
	db.Exec("INSERT INTO item VALUES (10)")
	c.SyncFails("counts 10 rows.* gives 9")
	require.False(t, c.Status("event").Ready)
	db.Exec("CREATE OR REPLACE VIEW event AS SELECT * FROM item")
	c.Sync()
	c.ExpectRows(10, 0)
}

func TestWritesDuringACopyExplainItsCount(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(harness.CreateEvent, "INSERT INTO event VALUES "+harness.Tuples(1, 10, "%[1]d, %[1]d, ''"))
		c := harness.Open(t, db.URL, "{pageSize: 4, tables: [event]}")
		for id := 0; !c.Status("event").Ready; id-- {
			require.NoError(t, c.Pages("event", 1))
			db.Exec(fmt.Sprintf("INSERT INTO event VALUES (%d, 0, '')", id))
			require.Greater(t, id, -40, "the copy must end under steady writes")
		}
	})
}

func TestAStatementTimeoutMakesQueriesSmaller(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	// Each statement may see 700 rows. The error is the one of a timeout, with no clock to depend on.
	db.Exec(`CREATE TABLE event AS SELECT g AS id, 0 AS rev FROM generate_series(1, 3000) g; ALTER TABLE event ADD PRIMARY KEY (id); ANALYZE event;
		CREATE FUNCTION in_time(int) RETURNS bool LANGUAGE plpgsql AS $$ BEGIN
			IF set_config('test.seen', (coalesce(nullif(current_setting('test.seen', true), ''), '0')::int + 1)::text, true)::int > 700 THEN
				RAISE query_canceled USING MESSAGE = 'canceling statement due to statement timeout';
			END IF;
			RETURN true;
		END $$`, "ALTER DATABASE "+db.Name+" SET enable_sort = off")
	c := harness.Open(t, db.URL, "tables: [{table: event, where: in_time(id)}]")
	require.EqualValues(t, 3000, c.Sync())
	db.Exec("UPDATE event SET rev = 1 WHERE id % 1000 = 0")
	require.EqualValues(t, 3, c.Sync())
	require.True(t, c.Verify("event", nil).Equal)

	db.Exec("CREATE VIEW whole AS SELECT count(*) AS n FROM event WHERE in_time(id)")
	harness.Open(t, db.URL, "tables: [whole]").SyncFails("statement timeout.*raise")
}

func TestConformanceOnlyAFaultyWhereIsBlamed(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(harness.CreateEvent)
		harness.Open(t, db.URL, harness.Following("where: nope > 0")).SyncFails("nope.*; correct the table's where")
	})
	t.Run("a key that cannot be sorted", func(t *testing.T) {
		db := testbed.Postgres(t)
		db.Exec("CREATE TABLE event (id json, rev int)")
		_, err := harness.Open(t, db.URL, harness.Following("primaryKey: id, where: rev > 0")).TrySync()
		require.ErrorContains(t, err, "json")
		require.NotContains(t, err.Error(), "where")
	})
}

func TestARowThatLeavesWhereDuringARenameLeavesTheTable(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(harness.CreateEvent, "INSERT INTO event VALUES (1, 1, 'open'), (2, 2, 'open')")
		c := harness.Open(t, db.URL, harness.Following(`where: "note = 'open'"`))
		c.Sync()
		db.Exec("UPDATE event SET note = 'shut', rev = 3 WHERE id = 1", "ALTER TABLE event RENAME COLUMN id TO k")
		c.Sync()
		c.ExpectRows(1, 0)
	})
}
