package replicate_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// aroundReads has a function around each read of a source.
type aroundReads struct {
	source.Source
	around func(read func(each func(row.Row) error) error, query source.Query, each func(row.Row) error) error
}

func (s aroundReads) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return s.around(func(each func(row.Row) error) error { return s.Source.Read(ctx, query, each) }, query, each)
}

// mostReadsAtOnce syncs tables side by side.
func (c *copyOf) mostReadsAtOnce(tables []string) int32 {
	var running, most atomic.Int32
	link := c.Links()["default"]
	link.Source = aroundReads{link.Source, func(read func(func(row.Row) error) error, _ source.Query, each func(row.Row) error) error {
		now := running.Add(1)
		defer running.Add(-1)
		if now > most.Load() {
			most.Store(now)
		}
		return read(each)
	}}
	c.syncAtOnce(tables)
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
	require.EqualValues(t, 1, newReplica(t, db.URL, "tables: ["+strings.Join(tables, ", ")+"]").mostReadsAtOnce(tables))
	require.InDelta(t, 0.05, describe(t, openPostgres(t, db.URL), "small").Share, 0.01, "a view on one partition overlaps with them")

	for i := range 7 {
		db.Exec(fmt.Sprintf("CREATE INDEX ON p0 ((id + %d))", i))
	}
	require.Regexp(t, "raise max_locks_per_transaction", describe(t, openPostgres(t, db.URL), "p0").Warnings)
}

func TestReadsOfASQLiteFileOverlapOnlyInWALMode(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	var tables []string
	for i := range 6 {
		tables = append(tables, fmt.Sprint("t", i))
		db.Exec("CREATE TABLE "+tables[i]+" (id INTEGER PRIMARY KEY)", "INSERT INTO "+tables[i]+" VALUES "+tuples(1, 20000, "%d"))
	}
	require.Zero(t, describe(t, newReplica(t, db.URL, "").Links()["default"], "t0").Share)
	db.Exec("PRAGMA journal_mode = DELETE")
	require.EqualValues(t, 1, newReplica(t, db.URL, "tables: ["+strings.Join(tables, ", ")+"]").mostReadsAtOnce(tables))
}

func TestAnUpdateOfAnyFractionCostsAboutAFirstCopy(t *testing.T) {
	onEach(t, []kind{postgresKinds[0], mysqlKinds[2]}, func(t *testing.T, _ kind, db *testbed.Database) {
		db.Exec("CREATE TABLE seed (n int)", "INSERT INTO seed VALUES "+tuples(0, 199, "%d"), "CREATE TABLE item (id int PRIMARY KEY, v int, body text)",
			"INSERT INTO item SELECT a.n * 200 + b.n, 0, repeat('x', 500) FROM seed a, seed b")
		proxy := testbed.NewProxy(t, db.Port)
		c := newReplica(t, db.Via(proxy.Port), "{pageSize: 5000, tables: [item]}")
		c.sync()
		first := proxy.Answers.Load()
		// With the last, ranges that are patched take turns with ranges that are read whole.
		for _, changed := range []string{"id * 7919 % 1009 < 50", "id * 7919 % 1009 < 450", "id % 2560 < 128 OR id % 128 = 5"} {
			db.Exec("UPDATE item SET v = v + 1 WHERE " + changed)
			before := proxy.Answers.Load()
			c.sync()
			require.LessOrEqual(t, proxy.Answers.Load()-before, 3*first, changed)
			c.expectSame(db, "SELECT count(*), sum(id * v) FROM item")
		}
	})
}

func TestAServerThatKeepsRestartingSendsItsRowsOnceMore(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, "autovacuum=off")
	db := server.Database(t)
	db.Exec(stampedLog, "INSERT INTO log (at) SELECT now() FROM generate_series(1, 5000)")
	proxy := testbed.NewProxy(t, db.Port)
	c := newReplica(t, db.Via(proxy.Port), "tables: [log, {table: log, destTable: followed, cursorColumn: id}]")
	whole := proxy.Measure(func() { c.sync() })
	restart := func() {
		server.Stop()
		server.Start()
		db.Exec("CHECKPOINT")
	}
	restart()
	c.sync()
	restart()
	require.Less(t, proxy.Measure(func() { require.Zero(t, c.sync()) }), whole/5)

	// A restore gives out the same row version again, with other values.
	restore := server.Backup()
	db.Exec("UPDATE log SET v = 'lost' WHERE id = 1", "CHECKPOINT")
	c.sync()
	restore()
	db.Exec("UPDATE log SET v = 'rewritten' WHERE id = 1", "CHECKPOINT")
	c.sync()
	c.expect("SELECT v FROM log WHERE id = 1 UNION ALL SELECT v FROM followed WHERE id = 1", `[["rewritten"],["rewritten"]]`)
}

func TestAReloadClosesTheConnectionsOfTheOldSource(t *testing.T) {
	onEach(t, []kind{postgresKinds[0], mysqlKinds[0]}, func(t *testing.T, _ kind, db *testbed.Database) {
		createPair(db)
		proxy := testbed.NewProxy(t, db.Port)
		c := newReplica(t, db.Via(proxy.Port), "")
		c.sync()
		old := c.Links()["default"]
		require.NoError(t, c.Reload(ctx, loadConfig(t, db.URL, "")))
		// A probe or the log's upkeep may still have the old one in hand.
		_, _ = old.Describe(ctx, "a")
		testbed.Wait(t, "the old connections to close", func() bool {
			open, _ := proxy.Connections()
			return open == 0
		})
		c.sync()
	})
}
