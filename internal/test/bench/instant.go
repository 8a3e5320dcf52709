package main

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// numbersInMySQL selects the column n, from 1 to rows.
func numbersInMySQL(rows int) string {
	return fmt.Sprintf(`(WITH RECURSIVE thousand (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM thousand WHERE n < 999)
		SELECT 1 + a.n + 1000 * b.n + 1000000 * c.n AS n FROM thousand a, thousand b, thousand c WHERE c.n * 1000000 < %[1]d AND b.n * 1000 < %[1]d) numbers
		WHERE n <= %[1]d ORDER BY n`, rows)
}

func largeMySQL(b *bench) *testbed.Database {
	return testbed.StartMySQL(b, "mysql-8.4", "--innodb-buffer-pool-size=2G").Database(b)
}

// serveThroughProxy serves a source with no config. share is the part of one connection's time that do has taken of it.
func serveThroughProxy(b *bench, db *testbed.Database) (s *testbed.Server, share func(do func()) float64) {
	proxy := testbed.NewProxy(b, db.Port)
	x := replicaOf(b, db.Via(proxy.Port), "")
	x.Run("sync")
	s = x.Serve()
	s.AwaitReady()
	return s, func(do func()) float64 {
		before := proxy.Busy.Load()
		seconds := timed(do)
		return time.Duration(proxy.Busy.Load()-before).Seconds() / seconds
	}
}

// transfersInMySQL has pgbench's tables at scale 10, and its transaction.
func transfersInMySQL(b *bench) {
	db := largeMySQL(b)
	db.Exec("CREATE TABLE pgbench_accounts (aid int PRIMARY KEY, bid int, abalance int, filler char(84))",
		"CREATE TABLE pgbench_tellers (tid int PRIMARY KEY, tbalance int)", "CREATE TABLE pgbench_branches (bid int PRIMARY KEY, bbalance int)",
		"CREATE TABLE pgbench_history (tid int, bid int, aid int, delta int, mtime datetime(6))",
		"INSERT INTO pgbench_accounts SELECT n - 1, 1 + n % 10, 0, '0' FROM "+numbersInMySQL(*million+1),
		"INSERT INTO pgbench_tellers SELECT n, 0 FROM "+numbersInMySQL(100), "INSERT INTO pgbench_branches SELECT n, 0 FROM "+numbersInMySQL(10))
	s, share := serveThroughProxy(b, db)
	transfer := func() []string {
		account, teller, branch, delta := 1+rand.IntN(*million), 1+rand.IntN(100), 1+rand.IntN(10), rand.IntN(10001)-5000
		return []string{
			fmt.Sprintf("UPDATE pgbench_accounts SET abalance = abalance + %d WHERE aid = %d", delta, account),
			fmt.Sprintf("UPDATE pgbench_tellers SET tbalance = tbalance + %d WHERE tid = %d", delta, teller),
			fmt.Sprintf("UPDATE pgbench_branches SET bbalance = bbalance + %d WHERE bid = %d", delta, branch),
			fmt.Sprintf("INSERT INTO pgbench_history VALUES (%d, %d, %d, %d, now(6))", teller, branch, account, delta),
		}
	}
	var result transfersResult
	busy := share(func() { result = checkedTransfers(b, db, s, steadily(db, 200, loadTime, transfer)) })
	figure("Transfers on MySQL 8.4, no config", "%s; the source's time %.2f", result, busy)
}

// mixedSizes has 300 small tables, of which two are being written, and a quiet one of 12 million rows.
func mixedSizes(b *bench) {
	db := smallTables(b, 299)
	db.Exec(fmt.Sprintf("CREATE TABLE large AS SELECT n AS id, n %% 1000 AS v FROM generate_series(1, %d) n; ALTER TABLE large ADD PRIMARY KEY (id)", 12**million), "VACUUM ANALYZE")
	measureMixed(b, "PostgreSQL", db)
}

func mixedSizesInMySQL(b *bench) {
	db := largeMySQL(b)
	for i := 1; i <= 299; i++ {
		db.Exec(fmt.Sprintf("CREATE TABLE t%d (id int PRIMARY KEY, v text)", i), fmt.Sprintf("INSERT INTO t%d SELECT n, md5(n) FROM %s", i, numbersInMySQL(100)))
	}
	db.Exec("CREATE TABLE large (id int PRIMARY KEY, v int)", "INSERT INTO large SELECT n, n % 1000 FROM "+numbersInMySQL(12**million))
	measureMixed(b, "MySQL 8.4", db)
}

func measureMixed(b *bench, name string, db *testbed.Database) {
	db.Exec("CREATE TABLE pgbench_accounts (aid int PRIMARY KEY, filler text)", "INSERT INTO pgbench_accounts VALUES (0, '0')")
	s, share := serveThroughProxy(b, db)
	// A table is left unread only once it has been quiet for a while.
	time.Sleep(30 * time.Second)
	write := steadily(db, 10, loadTime, func() []string { return []string{"UPDATE t1 SET v = md5(v) WHERE id = 1"} })
	var lags []time.Duration
	busy := share(func() { lags, _ = runTransfers(b, db, write, s) })
	figure("300 small tables and one of 12M rows, "+name, "%s; the source's time %.3f", spread(lags), busy)
}
