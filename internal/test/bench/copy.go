package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// pipe is the baseline: the source's own client piped into sqlite3, and then the index.
func pipe(db *testbed.Database, keyType string) func(*bench) cost {
	return func(b *bench) cost {
		client := exec.Command("psql", "-X", db.URL, "-c", "COPY orders TO STDOUT (FORMAT csv)")
		format := ".mode csv"
		if db.URL[0] == 'm' {
			client = exec.Command("mariadb", "--no-defaults", "--quick", "-BN", "-h", "127.0.0.1", "-P", strconv.Itoa(db.Port),
				"-u", db.Name, "-p"+testbed.Password, db.Name, "-e", "SELECT * FROM orders")
			format = ".mode tabs"
		}
		file := testbed.Dir(b) + "/pipe.db"
		load := exec.Command(testbed.Find(b, "sqlite3"), "-bail", file, `CREATE TABLE orders (id `+keyType+` PRIMARY KEY, customer_id INTEGER,
			status TEXT, total NUMERIC, paid INTEGER, reference TEXT, note TEXT, details TEXT, updated_at TEXT)`,
			format, ".import /dev/stdin orders", "CREATE INDEX orders_updated_at ON orders (updated_at)")
		var err error
		load.Stdin, err = client.StdoutPipe()
		require.NoError(b, err)
		client.Stderr = os.Stderr
		seconds := timed(func() {
			require.NoError(b, client.Start())
			testbed.Run(b, load)
			require.NoError(b, client.Wait())
		})
		expectCopied(b, db, file)
		return cost{seconds: seconds}
	}
}

func expectCopied(b *bench, db *testbed.Database, file string) {
	const sql = "SELECT count(*), sum(customer_id) FROM orders"
	require.Equal(b, db.Exec(sql), testbed.OpenFile(b, file).Exec(sql))
}

// copier times a first tideline sync.
func copier(db *testbed.Database, settings string, args ...string) func(*bench) cost {
	return func(b *bench) cost {
		x := replicaOf(b, db.URL, settings)
		c := timeSync(b, x, args...)
		expectCopied(b, db, x.Path("replica.db"))
		return c
	}
}

func firstCopy(b *bench) {
	db := threeMillion(b)
	costs := compare(pipe(db, "INTEGER"), copier(db, mirrored), copier(db, followed))
	figure("The pipe, 3M rows", "%s", costs[0])
	figure("First copy, mirrored", "%s", costs[1].against(costs[0]))
	figure("First copy, followed", "%s", costs[2].against(costs[0]))
}

func nextPass(b *bench) {
	db := threeMillion(b)
	proxy := testbed.NewProxy(b, db.Port)
	x := replicaOf(b, db.URL, mirrored)
	counted := func() int64 { return proxy.Measure(func() { x.Run("sync", "--source", db.Via(proxy.Port)) }) }
	first := counted()
	round := 0
	scatter := func() {
		round++
		db.Exec(fmt.Sprintf("UPDATE orders SET customer_id = customer_id + 1 WHERE id IN (SELECT n * %d - %d FROM generate_series(1, 300) n)", *million/100, round))
	}
	costs := compare(pipe(db, "INTEGER"), func(b *bench) cost {
		scatter()
		defer expectCopied(b, db, x.Path("replica.db"))
		return timeSync(b, x)
	})
	scatter()
	figure("Next mirror pass, after 300 updates", "%s, %.1f%% of the bytes", costs[1].against(costs[0]), 100*float64(counted())/float64(first))
}

func copyOnCluster(b *bench) {
	db := threeMillion(b)
	address := testbed.Address(testbed.StartCluster(b).Port)
	round := 0
	costs := compare(pipe(db, "INTEGER"), func(b *bench) cost {
		round++
		return copier(db, mirrored, "--temporal", address, "--replica", strconv.Itoa(round))(b)
	})
	figure("First copy, Temporal apart with default settings", "%s", costs[1].against(costs[0]))
}

func copyFromMariaDB(b *bench) { copyFromMySQLVersion(b, "mariadb", "MariaDB") }
func copyFromMySQL(b *bench)   { copyFromMySQLVersion(b, "mysql-8.4", "MySQL 8.4") }

func copyFromMySQLVersion(b *bench, version, title string) {
	db := ordersInMySQL(b, version, 3**million)
	costs := compare(pipe(db, "INTEGER"), copier(db, mirrored))
	figure("First copy from "+title+", 3M rows", "%s; its pipe: %s", costs[1].against(costs[0]), costs[0])
}

func scale(b *bench)    { perRow(b, "bigint", "INTEGER") }
func uuidKeys(b *bench) { perRow(b, "uuid", "TEXT") }

func perRow(b *bench, keyType, affinity string) {
	small := ordersDatabase(b, keyType, *million)
	large := ordersDatabase(b, keyType, 10**million)
	costs := compare(pipe(small, affinity), copier(small, mirrored), copier(large, mirrored))
	figure("1M rows, "+keyType+" keys", "%s", costs[1].against(costs[0]))
	figure("10M rows, "+keyType+" keys", "%s, %.2f times as long for each row, %d MiB, %.1f s of CPU",
		costs[2], costs[2].seconds/10/costs[1].seconds, costs[2].peakMiB, costs[2].cpu)
}

// unchangedPass holds a server's pass over an unchanged table against the cheapest scan that could prove it so.
func unchangedPass(b *bench) {
	db := threeMillion(b)
	s := replicaOf(b, db.URL, "interval: 1h\n"+mirrored).Serve()
	s.AwaitReady()
	sum := func(*bench) cost {
		return cost{seconds: timed(func() {
			db.Exec("SET jit = off; SELECT count(*), sum(hashtidextended(ctid, xmin::text::int8 + (tableoid::int8 << 32))) FROM orders")
		})}
	}
	pass := func(*bench) cost { return cost{seconds: timed(func() { s.Do("POST /replicate/run", "") })} }
	// Each connection pays more for its first scan.
	compare(sum, pass)
	costs := compare(sum, pass)
	figure("A pass over an unchanged table", "%.2f s, %s of one sum's %.2f s", costs[1].seconds, costs[1].ratioTo(costs[0]), costs[0].seconds)
}

func distantSource(b *bench) {
	db := threeMillion(b)
	proxy := testbed.NewProxy(b, db.Port)
	proxy.Delay = 30 * time.Millisecond
	x := replicaOf(b, db.Via(proxy.Port), mirrored)
	first := timeSync(b, x)
	db.Exec(fmt.Sprintf("UPDATE orders SET customer_id = customer_id + 1 WHERE id IN (SELECT n * %d FROM generate_series(1, 300) n)", *million/100))
	next := timeSync(b, x)
	expectCopied(b, db, x.Path("replica.db"))
	figure("Over a link with 30 ms of delay", "first copy %.1f s, next pass %.1f s", first.seconds, next.seconds)
}

func manyDistantTables(b *bench) {
	db := smallTables(b, 490)
	for i := range 10 {
		createOrders(db, fmt.Sprint("orders", i), "bigint", *million/20)
	}
	proxy := testbed.NewProxy(b, db.Port)
	proxy.Delay = 100 * time.Millisecond
	for _, settings := range []string{"consistent: false", ""} {
		copied := timeSync(b, replicaOf(b, db.Via(proxy.Port), settings))
		figure("500 tables with 100 ms of delay, "+cmp.Or(settings, "no config"), "%.0f s, %d MiB", copied.seconds, copied.peakMiB)
	}
}
