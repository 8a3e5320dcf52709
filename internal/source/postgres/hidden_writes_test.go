package postgres_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func serveUntilV(c *harness.Replica, v string) { c.ServeUntilRows("SELECT v FROM a", "[["+v+"]]") }

func TestAProbeFindsTheCommitsOfAJobThatNeverGoesIdle(t *testing.T) {
	t.Parallel()
	for name, rights := range map[string]string{"with pg_locks": "SELECT", "without": "REVOKE SELECT ON pg_locks FROM PUBLIC"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.Postgres(t)
			db.Exec(rights)
			c := harness.WatchedPair(t, db)
			job := db.Connect()
			ended := make(chan struct{})
			go func() {
				defer close(ended)
				_, _ = job.Try("DO $$ BEGIN UPDATE a SET v = 2; WHILE (SELECT v FROM b) = 1 LOOP COMMIT; PERFORM pg_sleep(0.2); END LOOP; END $$")
			}()
			defer func() { <-ended }()
			defer db.Exec("UPDATE b SET v = 0")
			serveUntilV(c, "2")
		})
	}
}

func TestAProbeFindsTheWriteOfAnIdleSessionBeforePostgres15(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres12(t)
	c := harness.WatchedPair(t, db)
	for _, v := range []string{"2", "3"} {
		db.Exec("SELECT v FROM a", "UPDATE a SET v = "+v)
		serveUntilV(c, v)
	}
}

func TestAProbeFindsATransactionThatMariaDBDatesLikeTheWriteBefore(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	c := harness.WatchedPair(t, db)
	db.Exec("DO SLEEP(1 - MICROSECOND(NOW(6)) / 1e6); UPDATE a SET v = 2; BEGIN; UPDATE a SET v = 3")
	serveUntilV(c, "2")
	c.Settle("a")
	db.Exec("COMMIT")
	serveUntilV(c, "3")
}

const createEvents = `CREATE TABLE event (id int PRIMARY KEY) PARTITION BY RANGE (id);
	CREATE TABLE old PARTITION OF event FOR VALUES FROM (0) TO (10) PARTITION BY RANGE (id);
	CREATE TABLE oldest PARTITION OF old FOR VALUES FROM (0) TO (10);
	CREATE TABLE new PARTITION OF event FOR VALUES FROM (10) TO (2000);
	ALTER TABLE old ADD CHECK (id >= 0 AND id < 10);
	INSERT INTO event VALUES (1), (11)`

func TestADetachThatIsCutShortTakesItsRowsAway(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	db.Exec(createEvents)
	c := harness.Open(t, strings.TrimSuffix(db.URL, "?"+testbed.LoggedMark),
		"tables: [{table: event, destTable: logged, publication: everything}, {table: event, destTable: watched}]")
	c.SyncUntilLogged("logged")
	c.Settle("watched")
	db.Connect().Exec("BEGIN; SELECT count(*) FROM event")
	db.Exec("SET statement_timeout = '300ms'")
	_, err := db.Try("ALTER TABLE event DETACH PARTITION old CONCURRENTLY")
	require.ErrorContains(t, err, "timeout")
	c.ServeUntil("the rows to go", func() bool {
		c.CatchUpWithLog()
		return c.Query("SELECT * FROM logged, watched") == "[[11,11]]"
	})
}

func TestNoPublicationHidesRowsThroughAPartitionedTable(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	url := strings.TrimSuffix(db.URL, "?"+testbed.LoggedMark)
	db.Exec(createEvents, "CREATE PUBLICATION root FOR TABLE event")
	c := harness.Open(t, url, "tables: [{table: oldest, publication: root}]")
	c.SyncUntilLogged("oldest")
	db.Exec("ALTER TABLE event DETACH PARTITION old", "INSERT INTO old VALUES (2)")
	c.Sync()
	c.Expect("SELECT id FROM oldest", "[[1],[2]]")
	require.Contains(t, c.Status("oldest").WayReason, "lacks")

	db.Exec("CREATE TABLE other (id int PRIMARY KEY)",
		"CREATE PUBLICATION analytics FOR TABLE other, event WHERE (id > 1000) WITH (publish_via_partition_root)")
	c.Restart(url, "tables: [{table: event, publication: everything}, {table: other, publication: analytics}]")
	c.SyncUntilLogged("other")
	db.Exec("INSERT INTO event VALUES (12), (1001)")
	c.Sync()
	c.ExpectSame(db, "SELECT id FROM event")
	require.NotEqual(t, status.WayLog, c.Status("event").Way)
	require.Contains(t, c.Status("event").WayReason, `"analytics" filters`)
}
