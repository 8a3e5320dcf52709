package replicate_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestWaitingForALockIsNotChargedToTheBudget(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createPair(db)
	c := newReplica(t, db.URL, "tables: [a]")
	c.sync()
	db.Exec("UPDATE a SET v = 2", "BEGIN; LOCK a")
	for range 2 {
		require.Error(t, c.pages("a", -1))
	}
	// Two seconds of the source would earn a rest of 18.
	require.Less(t, time.Until(c.view("a").Next.At), 2*time.Second)
}

func TestAReturnedTableIsFoundBesideAnHourlyOne(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPair(db)
	c := newReplica(t, db.URL, `{exclude: ["away_*"], tables: [{table: "a*", interval: 1h}, "*"]}`)
	c.sync()
	db.Exec("ALTER TABLE a RENAME TO away_a", "ALTER TABLE b RENAME TO away_b")
	c.sync()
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
	createPair(db)
	c := newReplica(t, db.URL, "tables: [a]")
	require.NoError(t, c.Add(ctx, config.Table{SourceTable: "b", DestTable: "b"}))
	c.restart(db.URL, "{sourceId: shop, tables: [a]}")
	c.sync()
	require.Equal(t, "shop", c.status("b").SourceID)
	db.Exec("UPDATE b SET v = 2")
	c.probe("shop")
	testbed.Wait(t, "a pass to be due", func() bool { return len(c.due()) == 2 })
}

func TestASlowQueryFinishesBehindAFullPooler(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	// The watchdog asks after 6 s, and waits 5 s for its answer.
	db.Exec("CREATE VIEW report AS SELECT 1 AS id FROM pg_sleep(12)")
	s := openPostgres(t, db.Via(testbed.SharedPostgres(t).PgBouncer(t, 1)))
	query := source.Query{Columns: []source.Column{source.Computed("id", source.Integer)}, From: "report"}
	require.NoError(t, s.Read(ctx, query, func(row.Row) error { return nil }))
}

// There is one lane with one connection, and there are four large pages. The table goes on only if each panic frees them.
func TestAPanicInAPullFreesItsLaneConnectionAndPage(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		db.Exec("CREATE TABLE item (id int PRIMARY KEY)", "INSERT INTO item VALUES "+tuples(1, 300, "%d"))
		c := newReplica(t, db.URL, "{connections: 2, pageSize: 100, tables: [item]}")
		require.NoError(t, c.pages("item", 1))
		link := c.Links()["default"]
		sound := link.Source
		link.Source = aroundReads{sound, func(read func(func(row.Row) error) error, query source.Query, each func(row.Row) error) error {
			if query.OrderBy == "" {
				return read(each)
			}
			return read(func(row.Row) error { panic("a fault") })
		}}
		for range 5 {
			require.ErrorContains(t, c.pages("item", -1), "a fault")
			require.Equal(t, status.PhaseFailing, c.status("item").Phase)
		}
		link.Source = sound
		c.syncAtOnce([]string{"item"})
		c.expectSame(db, "SELECT * FROM item")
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
	createPair(db)
	c := newReplica(t, db.URL, "{consistent: false, tables: [a]}")
	times := 0
	c.Replica().Observe(panicking{&times})
	c.sync()
	db.Exec("UPDATE a SET v = 2")
	times = 1
	require.ErrorContains(t, c.pages("a", -1), "a fault")
	require.Equal(t, status.PhaseFailing, c.status("a").Phase)
	require.Zero(t, c.status("a").StagedPages)
	c.sync()
	c.expect("SELECT v FROM a", "[[2]]")
}
