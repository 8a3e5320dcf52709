package verify_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/verify"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// findings writes a report's rows by kind, and checks that its outcome follows from them.
func findings(t *testing.T, r verify.Report) string {
	t.Helper()
	require.Empty(t, r.Problem)
	require.Equal(t, r.Missing.Count+r.Extra.Count+r.Different.Count > 0, r.Faulty)
	require.Equal(t, !r.Faulty && r.Unjudged.Count == 0, r.Equal)
	return fmt.Sprintf("missing %s extra %s different %s unjudged %s", r.Missing.Keys, r.Extra.Keys, r.Different.Keys, r.Unjudged.Keys)
}

func TestVerifyTellsFaultsFromRowsInMotion(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE meter (site varchar(9), id int, n int, PRIMARY KEY (site, id))", "INSERT INTO meter VALUES "+harness.Tuples(1, 400, "'a', %d, 0"))
		c := harness.Open(t, db.URL, "")
		c.Sync()
		tick := func() { db.Exec("UPDATE meter SET n = n + 1 WHERE id = 1") }
		busy := func() {
			tick()
			c.Sync()
			tick()
		}
		tick()
		report := c.Verify("meter", busy)
		require.Equal(t, `missing [] extra [] different [] unjudged [["a",1]]`, findings(t, report))
		require.True(t, report.OnlyUnjudged())

		c.File().Exec("UPDATE meter SET n = -1 WHERE id = 300", "DELETE FROM meter WHERE id = 301", "INSERT INTO meter VALUES ('b', 7, 0)")
		require.Equal(t, `missing [["a",301]] extra [["b",7]] different [["a",300]] unjudged [["a",1]]`, findings(t, c.Verify("meter", busy)))
	})
}

func TestVerifyOutlastsAValueThatFlips(t *testing.T) {
	harness.OnEach(t, harness.SQLiteFamily, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE lamp (id int PRIMARY KEY, lit int)", "INSERT INTO lamp VALUES (1, 0)")
		c := harness.Open(t, db.URL, "")
		c.Sync()
		flip := func() { db.Exec("UPDATE lamp SET lit = 1 - lit") }
		flip()
		passes := 0
		report := c.Verify("lamp", func() {
			passes++
			if passes <= 6 {
				flip()
				defer flip()
			}
			c.Sync()
		})
		require.True(t, report.Equal)
		require.Equal(t, 7, passes, "it stops once the row is seen equal")
	})
}

func TestVerifyViewsThatFollowTheClock(t *testing.T) {
	db := testbed.Postgres(t)
	db.Exec("CREATE VIEW keyed AS SELECT g AS id, clock_timestamp() AS at FROM generate_series(1, 3) g",
		"CREATE VIEW keyless AS SELECT g AS id, now() AS at FROM generate_series(1, 3) g", "GRANT SELECT ON keyed, keyless TO PUBLIC")
	c := harness.Open(t, db.URL, "tables: [{table: keyed, primaryKey: id}, keyless]")
	c.Sync()
	for _, between := range []func(){nil, func() { c.Sync() }} {
		for _, view := range []string{"keyed", "keyless"} {
			report := c.Verify(view, between)
			require.True(t, report.OnlyUnjudged(), "%+v", report)
			require.EqualValues(t, 3, report.Unjudged.Count, view)
		}
	}

	c.File().Exec("DELETE FROM keyed WHERE id = 2", "INSERT INTO keyed VALUES (8, '')", "DELETE FROM keyless WHERE id = 2")
	report := c.Verify("keyed", func() { c.File().Exec("UPDATE keyed SET at = 'moved' WHERE id = 8") })
	require.Equal(t, "missing [[2]] extra [[8]] different [] unjudged [[1] [3]]", findings(t, report))
	report = c.Verify("keyless", nil)
	require.Equal(t, []int64{1, 0, 2}, []int64{report.Missing.Count, report.Extra.Count, report.Unjudged.Count})
}

func TestVerifyWithNoKey(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE tally (n int)", "INSERT INTO tally VALUES (1), (1), (1), (2)")
		c := harness.Open(t, db.URL, "")
		c.Sync()
		db.Exec("UPDATE tally SET n = 3 WHERE n = 2")
		require.True(t, c.Verify("tally", func() {
			db.Exec("UPDATE tally SET n = 4 WHERE n = 3")
			c.Sync()
		}).Equal)

		c.File().Exec("DELETE FROM tally WHERE rowid = (SELECT max(rowid) FROM tally WHERE n = 1)", "UPDATE tally SET n = 5 WHERE n = 4")
		r := c.Verify("tally", nil)
		require.Equal(t, []int64{1, 0, 1, 0}, []int64{r.Missing.Count, r.Extra.Count, r.Different.Count, r.Unjudged.Count})
	})
}

func TestVerifyCallsRowsOutsideWhereExtra(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE job (id int PRIMARY KEY, team int)", "INSERT INTO job VALUES "+harness.Tuples(1, 300, "%d, 1"))
		c := harness.Open(t, db.URL, "{lookback: 0s, tables: [{table: job, cursorColumn: id, where: team = 1}]}")
		c.Sync()
		db.Exec("DELETE FROM job WHERE id BETWEEN 10 AND 259")
		require.True(t, c.Verify("job", func() { t.Error("kept rows need no pass") }).Equal)

		db.Exec("UPDATE job SET team = 2 WHERE id = 2", "UPDATE job SET team = NULL WHERE id = 280")
		report := c.Verify("job", nil)
		require.Equal(t, "missing [] extra [[2] [280]] different [] unjudged []", findings(t, report))
		require.EqualValues(t, 250, report.Kept)
	})
}

func TestVerifyReportsKeysThatTheSourceCouldNotHold(t *testing.T) {
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE shift (at timestamptz UNIQUE)", "INSERT INTO shift VALUES (now())")
	c := harness.Open(t, db.URL, "tables: [{table: shift, primaryKey: at}]")
	c.Sync()
	for literal, key := range map[string]string{"'noon'": `"noon"`, "''": `""`, "NULL": "null"} {
		c.File().Exec("INSERT INTO shift VALUES (" + literal + ")")
		require.Equal(t, "missing [] extra [["+key+"]] different [] unjudged []", findings(t, c.Verify("shift", nil)))
		c.File().Exec("DELETE FROM shift WHERE at IS " + literal)
	}
}

func TestVerifyAcrossARebuild(t *testing.T) {
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE tag (name text PRIMARY KEY, n int, old int)", "INSERT INTO tag VALUES "+harness.Tuples(1, 9, "'t%d', 0, 0"))
	c := harness.Open(t, db.URL, "")
	c.Sync()
	db.Exec("DELETE FROM tag WHERE name = 't1'", "INSERT INTO tag VALUES ('a', 0, 0)")
	require.True(t, c.Verify("tag", func() {
		require.NoError(t, c.Engine.Control(ctx, "tag", catalog.Resync))
		c.Sync()
	}).Equal)

	db.Exec("UPDATE tag SET n = 1")
	record, err := c.Find("tag")
	require.NoError(t, err)
	p, err := c.Reader(ctx, record.Definition)
	require.NoError(t, err)
	migrate := sync.OnceFunc(func() { db.Exec("ALTER TABLE tag DROP COLUMN old") })
	_, err = verify.Table(ctx, c.Replica(), p, func() error {
		migrate()
		_, err := c.TrySync()
		return err
	})
	require.ErrorIs(t, err, replica.ErrReshaped)
	require.True(t, c.Verify("tag", nil).Equal)
}

func TestVerifyRunsFewPassesWhereRowsAreBilled(t *testing.T) {
	db := testbed.D1(t)
	db.Exec("CREATE TABLE big (id INTEGER PRIMARY KEY, n int)",
		"WITH RECURSIVE g(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM g WHERE i < 12000) INSERT INTO big SELECT i, 0 FROM g")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.File().Exec("UPDATE big SET n = 1 WHERE id = 5")
	passes := 0
	report := c.Verify("big", func() {
		passes++
		c.Sync()
	})
	require.Equal(t, "missing [] extra [] different [[5]] unjudged []", findings(t, report))
	require.Equal(t, 2, passes)
}
