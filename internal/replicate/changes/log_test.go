package changes_test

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

func TestTheLogBringsEveryKindOfChangeWithNoPass(t *testing.T) {
	harness.OnEach(t, harness.LoggedKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(`CREATE TABLE doc (shelf int, at timestamptz, rev int, body text, PRIMARY KEY (shelf, at)) PARTITION BY LIST (shelf);
			CREATE TABLE low PARTITION OF doc FOR VALUES IN (1, 2); CREATE TABLE high PARTITION OF doc DEFAULT;
			CREATE INDEX ON doc (rev); ALTER DATABASE ` + db.Name + ` SET timezone = 'Asia/Tokyo';
			INSERT INTO doc SELECT g, '2025-01-01 00:00:00.5Z', g, (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 500) n) FROM generate_series(1, 4) g`)
		c := harness.Open(t, db.URL, `tables: [doc, {table: doc, destTable: few, where: rev < 10, columns: [shelf, at, rev]},
			{table: doc, destTable: kept, cursorColumn: rev, where: rev < 10}]`)
		c.SyncUntilLogged("doc", "few", "kept")
		db.Exec("UPDATE doc SET rev = 11 WHERE shelf = 1", "UPDATE doc SET shelf = 7 WHERE shelf = 2", "DELETE FROM doc WHERE shelf = 3",
			"INSERT INTO doc VALUES (5, now(), 0, 'backdated'), (6, now(), 6, 'undone'); DELETE FROM doc WHERE shelf = 6")
		c.SyncByLog()
		c.ExpectSame(db, "SELECT shelf, rev, length(body) FROM doc")
		c.Expect("SELECT shelf FROM few ORDER BY 1", "[[4],[5],[7]]")
		c.Expect("SELECT shelf FROM kept ORDER BY 1", "[[2],[3],[4],[5],[7]]")
		require.Equal(t, "4", *c.Status("kept").CursorValue)

		// A pass finds nothing that the log has not brought, and the log goes on after it.
		c.Ask("doc")
		require.Zero(t, c.Sync())
		db.Exec("UPDATE doc SET rev = 8 WHERE shelf = 1")
		c.SyncByLog()
		c.Expect("SELECT rev FROM few WHERE shelf = 1", "[[8]]")
	})
}

func TestWhatTheLogCannotNameIsRepairedByAPass(t *testing.T) {
	harness.OnEach(t, harness.LoggedKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE item (id int PRIMARY KEY, v int)", "INSERT INTO item VALUES (1, 1)")
		c := harness.Open(t, db.URL, "tables: [item]")
		for _, change := range []string{
			"TRUNCATE item; INSERT INTO item VALUES (2, 2)",
			"ALTER TABLE item ALTER v TYPE int USING v + 1",
			"INSERT INTO item SELECT g, g FROM generate_series(10, 25000) g",
			"SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots WHERE database = current_database(); DELETE FROM item WHERE id > 12",
			"CREATE TABLE next (id int PRIMARY KEY, v int); INSERT INTO next VALUES (3, 3); DROP TABLE item; ALTER TABLE next RENAME TO item",
			"ALTER PUBLICATION everything SET (publish = 'insert'); UPDATE item SET v = 4; ALTER PUBLICATION everything SET (publish = 'insert, update, delete, truncate')",
		} {
			c.SyncUntilLogged("item")
			db.Exec(strings.Split(change, "; ")...)
			c.Sync()
			c.ExpectSame(db, "SELECT count(*), sum(id * v) FROM item")
		}
	})
}

func TestAFollowedTableIsRecheckedWhenItsKeysAreLost(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	db.Exec("CREATE TYPE pair AS (a int)", "CREATE TABLE event (id int PRIMARY KEY, v int, p pair)",
		"INSERT INTO event SELECT g, 0, '(1)' FROM generate_series(1, 99) g")
	c := harness.Open(t, db.URL, "tables: [{table: event, cursorColumn: id}]")
	c.SyncUntilLogged("event")
	db.Exec("UPDATE event SET v = 1 WHERE id = 5; GRANT SELECT ON event TO PUBLIC")
	c.SyncUntilLogged("event")
	c.Expect("SELECT sum(v) FROM event", "[[1]]")
	db.Exec("ALTER TYPE pair ADD ATTRIBUTE b int")
	c.Sync()
	c.Expect("SELECT DISTINCT p FROM event", `[["(1,)"]]`)
}

// The commit is in the log, and invisible, while it waits for a standby that never comes.
func TestAKeyStaysDueUntilItsTransactionIsVisible(t *testing.T) {
	t.Parallel()
	db := testbed.StartPostgres(t, append(testbed.LogSettings, "synchronous_standby_names=absent", "synchronous_commit=local")...).LoggedDatabase(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a, b]")
	c.SyncUntilLogged("a", "b")
	writer := db.Connect()
	committed := make(chan struct{})
	go func() {
		defer close(committed)
		writer.Exec("SET synchronous_commit = on; UPDATE a SET v = 5; UPDATE b SET v = 5")
	}()
	const waiting = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
	testbed.Wait(t, "the commit", func() bool { return len(db.Exec("SELECT 1 "+waiting)) == 1 })
	// b subscribes anew, after the log has brought the transaction.
	c.CatchUpWithLog()
	require.NoError(t, c.Engine.Control(ctx, "b", catalog.Resync))
	require.NoError(t, c.Pages("b", -1))
	require.NoError(t, c.Pages("a", 1))
	c.Expect(harness.BothSums, "[[1,1]]")

	db.Exec("SELECT pg_cancel_backend(pid) " + waiting)
	<-committed
	c.Sync()
	c.Expect(harness.BothSums, "[[5,5]]")
}

func TestATableThatTheLogCannotServeIsPolledAndSaysWhy(t *testing.T) {
	t.Parallel()
	db := testbed.StartPostgres(t, testbed.LogSettings...).Database(t)
	db.Exec(`CREATE TABLE fine (id int PRIMARY KEY, v int); CREATE TABLE lacking (LIKE fine INCLUDING ALL);
		CREATE TABLE filtered (LIKE fine INCLUDING ALL); CREATE TABLE undeleted (LIKE fine INCLUDING ALL);
		CREATE TABLE unidentified (id int NOT NULL UNIQUE, v int); CREATE TABLE keyless (id int, v int);
		CREATE TABLE otherwise (LIKE fine INCLUDING ALL, w serial UNIQUE); ALTER TABLE otherwise REPLICA IDENTITY USING INDEX otherwise_w_key`)
	const settings = `{consistent: false, publication: p, tables: [fine, lacking, filtered, unidentified, keyless, otherwise,
		{table: undeleted, publication: q}, {table: fine, destTable: recent, where: v > extract(year FROM now())}]}`
	ownerSQL := func() string {
		report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, settings), catalog.Past{})
		require.NoError(t, err)
		return strings.Join(report.OwnerSQL, " ")
	}
	require.Equal(t, `ALTER ROLE reader REPLICATION; CREATE PUBLICATION "p" FOR TABLE ONLY public.filtered, ONLY public.fine, ONLY public.lacking; `+
		`CREATE PUBLICATION "q" FOR TABLE ONLY public.undeleted;`, ownerSQL())

	c := harness.Open(t, db.URL, settings)
	testbed.Wait(t, "the refusal", func() bool {
		c.Sync()
		return strings.Contains(c.Status("fine").WayReason, "must be superuser or replication role")
	})
	db.Exec("ALTER ROLE reader REPLICATION; CREATE PUBLICATION p FOR TABLE fine, otherwise, filtered WHERE (id > 5)",
		"CREATE PUBLICATION q FOR TABLE undeleted WITH (publish = 'insert, update')")
	require.Equal(t, `ALTER PUBLICATION "p" ADD TABLE ONLY public.lacking;`, ownerSQL())
	c.SyncUntilLogged("fine")
	c.Sync()
	for table, reason := range map[string]string{
		"lacking": "lacks public.lacking", "filtered": "filters", "undeleted": "deletes", "unidentified": "no usable replica identity",
		"keyless": "no key", "otherwise": `without the key's column "id"`,
	} {
		db.Exec(fmt.Sprintf("INSERT INTO %s VALUES (1, 1), (2, 2); DELETE FROM %[1]s WHERE id = 1", table))
		c.Sync()
		c.Expect("SELECT id FROM "+table, "[[2]]")
		require.NotEqual(t, status.WayLog, c.Status(table).Way, table)
		require.Contains(t, c.Status(table).WayReason, reason)
	}
	require.Contains(t, c.Status("recent").WayReason, "depend on the time")
}

func TestRowsFromTheLogAreComparedAgainAfterAGap(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	db.Exec("CREATE TABLE item AS SELECT g AS id, md5(g::text) AS v FROM generate_series(1, 20000) g; ALTER TABLE item ADD PRIMARY KEY (id)")
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "")
	whole := proxy.Measure(func() { c.SyncUntilLogged("item") })
	db.Exec("INSERT INTO item VALUES (0, 'new'); DELETE FROM item WHERE id = 5; UPDATE item SET v = 'logged' WHERE id = 9000")
	c.SyncByLog()
	c.Restart(db.Via(proxy.Port), "")
	db.Exec("DELETE FROM item WHERE id = 0; INSERT INTO item VALUES (5, 'back')")
	require.Less(t, proxy.Measure(func() { require.EqualValues(t, 2, c.Sync()) }), whole/10)
	c.ExpectSame(db, "SELECT id, v FROM item WHERE id < 7 OR id = 9000")
}
