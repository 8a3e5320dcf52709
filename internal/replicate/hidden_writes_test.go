package replicate_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// watchedPair is a replica of createPair, in which a probe has found table a unchanged.
func watchedPair(t *testing.T, db *testbed.Database) *copyOf {
	createPair(db)
	c := newReplica(t, db.URL, "")
	c.sync()
	c.settle("a")
	return c
}

func (c *copyOf) serveUntilRows(sql, rows string) {
	c.t.Helper()
	c.serveUntil(sql+" to give "+rows, func() bool { return c.query(sql) == rows })
}

func (c *copyOf) serveUntilV(v string) { c.serveUntilRows("SELECT v FROM a", "[["+v+"]]") }

func TestAProbeFindsTheCommitsOfAJobThatNeverGoesIdle(t *testing.T) {
	t.Parallel()
	for name, rights := range map[string]string{"with pg_locks": "SELECT", "without": "REVOKE SELECT ON pg_locks FROM PUBLIC"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.Postgres(t)
			db.Exec(rights)
			c := watchedPair(t, db)
			job := db.Connect()
			ended := make(chan struct{})
			go func() {
				defer close(ended)
				_, _ = job.Try("DO $$ BEGIN UPDATE a SET v = 2; WHILE (SELECT v FROM b) = 1 LOOP COMMIT; PERFORM pg_sleep(0.2); END LOOP; END $$")
			}()
			defer func() { <-ended }()
			defer db.Exec("UPDATE b SET v = 0")
			c.serveUntilV("2")
		})
	}
}

func TestAProbeFindsTheWriteOfAnIdleSessionBeforePostgres15(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres12(t)
	c := watchedPair(t, db)
	for _, v := range []string{"2", "3"} {
		db.Exec("SELECT v FROM a", "UPDATE a SET v = "+v)
		c.serveUntilV(v)
	}
}

func TestAProbeFindsATransactionThatMariaDBDatesLikeTheWriteBefore(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	c := watchedPair(t, db)
	db.Exec("DO SLEEP(1 - MICROSECOND(NOW(6)) / 1e6); UPDATE a SET v = 2; BEGIN; UPDATE a SET v = 3")
	c.serveUntilV("2")
	c.settle("a")
	db.Exec("COMMIT")
	c.serveUntilV("3")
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
	c := newReplica(t, strings.TrimSuffix(db.URL, "?"+testbed.LoggedMark),
		"tables: [{table: event, destTable: logged, publication: everything}, {table: event, destTable: watched}]")
	c.syncUntilLogged("logged")
	c.settle("watched")
	db.Connect().Exec("BEGIN; SELECT count(*) FROM event")
	db.Exec("SET statement_timeout = '300ms'")
	_, err := db.Try("ALTER TABLE event DETACH PARTITION old CONCURRENTLY")
	require.ErrorContains(t, err, "timeout")
	c.serveUntil("the rows to go", func() bool {
		c.catchUpWithLog()
		return c.query("SELECT * FROM logged, watched") == "[[11,11]]"
	})
}

func TestNoPublicationHidesRowsThroughAPartitionedTable(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	url := strings.TrimSuffix(db.URL, "?"+testbed.LoggedMark)
	db.Exec(createEvents, "CREATE PUBLICATION root FOR TABLE event")
	c := newReplica(t, url, "tables: [{table: oldest, publication: root}]")
	c.syncUntilLogged("oldest")
	db.Exec("ALTER TABLE event DETACH PARTITION old", "INSERT INTO old VALUES (2)")
	c.sync()
	c.expect("SELECT id FROM oldest", "[[1],[2]]")
	require.Contains(t, c.status("oldest").WayReason, "lacks")

	db.Exec("CREATE TABLE other (id int PRIMARY KEY)",
		"CREATE PUBLICATION analytics FOR TABLE other, event WHERE (id > 1000) WITH (publish_via_partition_root)")
	c.restart(url, "tables: [{table: event, publication: everything}, {table: other, publication: analytics}]")
	c.syncUntilLogged("other")
	db.Exec("INSERT INTO event VALUES (12), (1001)")
	c.sync()
	c.expectSame(db, "SELECT id FROM event")
	require.NotEqual(t, status.WayLog, c.status("event").Way)
	require.Contains(t, c.status("event").WayReason, `"analytics" filters`)
}
