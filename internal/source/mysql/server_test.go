package mysql_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/mysql"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func openMySQL(t *testing.T, url string) *mysql.Source {
	s, err := mysql.Open(url, "", 2)
	require.NoError(t, err)
	t.Cleanup(s.CloseIdle)
	return s
}

// rewritten returns the URL of a database whose statements have text replaced on their way.
func rewritten(t *testing.T, db *testbed.Database, pairs ...string) string {
	return db.Via(testbed.RewriteMySQL(t, db.Port, pairs...)) + "?tls=false"
}

// endlessQuery sends its first rows, if where lets it, and then computes for hours without touching its socket.
func endlessQuery(db *testbed.Database, where string) source.Query {
	db.Exec("CREATE TABLE n (i int PRIMARY KEY)", "INSERT INTO n VALUES "+harness.Tuples(1, 2000, "%d"))
	return source.Query{
		Columns: []source.Column{source.Computed("repeat('x', 20000)", source.Text)},
		From:    "n t",
		Where:   where + " OR (SELECT sum(a.i ^ b.i ^ c.i ^ d.i ^ t.i) FROM n a, n b, n c, n d) = 1",
	}
}

func awaitMySQLQueries(t *testing.T, db *testbed.Database, count string) {
	testbed.Wait(t, count+" queries at the source", func() bool {
		return db.Exec("SELECT count(*) FROM information_schema.PROCESSLIST WHERE USER = '" + db.Name + "' AND INFO LIKE '%repeat(%'")[0][0] == count
	})
}

func TestMySQLCancellingEndsTheQuery(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		query := endlessQuery(db, "false")
		proxy := testbed.NewProxy(t, db.Port)
		s := openMySQL(t, db.Via(proxy.Port))
		cancelled, cancel := context.WithCancel(ctx)
		result := make(chan error, 1)
		go func() { result <- s.Read(cancelled, query, func(row.Row) error { return nil }) }()
		awaitMySQLQueries(t, db, "1")
		cancel()
		s.CloseIdle()
		proxy.FailAfter(0) // Nothing more gets through, as if the process had exited.
		require.ErrorIs(t, <-result, context.Canceled)
		awaitMySQLQueries(t, db, "0")
	})
}

func TestMySQLAScanCutShortEndsTheQuery(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		enough := errors.New("enough")
		err := openMySQL(t, db.URL).Read(ctx, endlessQuery(db, "t.i < 6"), func(row.Row) error { return enough })
		require.Equal(t, enough, err)
		awaitMySQLQueries(t, db, "0")
	})
}

func TestMySQLStatementTimeout(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		limit := "max_execution_time = 300"
		if k.Name == "MariaDB" {
			limit = "max_statement_time = 0.3"
		}
		s := openMySQL(t, rewritten(t, db, "autocommit = 1", "autocommit = 1, "+limit))
		query := endlessQuery(db, "false")
		for _, query.OrderBy = range []string{"", "-t.i"} {
			require.ErrorIs(t, s.Read(ctx, query, func(row.Row) error { return nil }), source.ErrTimedOut)
		}
	})
}

func TestMySQL8ReportsTheTimeoutOfACountInItsOwnWay(t *testing.T) {
	t.Parallel()
	db := testbed.MySQL84(t)
	db.Exec("CREATE TABLE n (i int PRIMARY KEY)", "INSERT INTO n VALUES "+harness.Tuples(0, 499, "%d"),
		"CREATE TABLE large (id int PRIMARY KEY) SELECT a.i * 500 + b.i AS id FROM n a, n b")
	s := openMySQL(t, rewritten(t, db, "SELECT count(*)", "SELECT /*+ MAX_EXECUTION_TIME(1) SET_VAR(innodb_parallel_read_threads = 1) */ count(*)"))
	count := source.Query{Columns: []source.Column{source.Computed("count(*)", source.Integer)}, From: "large t"}
	var err error
	testbed.Wait(t, "a count that takes over a millisecond", func() bool {
		err = s.Read(ctx, count, func(row.Row) error { return nil })
		return err != nil
	})
	require.ErrorIs(t, err, source.ErrTimedOut)
}

func TestMySQLNumbersIdenticalRows(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE many (n int, note text)", "INSERT INTO many VALUES "+harness.Tuples(1, 1500, "%d %% 40, 'a'"),
			"CREATE TABLE same (n int)", "INSERT INTO same VALUES (1), (1), (1)", "CREATE TABLE one AS SELECT 1 AS n", "CREATE TABLE zero (n int)")
		c := harness.Open(t, db.URL, "pageSize: 400")
		require.EqualValues(t, 1504, c.Sync())
		require.Zero(t, c.Sync(), "each row keeps its number")
		db.Exec("DELETE FROM many WHERE n = 7 LIMIT 2", "INSERT INTO many VALUES (8, 'A')", "INSERT INTO same VALUES (1)")
		require.EqualValues(t, 4, c.Sync())
		c.ExpectSame(db, "SELECT * FROM many")
		c.ExpectSame(db, "SELECT * FROM same")
	})
}

func TestMySQLWithoutAWorkingMD5(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE d (id int PRIMARY KEY, body text)", "INSERT INTO d VALUES (1, 'a'), (2, 'b')")
		c := harness.Open(t, db.URL, "")
		c.Sync()
		for name, md5 := range map[string]string{"missing": "absent(", "constant": "SPACE(0 * "} {
			c.Restart(rewritten(t, db, "MD5(", md5), "")
			c.Sync()
			db.Exec("UPDATE d SET body = '" + name + "' WHERE id = 1")
			require.EqualValues(t, 1, c.Sync(), name)
			c.ExpectSame(db, "SELECT * FROM d")
		}
		c.Restart(rewritten(t, db, "MD5(", "absent(", "SHA2(", "absent("), "")
		c.SyncFails("neither MD5.* nor SHA2")
	})
}

func TestMySQLSortsLongKeysWithASmallBuffer(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE path (dir text, name text, PRIMARY KEY (dir(20), name(20)))", "INSERT INTO path VALUES "+harness.Tuples(1, 300, "%[1]d %% 5, 'n%[1]d'"))
		c := harness.Open(t, rewritten(t, db, "autocommit = 1", "autocommit = 1, sort_buffer_size = 65536"), "pageSize: 100")
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM path")
	})
}

func TestMySQLOtherServers(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	db.Exec("CREATE TABLE log (id int PRIMARY KEY)", "INSERT INTO log VALUES (1)", "GRANT PROCESS ON *.* TO "+db.Name)
	for _, old := range []string{"5.6.51-log", "10.1.48-MariaDB"} {
		harness.Open(t, rewritten(t, db, "VERSION()", "'"+old+"'"), "").SyncFails(old + ", is too old.*MySQL 5.7 or MariaDB 10.2")
	}
	harness.Open(t, rewritten(t, db, "time_zone = '+00:00', ", ""), "").SyncFails("ignores SET time_zone")

	tidb := rewritten(t, db, "VERSION()", "'8.0.11-TiDB-v7.5.0'", "READ ONLY", "REFUSED", "max_sort_length", "refused")
	aurora := rewritten(t, db, "@@global.innodb_read_only", "1")
	for _, url := range []string{tidb, aurora} {
		c := harness.Open(t, url, "tables: [{table: log, cursorColumn: id}]")
		require.EqualValues(t, 1, c.Sync())
		require.Equal(t, "lookback 5m0s", c.Status("log").Protection)
	}
}

// replicateFrom makes a server a replica of the one at a port. Its threads run even while that is down.
func replicateFrom(db *testbed.Database, version string, port int) {
	statements := "CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = %d, MASTER_USER = 'root'; START SLAVE"
	if version == "mysql-8.4" {
		statements = "CHANGE REPLICATION SOURCE TO SOURCE_HOST = '127.0.0.1', SOURCE_PORT = %d, SOURCE_USER = 'root'; START REPLICA"
	}
	db.Exec(fmt.Sprintf(statements, port))
}

func TestMySQLAWritableReplicaUsesTheLookback(t *testing.T) {
	harness.OnEachMySQL(t, func(t *testing.T, version string, server *testbed.MySQLServer) {
		db := server.Database(t)
		db.Exec("GRANT PROCESS ON *.* TO " + db.Name)
		seen, err := openMySQL(t, db.URL).Observe(ctx)
		require.NoError(t, err)
		require.Equal(t, source.OpenTransactions, seen.Protection)

		replicateFrom(db, version, testbed.FreePort(t))
		seen, err = openMySQL(t, db.URL).Observe(ctx)
		require.NoError(t, err)
		require.Equal(t, source.Observation{Protection: source.Lookback}, seen)
	}, "--server-id=2")
}
