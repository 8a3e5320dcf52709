package catalog_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestACopiedTableThatCannotBeReadFailsVisibly(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		open       func(testbed.T) *testbed.Database
		deny, mend string
	}{
		"a lost grant":       {testbed.Postgres, "REVOKE SELECT ON a FROM reader", "GRANT SELECT ON a TO reader"},
		"a denied schema":    {testbed.Postgres, "REVOKE USAGE ON SCHEMA public FROM PUBLIC", "GRANT USAGE ON SCHEMA public TO PUBLIC"},
		"row level security": {testbed.Postgres, "ALTER TABLE a ENABLE ROW LEVEL SECURITY", "ALTER TABLE a DISABLE ROW LEVEL SECURITY"},
		"MySQL":              {testbed.MariaDB, "GRANT SELECT ON b TO {db}; REVOKE SELECT ON {db}.* FROM {db}; KILL USER {db}", "GRANT SELECT ON a TO {db}"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := c.open(t)
			r := harness.WatchedPair(t, db)
			db.Exec(strings.ReplaceAll(c.deny, "{db}", db.Name), "UPDATE a SET v = 2")
			r.ServeUntil("a permanent failure", func() bool {
				progress := r.Engine.Scheduler.Progress("a")
				return progress.Failure != nil && progress.Failure.Permanent
			})
			require.NoError(t, r.Discover(ctx))
			require.Equal(t, status.PhaseFailing, r.Status("a").Phase)
			r.Expect("SELECT v FROM a", "[[1]]")

			db.Exec(strings.ReplaceAll(c.mend, "{db}", db.Name))
			r.Sync()
			r.Expect("SELECT v FROM a", "[[2]]")
		})
	}
}

func TestACopiedTableGoesOnAsAViewOrAPartition(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	c := harness.WatchedPair(t, db)
	db.Exec("CREATE SCHEMA side; ALTER TABLE a SET SCHEMA side; CREATE VIEW a AS SELECT * FROM side.a",
		"CREATE TABLE side.whole (id int NOT NULL, v int) PARTITION BY RANGE (id); ALTER TABLE side.whole ATTACH PARTITION b DEFAULT")
	harness.AddToPair(db)
	c.Sync()
	c.Expect(harness.BothSums, "[[2,2]]")
	require.NotContains(t, strings.Join(c.Warnings(), "\n"), "views are left out")
}

func TestANewTableThatCannotBeCopiedOnlyAddsAWarning(t *testing.T) {
	t.Parallel()
	for _, settings := range []string{"", harness.Consistent} {
		db := testbed.Postgres(t)
		harness.CreatePair(db)
		db.Exec("CREATE TABLE guarded (id int PRIMARY KEY); ALTER TABLE guarded ENABLE ROW LEVEL SECURITY")
		c := harness.Open(t, db.URL, settings)
		c.Sync()
		c.File().Exec("CREATE VIEW totals AS SELECT sum(v) FROM a")
		db.Exec(`CREATE TABLE totals (id int); CREATE TABLE "A" (id int); CREATE TABLE _tideline_x (id int)`,
			"CREATE TABLE late (LIKE guarded); ALTER TABLE late ENABLE ROW LEVEL SECURITY")
		require.NoError(t, c.Discover(ctx))
		require.True(t, c.Ready())
		harness.AddToPair(db)
		c.Sync()
		c.Expect(harness.BothSums, "[[2,2]]")
		require.True(t, c.Ready())
		for _, pattern := range []string{
			`"guarded" is skipped.*row level security`, `"late" is skipped`, `"totals" is skipped.*did not create`,
			`"A" is skipped.*one table`, `"_tideline_x" is skipped.*reserved`,
		} {
			c.Warns(pattern)
		}

		db.Exec(`ALTER TABLE guarded DISABLE ROW LEVEL SECURITY; INSERT INTO guarded VALUES (7); DROP TABLE late, totals, "A", _tideline_x`)
		c.Sync()
		c.Expect("SELECT id FROM guarded", "[[7]]")
		require.Empty(t, c.Warnings())
	}
}

func TestAGroupGoesOnWhileANewMemberIsCopied(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, harness.Consistent)
	c.Sync()
	db.Exec("CREATE TABLE late (id int PRIMARY KEY); INSERT INTO late VALUES (1)")
	require.NoError(t, c.Discover(ctx))
	locker := db.Connect()
	locker.Exec("BEGIN; LOCK late")
	require.ErrorContains(t, c.Pages("late", -1), "locked")
	harness.AddToPair(db)
	require.NoError(t, c.Pages("a", -1))
	c.Expect(harness.BothSums, "[[2,2]]")
	require.True(t, c.Ready())
	require.Nil(t, c.Status("late").LastError)
	require.Contains(t, c.Status("late").Warnings[0], "locked")
	require.Equal(t, []string{"late"}, c.Groups()[0].Joining)

	locker.Exec("COMMIT")
	harness.AddToPair(db)
	require.NoError(t, c.Pages("late", -1))
	c.Expect("SELECT id, (SELECT v FROM a) FROM late", "[[1,3]]")
	require.Equal(t, []string{"a", "b", "late"}, c.Groups()[0].Tables)
}

func TestAGroupNeverMovesPastAMemberThatHasReturned(t *testing.T) {
	kinds := []harness.Kind{{Name: "PostgreSQL", Open: testbed.Postgres}, {Name: "MariaDB", Open: testbed.MariaDB}, {Name: "SQLite", Open: testbed.SQLite}, harness.LoggedKinds[0]}
	harness.OnEach(t, kinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		harness.CreatePair(db)
		c := harness.Open(t, db.URL, harness.Consistent+"\nexclude: [away]")
		c.Sync()
		db.Exec("ALTER TABLE b RENAME TO away", "UPDATE a SET v = v + 1", "UPDATE away SET v = v + 1")
		require.NoError(t, c.Pages("a", -1))
		if k.Name == harness.LoggedKinds[0].Name {
			c.SyncUntilLogged("a")
		}
		c.Expect(harness.BothSums, "[[2,1]]")
		c.Warns("no longer shows.*: b;")

		db.Exec("ALTER TABLE away RENAME TO b")
		harness.AddToPair(db)
		require.NoError(t, c.Pages("a", -1))
		c.Expect(harness.BothSums, "[[3,3]]")
	})
}

func TestALoneTableThatHasReturnedIsFound(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	c := harness.WatchedPair(t, db)
	db.Exec("CREATE SCHEMA side; ALTER TABLE b SET SCHEMA side")
	c.Sync()
	c.FindReturned(ctx, "default", true, false)
	require.Len(t, c.Tables(), 1)
	require.Equal(t, 1, c.LeftOut())
	db.Exec("ALTER TABLE side.b SET SCHEMA public")
	c.FindReturned(ctx, "default", true, false)
	require.Len(t, c.Tables(), 2)
	require.Zero(t, c.LeftOut())
}

func TestNoClashOfNamesCostsACopiedTable(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE SCHEMA hr; CREATE TABLE hr.staff AS SELECT 1 AS id; CREATE TABLE item AS SELECT 1 AS id")
	c := harness.Open(t, db.URL, `tables: ["*", "hr.*"]`)
	c.Sync()
	db.Exec("ALTER TABLE item RENAME TO away")
	c.Sync()
	db.Exec(`CREATE TABLE hr_staff AS SELECT 2 AS id; CREATE TABLE "Audit" (id int); CREATE TABLE audit (id int)`,
		"ALTER TABLE away RENAME TO item; UPDATE item SET id = 3; REVOKE SELECT ON hr.staff FROM reader")
	c.SyncFails("permission denied")
	c.Expect("SELECT * FROM hr_staff, item", "[[1,3]]")
	c.Warns(`"Audit" is skipped`)
	require.Equal(t, 4, c.LeftOut())
}

func TestACopiedTableIsNotTakenForAbsent(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a, b]")
	c.Sync()
	db.Exec("REVOKE SELECT ON a FROM reader")
	c.Restart(db.URL, `tables: ["*"]`)
	c.SyncFails("permission denied")

	searchPath := "ALTER DATABASE " + db.Name + " SET search_path = "
	db.Exec("GRANT SELECT ON a TO reader; CREATE SCHEMA app; ALTER TABLE a SET SCHEMA app; UPDATE app.a SET v = 2", searchPath+"public, app")
	c.Restart(db.URL, `tables: ["*"]`)
	c.Sync()
	c.Expect("SELECT v FROM a", "[[2]]")
	db.Exec(searchPath + "app")
	c.Restart(db.URL, `tables: ["*"]`)
	c.SyncFails(`"b" does not exist`)
}

func TestATableThatStopsInItsFirstCopySaysSo(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	db.Exec("INSERT INTO b SELECT g, g FROM generate_series(2, 1000) g")
	c := harness.Open(t, db.URL, "pageSize: 100")
	require.NoError(t, c.Discover(ctx))
	require.NoError(t, c.Pages("b", 2))
	db.Exec("REVOKE SELECT ON b FROM reader")
	c.Sync()
	c.Warns(`"b" was stopped in its first copy`)
	require.Equal(t, 1, c.LeftOut())
	exported, err := replica.Export(ctx, c.Replica().Path(), filepath.Join(c.Dir, "export.db"), config.Empty())
	require.NoError(t, err)
	require.Equal(t, 1, exported.Tables)
	require.Contains(t, exported.Warnings[0], `"b" is left out`)
}
