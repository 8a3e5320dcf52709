package scheduler_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestWaitingForALockIsNotChargedToTheBudget(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a]")
	c.Sync()
	db.Exec("UPDATE a SET v = 2", "BEGIN; LOCK a")
	for range 2 {
		require.Error(t, c.Pages("a", -1))
	}
	// Two seconds of the source would earn a rest of 18.
	require.Less(t, time.Until(c.View("a").Next.At), 2*time.Second)
}

func TestAReturnedTableIsFoundBesideAnHourlyOne(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, `{exclude: ["away_*"], tables: [{table: "a*", interval: 1h}, "*"]}`)
	c.Sync()
	db.Exec("ALTER TABLE a RENAME TO away_a", "ALTER TABLE b RENAME TO away_b")
	c.Sync()
	db.Exec("ALTER TABLE away_a RENAME TO a")
	c.FindReturned(ctx, "default", false, true)
	require.Empty(t, c.Tables(), "an hourly table does not wake a silent source")
	db.Exec("ALTER TABLE away_b RENAME TO b")
	c.FindReturned(ctx, "default", false, true)
	require.Len(t, c.Tables(), 2)
}

func TestAnAddedTableIsProbedAfterItsSourceGetsAName(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a]")
	require.NoError(t, c.Add(ctx, config.Table{SourceTable: "b", DestTable: "b"}))
	c.Restart(db.URL, "{sourceId: shop, tables: [a]}")
	c.Sync()
	require.Equal(t, "shop", c.Status("b").SourceID)
	db.Exec("UPDATE b SET v = 2")
	c.Probe("shop")
	testbed.Wait(t, "a pass to be due", func() bool { return len(c.Due()) == 2 })
}

func TestASlowQueryFinishesBehindAFullPooler(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	// The watchdog asks after 6 s, and waits 5 s for its answer.
	db.Exec("CREATE VIEW report AS SELECT 1 AS id FROM pg_sleep(12)")
	s := harness.OpenPostgres(t, db.Via(testbed.SharedPostgres(t).PgBouncer(t, 1)))
	query := source.Query{Columns: []source.Column{source.Computed("id", source.Integer)}, From: "report"}
	require.NoError(t, s.Read(ctx, query, func(row.Row) error { return nil }))
}

// There is one lane with one connection, and there are four large pages. The table goes on only if each panic frees them.
func TestAPanicInAPullFreesItsLaneConnectionAndPage(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE item (id int PRIMARY KEY)", "INSERT INTO item VALUES "+harness.Tuples(1, 300, "%d"))
		c := harness.Open(t, db.URL, "{connections: 2, pageSize: 100, tables: [item]}")
		require.NoError(t, c.Pages("item", 1))
		link := c.Links()["default"]
		sound := link.Source
		link.Source = harness.AroundReads{Source: sound, Around: func(read func(func(row.Row) error) error, query source.Query, each func(row.Row) error) error {
			if query.OrderBy == "" {
				return read(each)
			}
			return read(func(row.Row) error { panic("a fault") })
		}}
		for range 5 {
			require.ErrorContains(t, c.Pages("item", -1), "a fault")
			require.Equal(t, status.PhaseFailing, c.Status("item").Phase)
		}
		link.Source = sound
		c.SyncAtOnce([]string{"item"})
		c.ExpectSame(db, "SELECT * FROM item")
	})
}

// panicking is asked inside the transaction that writes a page.
type panicking struct{ times *int }

func (p panicking) WantsKeys(string) bool {
	if *p.times > 0 {
		*p.times--
		panic("a fault")
	}
	return false
}

func (panicking) Changed([]replica.Change) {}

func TestAPanicInAWriteFreesItsTransactionAndPage(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "{consistent: false, tables: [a]}")
	times := 0
	c.Replica().Observe(panicking{&times})
	c.Sync()
	db.Exec("UPDATE a SET v = 2")
	times = 1
	require.ErrorContains(t, c.Pages("a", -1), "a fault")
	require.Equal(t, status.PhaseFailing, c.Status("a").Phase)
	require.Zero(t, c.Status("a").StagedPages)
	c.Sync()
	c.Expect("SELECT v FROM a", "[[2]]")
}
