package replicate_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestATableThatFailsOrIsPausedFallsBehindAndJoinsAgain(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		harness.CreatePair(db)
		db.Exec("CREATE TABLE c (id int PRIMARY KEY)")
		c := harness.Open(t, db.URL, "tables: [a, b, c]")
		c.Sync()
		expectBehind := func(reason, sums string) {
			c.Expect(harness.BothSums+", (SELECT count(*) FROM c)", sums)
			require.Equal(t, []string{"a", "b"}, c.Groups()[0].Tables)
			require.Equal(t, reason, c.Status("c").AloneReason)
			require.Empty(t, c.Status("a").AloneReason)
			require.Nil(t, c.Status("a").LastError)
		}
		harness.AddToPair(db)
		db.Exec("INSERT INTO c VALUES (1)", "ALTER TABLE c RENAME TO away")
		c.SyncFails(`"c" does not exist`)
		expectBehind("it is failing", "[[2,2,0]]")

		harness.AddToPair(db)
		db.Exec("ALTER TABLE away RENAME TO c")
		require.NoError(t, c.Engine.Control(ctx, "c", catalog.Pause))
		c.Sync()
		expectBehind("it is paused", "[[3,3,0]]")

		require.NoError(t, c.Engine.Control(ctx, "c", catalog.Resume))
		c.Sync()
		c.Expect("SELECT tables, (SELECT count(*) FROM c) FROM _tideline_instants", `[["[\"a\",\"b\",\"c\"]",1]]`)
		require.Empty(t, c.Status("c").AloneReason)
	})
}

func TestAFirstCopyShowsNoHalfOfATransaction(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a, b]")
	c.SyncAround(db, "a", "b", "UPDATE a SET v = 2; UPDATE b SET v = 2")
	c.Sync()
	c.Expect(harness.BothSums, "[[2,2]]")
}

func TestTablesThatMoveAloneSayWhy(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	harness.CreatePair(db)
	db.Exec("CREATE TABLE old (id int PRIMARY KEY) ENGINE = MyISAM", "INSERT INTO old VALUES (1)")
	const settings = `{interval: 1h, tables: [a, old, {table: b, consistent: false}, {table: b, destTable: followed, cursorColumn: v},
		{table: b, destTable: timed, interval: 1s}]}`
	c := harness.Open(t, db.URL, settings)
	c.Sync()
	c.Expect("SELECT * FROM old", "[[1]]")
	require.Equal(t, []string{"a"}, c.Groups()[0].Tables)
	report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, settings), catalog.Past{})
	require.NoError(t, err)
	for _, table := range report.Tables {
		want := map[string]string{"a": "^$", "old": "MyISAM", "b": "consistent: false", "followed": "cursorColumn", "timed": "own interval"}[table.Table]
		require.Regexp(t, want, table.AloneReason)
		require.Equal(t, table.AloneReason, c.Status(table.Table).AloneReason)
	}
}

func TestARoundNeedsFewStatementsAndConnectionsForManyTables(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t, "shared_preload_libraries=pg_stat_statements")
	db := server.Database(t)
	db.Exec("CREATE SCHEMA own; CREATE EXTENSION pg_stat_statements SCHEMA own; ALTER ROLE reader CONNECTION LIMIT 3")
	createMany(db, "t", 150, 1)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	db.Exec("UPDATE t7 SET v = 'new'", "SELECT own.pg_stat_statements_reset()")
	require.NoError(t, c.Pages("t0", -1))
	c.Expect("SELECT v FROM t7", `[["new"]]`)
	require.Equal(t, "t", db.Exec("SELECT sum(calls) < 100 FROM own.pg_stat_statements WHERE userid = 'reader'::regrole")[0][0])
}

func TestADroppedMemberCostsTheLogsBatchesLittle(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	harness.CreatePair(db)
	others := "CREATE SCHEMA other;"
	for i := range 300 {
		others += fmt.Sprintf("CREATE TABLE other.x%d (id int);", i)
	}
	db.Exec(others)
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), harness.Consistent)
	batch := func() int64 {
		c.SyncUntilLogged("a")
		return proxy.Measure(func() {
			db.Exec("UPDATE a SET v = v + 1")
			require.NoError(t, c.Pages("a", -1))
		})
	}
	before := batch()
	db.Exec("DROP TABLE b")
	require.Less(t, batch(), 3*before)
}

func TestAMemberThatCanNeverUseTheLogMovesAloneAndOneThatCouldKeepsTheGroupOffIt(t *testing.T) {
	t.Parallel()
	db := testbed.StartPostgres(t, testbed.LogSettings...).Database(t)
	harness.CreatePair(db)
	db.Exec("CREATE VIEW shown AS TABLE a; ALTER ROLE reader REPLICATION; CREATE PUBLICATION p FOR TABLE a")
	const settings = "{publication: p, tables: [a, b, shown]}"
	c := harness.Open(t, db.URL, settings)
	testbed.Wait(t, "the refusal", func() bool {
		c.Sync()
		return strings.Contains(c.Status("a").WayReason, "of its group cannot use the log")
	})
	require.Len(t, c.Groups()[0].Tables, 3)

	db.Exec("ALTER PUBLICATION p ADD TABLE b")
	c.SyncUntilLogged("a", "b")
	harness.AddToPair(db)
	c.Sync()
	c.Expect(harness.BothSums+", (SELECT v FROM shown)", "[[2,2,2]]")
	require.Equal(t, status.WayPolled, c.Status("shown").Way)
	require.Contains(t, c.Status("shown").AloneReason, "the others use the log")
	report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, settings), catalog.Past{})
	require.NoError(t, err)
	require.Equal(t, c.Status("shown").AloneReason, report.Tables[2].AloneReason)
}
