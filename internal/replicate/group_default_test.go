package replicate_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestATableThatFailsOrIsPausedFallsBehindAndJoinsAgain(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		createPair(db)
		db.Exec("CREATE TABLE c (id int PRIMARY KEY)")
		c := newReplica(t, db.URL, "tables: [a, b, c]")
		c.sync()
		expectBehind := func(reason, sums string) {
			c.expect(bothSums+", (SELECT count(*) FROM c)", sums)
			require.Equal(t, []string{"a", "b"}, c.Groups()[0].Tables)
			require.Equal(t, reason, c.status("c").AloneReason)
			require.Empty(t, c.status("a").AloneReason)
			require.Nil(t, c.status("a").LastError)
		}
		addToPair(db)
		db.Exec("INSERT INTO c VALUES (1)", "ALTER TABLE c RENAME TO away")
		c.syncFails(`"c" does not exist`)
		expectBehind("it is failing", "[[2,2,0]]")

		addToPair(db)
		db.Exec("ALTER TABLE away RENAME TO c")
		require.NoError(t, c.engine.Control(ctx, "c", catalog.Pause))
		c.sync()
		expectBehind("it is paused", "[[3,3,0]]")

		require.NoError(t, c.engine.Control(ctx, "c", catalog.Resume))
		c.sync()
		c.expect("SELECT tables, (SELECT count(*) FROM c) FROM _tideline_instants", `[["[\"a\",\"b\",\"c\"]",1]]`)
		require.Empty(t, c.status("c").AloneReason)
	})
}

func TestAFirstCopyShowsNoHalfOfATransaction(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createPair(db)
	c := newReplica(t, db.URL, "tables: [a, b]")
	c.syncAround(db, "a", "b", "UPDATE a SET v = 2; UPDATE b SET v = 2")
	c.sync()
	c.expect(bothSums, "[[2,2]]")
}

func TestTablesThatMoveAloneSayWhy(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	createPair(db)
	db.Exec("CREATE TABLE old (id int PRIMARY KEY) ENGINE = MyISAM", "INSERT INTO old VALUES (1)")
	const settings = `{interval: 1h, tables: [a, old, {table: b, consistent: false}, {table: b, destTable: followed, cursorColumn: v},
		{table: b, destTable: timed, interval: 1s}]}`
	c := newReplica(t, db.URL, settings)
	c.sync()
	c.expect("SELECT * FROM old", "[[1]]")
	require.Equal(t, []string{"a"}, c.Groups()[0].Tables)
	report, err := check.Run(ctx, loadConfig(t, db.URL, settings), catalog.Past{})
	require.NoError(t, err)
	for _, table := range report.Tables {
		want := map[string]string{"a": "^$", "old": "MyISAM", "b": "consistent: false", "followed": "cursorColumn", "timed": "own interval"}[table.Table]
		require.Regexp(t, want, table.AloneReason)
		require.Equal(t, table.AloneReason, c.status(table.Table).AloneReason)
	}
}

func TestARoundNeedsFewStatementsAndConnectionsForManyTables(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, "shared_preload_libraries=pg_stat_statements")
	db := server.Database(t)
	db.Exec("CREATE SCHEMA own; CREATE EXTENSION pg_stat_statements SCHEMA own; ALTER ROLE reader CONNECTION LIMIT 3")
	createMany(db, "t", 150, 1)
	c := newReplica(t, db.URL, "")
	c.sync()
	db.Exec("UPDATE t7 SET v = 'new'", "SELECT own.pg_stat_statements_reset()")
	require.NoError(t, c.pages("t0", -1))
	c.expect("SELECT v FROM t7", `[["new"]]`)
	require.Equal(t, "t", db.Exec("SELECT sum(calls) < 100 FROM own.pg_stat_statements WHERE userid = 'reader'::regrole")[0][0])
}

func TestADroppedMemberCostsTheLogsBatchesLittle(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	createPair(db)
	others := "CREATE SCHEMA other;"
	for i := range 300 {
		others += fmt.Sprintf("CREATE TABLE other.x%d (id int);", i)
	}
	db.Exec(others)
	proxy := testbed.NewProxy(t, db.Port)
	c := newReplica(t, db.Via(proxy.Port), consistent)
	batch := func() int64 {
		c.syncUntilLogged("a")
		return proxy.Measure(func() {
			db.Exec("UPDATE a SET v = v + 1")
			require.NoError(t, c.pages("a", -1))
		})
	}
	before := batch()
	db.Exec("DROP TABLE b")
	require.Less(t, batch(), 3*before)
}

func TestAMemberThatCanNeverUseTheLogMovesAloneAndOneThatCouldKeepsTheGroupOffIt(t *testing.T) {
	t.Parallel()
	db := testbed.StartPostgres(t, testbed.LogSettings...).Database(t)
	createPair(db)
	db.Exec("CREATE VIEW shown AS TABLE a; ALTER ROLE reader REPLICATION; CREATE PUBLICATION p FOR TABLE a")
	const settings = "{publication: p, tables: [a, b, shown]}"
	c := newReplica(t, db.URL, settings)
	testbed.Wait(t, "the refusal", func() bool {
		c.sync()
		return strings.Contains(c.status("a").WayReason, "of its group cannot use the log")
	})
	require.Len(t, c.Groups()[0].Tables, 3)

	db.Exec("ALTER PUBLICATION p ADD TABLE b")
	c.syncUntilLogged("a", "b")
	addToPair(db)
	c.sync()
	c.expect(bothSums+", (SELECT v FROM shown)", "[[2,2,2]]")
	require.Equal(t, status.WayPolled, c.status("shown").Way)
	require.Contains(t, c.status("shown").AloneReason, "the others use the log")
	report, err := check.Run(ctx, loadConfig(t, db.URL, settings), catalog.Past{})
	require.NoError(t, err)
	require.Equal(t, c.status("shown").AloneReason, report.Tables[2].AloneReason)
}
