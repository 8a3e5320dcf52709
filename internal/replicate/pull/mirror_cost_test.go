package pull_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

var hashingKinds = slices.Concat(harness.MySQLKinds, harness.PostgresKinds)

func TestAPassSendsOnlyTheRowsThatChanged(t *testing.T) {
	harness.OnEach(t, hashingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE doc (id int PRIMARY KEY, name varchar(20) NOT NULL UNIQUE, rev int, body text)",
			"INSERT INTO doc VALUES "+harness.Tuples(1, 4000, "2 * %[1]d, 'n%[1]d', 0, repeat('x', 900)"),
			"CREATE VIEW keyless AS SELECT id, rev, body FROM doc")
		proxy := testbed.NewProxy(t, db.Port)
		c := harness.Open(t, db.Via(proxy.Port), "tables: [doc, keyless, {table: doc, destTable: named, primaryKey: name}]")
		whole := proxy.Measure(func() { c.Sync() })
		for round := range 3 {
			db.Exec(fmt.Sprintf("UPDATE doc SET rev = rev + 1 WHERE id %% 200 = %d", 2*round), fmt.Sprintf("DELETE FROM doc WHERE id %% 1000 = %d", 10+2*round),
				fmt.Sprintf("INSERT INTO doc VALUES (%[1]d, 'n%[1]da', 0, 'new')", 301+2*round))
			require.Less(t, proxy.Measure(func() { c.Sync() }), whole/25)
			c.ExpectSame(db, "SELECT id, name, rev FROM doc")
			c.ExpectSame(db, "SELECT id, rev FROM keyless")
			require.Equal(t, c.Query("SELECT * FROM doc ORDER BY id"), c.Query("SELECT * FROM named ORDER BY id"))
		}
		require.Zero(t, c.Sync())
	})
}

func TestPatchesAndWholeRangesShareSmallPages(t *testing.T) {
	harness.OnEach(t, hashingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE item (id int PRIMARY KEY, v int)", "INSERT INTO item VALUES "+harness.Tuples(1, 3000, "%d, 0"),
			"CREATE VIEW keyless AS SELECT * FROM item")
		c := harness.Open(t, db.URL, "tables: [item, keyless]")
		c.Sync()
		db.Exec("UPDATE item SET v = 1 WHERE id % 9 = 0 OR id % 700 < 200", "DELETE FROM item WHERE id % 31 = 0 OR id BETWEEN 1000 AND 1300",
			"INSERT INTO item VALUES "+harness.Tuples(3001, 3100, "%d, 2"))
		// Each restart loses the batch that was compared.
		for range 4 {
			c.Restart(db.URL, "{pageSize: 37, tables: [item, keyless]}")
			require.NoError(t, c.Pages("item", 3))
			require.NoError(t, c.Pages("keyless", 3))
		}
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM item")
		c.ExpectSame(db, "SELECT * FROM keyless")
		require.Zero(t, c.Sync())
	})
}

func TestScatteredChangesComeByVersionAndDeletesStillArrive(t *testing.T) {
	t.Parallel()
	db := harness.OwnPostgres(t)
	db.Exec("CREATE TABLE item AS SELECT 2 * g AS id, 0 AS v FROM generate_series(1, 40000) g; ALTER TABLE item ADD PRIMARY KEY (id)")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "pageSize: 500")
	c.Sync()
	late := db.Connect()
	late.Exec("BEGIN; UPDATE item SET v = 9 WHERE id = 2")
	db.Exec("UPDATE item SET v = 1 WHERE id % 100 = 0")
	// Fingerprints alone would take a thousand bytes for each of the 300 ranges.
	require.Less(t, proxy.Measure(func() { require.EqualValues(t, 800, c.Sync()) }), int64(150_000))

	late.Exec("COMMIT")
	db.Exec("UPDATE item SET v = 2 WHERE id % 200 = 0", "DELETE FROM item WHERE id % 1000 = 4", "UPDATE item SET id = id + 1 WHERE id % 3000 = 6",
		"INSERT INTO item SELECT g, 3 FROM generate_series(11, 80000, 700) g")
	c.Sync()
	c.ExpectSame(db, "SELECT count(*), sum(id), sum(id * v) FROM item")
	require.Zero(t, c.Sync())
}

func TestARowThatChangesAgainDuringAPassIsNeverMissing(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	// Every read gives row 7 another value, so no fingerprint of it ever finds it.
	db.Exec("CREATE TABLE item AS SELECT g AS id FROM generate_series(1, 100) g",
		"CREATE VIEW restless AS SELECT id, CASE WHEN id = 7 THEN extract(epoch FROM now())::text END AS at FROM item")
	c := harness.Open(t, db.URL, "tables: [{table: restless, primaryKey: id}]")
	c.Sync()
	require.EqualValues(t, 1, c.Sync())
	c.Expect("SELECT count(*), count(at) FROM restless", "[[100,1]]")
}

func TestAKeylessPassTakesAFewScansHoweverManyPages(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	db.Exec("CREATE TABLE item AS SELECT seq AS id, 0 AS v FROM seq_1_to_3000")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "{pageSize: 50, tables: [item]}")
	c.Sync()
	for _, changed := range []string{"id % 10 = 0", "true"} {
		db.Exec("UPDATE item SET v = v + 1 WHERE "+changed, "SET GLOBAL userstat = 1")
		before := harness.RowsReadInMariaDB(t, db)
		c.Sync()
		require.LessOrEqual(t, harness.RowsReadInMariaDB(t, db)-before, 5*3000, changed)
		c.ExpectSame(db, "SELECT * FROM item")
	}
}

func TestOneSumProvesAnUnchangedTableAndMissesNoChange(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE item AS SELECT g AS id, 0 AS v FROM generate_series(1, 60000) g; ALTER TABLE item ADD PRIMARY KEY (id)",
		"CREATE VIEW shown AS SELECT * FROM item")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "tables: [{table: shown, primaryKey: id}]")
	c.Sync()
	bySum := proxy.Measure(func() { c.Sync() })
	db.Exec("UPDATE item SET v = 1 WHERE id = 30000")
	require.EqualValues(t, 1, c.Sync())
	byRanges := proxy.Measure(func() { c.Sync() })
	require.Less(t, bySum, byRanges/3)
}

func TestStandbysOfOnePrimaryAreOneHistory(t *testing.T) {
	t.Parallel()
	primary := testbed.StartPostgres(t, "autovacuum=off")
	db := primary.Database(t)
	db.Exec(harness.StampedLog)
	first, second := primary.Standby(t), primary.Standby(t)
	a := harness.Describe(t, harness.OpenPostgres(t, db.Via(first.Port)), "log")
	b := harness.Describe(t, harness.OpenPostgres(t, db.Via(second.Port)), "log")
	require.Equal(t, source.Unbroken, a.Since(b.History))
	require.Equal(t, source.Unbroken, b.Since(a.History))
	require.Zero(t, a.ChangeToken, "a standby counts no writes")
}

func TestACrashThatLostNothingCostsAComparison(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, "autovacuum=off")
	db := server.Database(t)
	db.Exec(harness.StampedLog, "INSERT INTO log (at) SELECT now() FROM generate_series(1, 5000)")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "")
	whole := proxy.Measure(func() { c.Sync() })
	server.Crash()
	server.Start()
	db.Exec("UPDATE log SET v = 'after' WHERE id = 9")
	require.Less(t, proxy.Measure(func() { require.EqualValues(t, 1, c.Sync()) }), whole/10)
}

func TestARestoreIsNoticedAlsoAfterACheckpoint(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, "autovacuum=off")
	db := server.Database(t)
	db.Exec(harness.StampedLog, harness.AddRow, harness.AddRow)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	restore := server.Backup()
	db.Exec("UPDATE log SET v = 'lost' WHERE id = 1")
	c.Sync()
	restore()
	db.Exec("UPDATE log SET v = 'rewritten' WHERE id = 1", harness.AddRow, "CHECKPOINT")
	c.Sync()
	c.Expect("SELECT v FROM log WHERE id = 1", `[["rewritten"]]`)
}

func TestConnectionsCapsThePool(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	var names []string
	for i := range 6 {
		names = append(names, fmt.Sprint("t", i))
		db.Exec(fmt.Sprintf("CREATE TABLE t%d AS SELECT g AS id FROM generate_series(1, 2000) g", i))
	}
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "connections: 2")
	err := c.Discover(ctx)
	require.NoError(t, err)
	failures := make([]error, len(names))
	var passes sync.WaitGroup
	for i, name := range names {
		passes.Go(func() { failures[i] = c.Pages(name, -1) })
	}
	passes.Wait()
	require.Equal(t, make([]error, len(names)), failures)
	require.True(t, c.Verify("t0", nil).Equal)
	_, most := proxy.Connections()
	require.LessOrEqual(t, most, 2)
}
