package mysql_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// evictAll has InnoDB forget a table, as it does when a backup goes through more tables than it caches.
func evictAll(t *testing.T, owner testbed.Session, others int, table string) {
	testbed.Wait(t, "InnoDB to evict "+table, func() bool {
		for i := range others {
			owner.Exec(fmt.Sprint("SELECT * FROM other", i))
		}
		// InnoDB evicts once a second, and to ask about a table counts as using it.
		owner.Exec("FLUSH TABLES", "DO SLEEP(2)")
		return owner.Exec("SELECT UPDATE_TIME FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = '" + table + "'")[0][0] == "NULL"
	})
}

func TestMySQLHidesNoWriteToATableThatItForgets(t *testing.T) {
	const others = 900
	harness.OnEachMySQL(t, func(t *testing.T, version string, server *testbed.MySQLServer) {
		db := server.Database(t)
		db.Exec("CREATE TABLE item (id int AUTO_INCREMENT PRIMARY KEY, v int)", "INSERT INTO item VALUES (1, 0)", "ANALYZE TABLE item")
		for i := range others {
			db.Exec(fmt.Sprintf("CREATE TABLE other%d (id int PRIMARY KEY)", i))
		}
		c := harness.WatchAfterRestart(t, server, db, "item")
		owner := db.Connect()
		if version == "mysql-8.4" {
			owner.Exec("SET information_schema_stats_expiry = 0")
		}
		// MySQL 8 shows a lower AUTO_INCREMENT for a table outside its cache, which is no change.
		s := openMySQL(t, db.URL)
		before := harness.Describe(t, s, "item").ChangeToken
		evictAll(t, owner, others, "item")
		news, err := s.Probe(ctx, before.IDs())
		require.NoError(t, err)
		epochAt := strings.LastIndex(before.Value, " ")
		require.Equal(t, before.Value[:epochAt], news.Values[before.ID][:epochAt])

		owner.Exec("UPDATE item SET v = 1")
		evictAll(t, owner, others, "item")
		c.ServeUntilRows("SELECT v FROM item", "[[1]]")
		c.Settle("item")
		owner.Exec("TRUNCATE item")
		c.ServeUntilRows("SELECT count(*) FROM item", "[[0]]")
	}, "--table-definition-cache=400", "--table-open-cache=64", "--innodb-file-per-table=0", "--max-connections=100")
}

func TestMySQLHidesNoSwapOfTablesThatHaveNoUpdateTime(t *testing.T) {
	harness.OnEachMySQL(t, func(t *testing.T, _ string, server *testbed.MySQLServer) {
		db := server.Database(t)
		harness.CreatePair(db)
		db.Exec("UPDATE b SET v = 2")
		c := harness.WatchAfterRestart(t, server, db, "a", "b")
		db.Connect().Exec("RENAME TABLE a TO away, b TO a, away TO b")
		c.ServeUntilRows("SELECT a.v, b.v FROM a, b", "[[2,1]]")
	})
}

func TestTheLagGrowsOnAMySQLReplicaThatHasStopped(t *testing.T) {
	harness.OnEachMySQL(t, func(t *testing.T, version string, server *testbed.MySQLServer) {
		primary := testbed.StartMySQL(t, version, "--server-id=1", "--log-bin=log")
		db := server.Database(t)
		harness.CreatePair(db)
		right := map[bool]string{true: "SLAVE MONITOR", false: "REPLICATION CLIENT"}[version == "mariadb"]
		db.Exec("GRANT " + right + " ON *.* TO " + db.Name)
		replicateFrom(db, version, primary.Port)
		c := harness.Open(t, db.URL, "tables: [a]")
		awaitWay := func(way string) {
			testbed.Wait(t, "the table to be "+way, func() bool {
				c.Sync()
				return c.Status("a").Way == way
			})
		}
		awaitWay(status.WayWatched)

		word := map[bool]string{true: "REPLICA", false: "SLAVE"}[version == "mysql-8.4"]
		db.Exec("STOP " + word + " SQL_THREAD")
		awaitWay(status.WayPolled)
		noticed := time.Now()
		harness.Later(t)
		c.Sync()
		require.True(t, c.CurrentAt().Before(noticed))
		require.Regexp(t, "replica that has stopped", c.Status("a").Warnings)
		late := harness.Open(t, db.URL, "tables: [a]")
		late.Sync()
		require.True(t, late.CurrentAt().Before(noticed))

		db.Exec("START " + word)
		awaitWay(status.WayWatched)
		require.True(t, c.CurrentAt().After(noticed))
	}, "--server-id=2")
}
