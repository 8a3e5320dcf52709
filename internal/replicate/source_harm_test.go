package replicate_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// mostReadsAtOnce syncs tables side by side.
func mostReadsAtOnce(c *harness.Replica, tables []string) int32 {
	var running, most atomic.Int32
	link := c.Links()["default"]
	link.Source = harness.AroundReads{Source: link.Source, Around: func(read func(func(row.Row) error) error, _ source.Query, each func(row.Row) error) error {
		now := running.Add(1)
		defer running.Add(-1)
		if now > most.Load() {
			most.Store(now)
		}
		return read(each)
	}}
	c.SyncAtOnce(tables)
	return most.Load()
}

func TestTablesWithManyPartitionsTakeTurnsAtTheLockTable(t *testing.T) {
	t.Parallel()
	db := testbed.StartPostgres(t, "max_connections=12", "max_locks_per_transaction=10").Database(t)
	tables := []string{"p0", "p1", "p2", "shown"}
	for _, name := range tables[:3] {
		db.Exec("CREATE TABLE " + name + " (id int PRIMARY KEY) PARTITION BY HASH (id)")
		for i := range 20 {
			db.Exec(fmt.Sprintf("CREATE TABLE %[1]s_%[2]d PARTITION OF %[1]s FOR VALUES WITH (MODULUS 20, REMAINDER %[2]d)", name, i))
		}
		db.Exec("INSERT INTO " + name + " SELECT generate_series(1, 20000)")
	}
	db.Exec("CREATE VIEW shown AS SELECT * FROM p0", "CREATE VIEW small AS SELECT * FROM p0_0")
	require.EqualValues(t, 1, mostReadsAtOnce(harness.Open(t, db.URL, "tables: ["+strings.Join(tables, ", ")+"]"), tables))
	require.InDelta(t, 0.05, harness.Describe(t, harness.OpenPostgres(t, db.URL), "small").Share, 0.01, "a view on one partition overlaps with them")

	for i := range 7 {
		db.Exec(fmt.Sprintf("CREATE INDEX ON p0 ((id + %d))", i))
	}
	require.Regexp(t, "raise max_locks_per_transaction", harness.Describe(t, harness.OpenPostgres(t, db.URL), "p0").Warnings)
}

func TestReadsOfASQLiteFileOverlapOnlyInWALMode(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	var tables []string
	for i := range 6 {
		tables = append(tables, fmt.Sprint("t", i))
		db.Exec("CREATE TABLE "+tables[i]+" (id INTEGER PRIMARY KEY)", "INSERT INTO "+tables[i]+" VALUES "+harness.Tuples(1, 20000, "%d"))
	}
	require.Zero(t, harness.Describe(t, harness.Open(t, db.URL, "").Links()["default"], "t0").Share)
	db.Exec("PRAGMA journal_mode = DELETE")
	require.EqualValues(t, 1, mostReadsAtOnce(harness.Open(t, db.URL, "tables: ["+strings.Join(tables, ", ")+"]"), tables))
}

func TestAnUpdateOfAnyFractionCostsAboutAFirstCopy(t *testing.T) {
	harness.OnEach(t, []harness.Kind{harness.PostgresKinds[0], harness.MySQLKinds[2]}, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE seed (n int)", "INSERT INTO seed VALUES "+harness.Tuples(0, 199, "%d"), "CREATE TABLE item (id int PRIMARY KEY, v int, body text)",
			"INSERT INTO item SELECT a.n * 200 + b.n, 0, repeat('x', 500) FROM seed a, seed b")
		proxy := testbed.NewProxy(t, db.Port)
		c := harness.Open(t, db.Via(proxy.Port), "{pageSize: 5000, tables: [item]}")
		c.Sync()
		first := proxy.Answers.Load()
		// With the last, ranges that are patched take turns with ranges that are read whole.
		for _, changed := range []string{"id * 7919 % 1009 < 50", "id * 7919 % 1009 < 450", "id % 2560 < 128 OR id % 128 = 5"} {
			db.Exec("UPDATE item SET v = v + 1 WHERE " + changed)
			before := proxy.Answers.Load()
			c.Sync()
			require.LessOrEqual(t, proxy.Answers.Load()-before, 3*first, changed)
			c.ExpectSame(db, "SELECT count(*), sum(id * v) FROM item")
		}
	})
}

func TestAServerThatKeepsRestartingSendsItsRowsOnceMore(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, "autovacuum=off")
	db := server.Database(t)
	db.Exec(harness.StampedLog, "INSERT INTO log (at) SELECT now() FROM generate_series(1, 5000)")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "tables: [log, {table: log, destTable: followed, cursorColumn: id}]")
	whole := proxy.Measure(func() { c.Sync() })
	restart := func() {
		server.Stop()
		server.Start()
		db.Exec("CHECKPOINT")
	}
	restart()
	c.Sync()
	restart()
	require.Less(t, proxy.Measure(func() { require.Zero(t, c.Sync()) }), whole/5)

	// A restore gives out the same row version again, with other values.
	restore := server.Backup()
	db.Exec("UPDATE log SET v = 'lost' WHERE id = 1", "CHECKPOINT")
	c.Sync()
	restore()
	db.Exec("UPDATE log SET v = 'rewritten' WHERE id = 1", "CHECKPOINT")
	c.Sync()
	c.Expect("SELECT v FROM log WHERE id = 1 UNION ALL SELECT v FROM followed WHERE id = 1", `[["rewritten"],["rewritten"]]`)
}

func TestAReloadClosesTheConnectionsOfTheOldSource(t *testing.T) {
	harness.OnEach(t, []harness.Kind{harness.PostgresKinds[0], harness.MySQLKinds[0]}, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		harness.CreatePair(db)
		proxy := testbed.NewProxy(t, db.Port)
		c := harness.Open(t, db.Via(proxy.Port), "")
		c.Sync()
		old := c.Links()["default"]
		require.NoError(t, c.Reload(ctx, harness.LoadConfig(t, db.URL, "")))
		// A probe or the log's upkeep may still have the old one in hand.
		_, _ = old.Describe(ctx, "a")
		testbed.Wait(t, "the old connections to close", func() bool {
			open, _ := proxy.Connections()
			return open == 0
		})
		c.Sync()
	})
}
