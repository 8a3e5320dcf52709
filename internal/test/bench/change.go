package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const loadTime = time.Minute

// countedDatabase is on a server that counts what each role's statements cost.
func countedDatabase(b *bench) *testbed.Database {
	db := testbed.StartPostgres(b, "shared_preload_libraries=pg_stat_statements", "pg_stat_statements.max=50000", "wal_level=logical").Database(b)
	db.Exec("CREATE SCHEMA counting; CREATE EXTENSION pg_stat_statements SCHEMA counting")
	return db
}

// sourceCost is what Tideline's statements have cost the source.
type sourceCost struct{ statements, rows, seconds float64 }

func costOnSource(b *bench, db *testbed.Database, do func()) sourceCost {
	db.Exec("ALTER SYSTEM SET pg_stat_statements.track_planning = on", "SELECT pg_reload_conf()", "SELECT counting.pg_stat_statements_reset()")
	do()
	sums := db.Exec(`SELECT sum(calls), sum(rows), sum(total_plan_time + total_exec_time) / 1000
		FROM counting.pg_stat_statements WHERE userid = 'reader'::regrole`)[0]
	number := func(i int) float64 { return firstNumber(b, "(.*)", sums[i]) }
	return sourceCost{statements: number(0), rows: number(1), seconds: number(2)}
}

func transfersDatabase(b *bench, scale int) *testbed.Database {
	db := countedDatabase(b)
	testbed.Run(b, db.Pgbench(b, "-i", "-q", "-s", fmt.Sprint(scale)))
	// This account shows how old the replica's accounts are. No transfer touches it.
	db.Exec("INSERT INTO pgbench_accounts VALUES (0, 1, 0, '0')", "CHECKPOINT")
	return db
}

// A load writes to a source for some time, and returns the transactions that it has made in a second.
type load func() float64

func pgbench(b *bench, db *testbed.Database, rate int, length time.Duration) load {
	return func() float64 {
		return firstNumber(b, `tps = ([\d.]+)`, testbed.Run(b, db.Pgbench(b, "-n", "-c", "2", "-R", fmt.Sprint(rate), "-T", fmt.Sprint(length.Seconds()))))
	}
}

// steadily is a load of transactions that two sessions make at a rate.
func steadily(db *testbed.Database, rate int, length time.Duration, transaction func() []string) load {
	return func() float64 {
		var made atomic.Int64
		var sessions sync.WaitGroup
		start := time.Now()
		for range 2 {
			session := db.Connect()
			sessions.Go(func() {
				for time.Since(start) < length {
					time.Sleep(time.Until(start.Add(time.Duration(made.Add(1)) * time.Second / time.Duration(rate))))
					session.Exec(slices.Concat([]string{"BEGIN"}, transaction(), []string{"COMMIT"})...)
				}
			})
		}
		sessions.Wait()
		return float64(made.Load()) / time.Since(start).Seconds()
	}
}

// runTransfers runs a load, and returns how long each commit to the accounts took to show through each server's /query.
func runTransfers(b *bench, db *testbed.Database, write load, servers ...*testbed.Server) (lags []time.Duration, reached float64) {
	loading, stop := context.WithCancel(context.Background())
	var work sync.WaitGroup
	work.Go(func() {
		defer stop()
		reached = write()
	})
	shown := func(s *testbed.Server) int {
		return int(firstNumber(b, `(\d+)`, s.Rows("SELECT filler FROM pgbench_accounts WHERE aid = 0")))
	}
	first := shown(servers[0])
	var committed []time.Time
	var last time.Time
	seen := make([]int, len(servers))
	writer := db.Connect()
	for loading.Err() == nil || slices.Min(seen) < len(committed) {
		if loading.Err() == nil && time.Since(last) >= 100*time.Millisecond {
			last = time.Now()
			committed = append(committed, last)
			writer.Exec(fmt.Sprintf("UPDATE pgbench_accounts SET filler = '%d' WHERE aid = 0", first+len(committed)))
		}
		// The longer a commit has waited, the less a precise look matters.
		waited := time.Duration(0)
		if oldest := slices.Min(seen); oldest < len(committed) {
			waited = time.Since(committed[oldest])
		}
		time.Sleep(min(max(waited/10, 4*time.Millisecond), 100*time.Millisecond))
		for i, s := range servers {
			if seen[i] == len(committed) {
				continue
			}
			for visible := shown(s) - first; seen[i] < visible; seen[i]++ {
				lags = append(lags, time.Since(committed[seen[i]]))
			}
		}
	}
	work.Wait()
	return lags, reached
}

func transfers(b *bench) {
	db := transfersDatabase(b, 10)
	s := replicaOf(b, db.URL, "").Serve()
	s.AwaitReady()
	before := metric(b, s, "rows_upserted_total")
	var result transfersResult
	cost := costOnSource(b, db, func() { result = checkedTransfers(b, db, s, pgbench(b, db, 200, loadTime)) })
	changed := metric(b, s, "rows_upserted_total") - before
	require.Positive(b, changed)
	figure("pgbench, no config: rows sent for each row changed", "%.2f; the source's time %.2f", cost.rows/changed, cost.seconds/result.seconds)
	figure("pgbench, no config", "%s", result)
}

func consistentTransfers(b *bench) {
	db := transfersDatabase(b, 10)
	s := replicaOf(b, db.URL, "consistent: true\ninterval: 1s").Serve()
	s.AwaitReady()
	figure("pgbench, consistent, every second", "%s", checkedTransfers(b, db, s, pgbench(b, db, 200, loadTime)))
}

// loggedTransfers doubles the rate until the replica is a second behind, or pgbench cannot reach it.
func loggedTransfers(b *bench) {
	db := transfersDatabase(b, 10)
	db.Exec("ALTER TABLE pgbench_history ADD id bigserial PRIMARY KEY; CREATE PUBLICATION tideline FOR ALL TABLES; ALTER ROLE reader REPLICATION")
	s := replicaOf(b, db.URL, "consistent: true\npublication: tideline").Serve()
	s.AwaitReady()
	testbed.Wait(b, "the log", func() bool { return s.Table("pgbench_accounts").Way == status.WayLog })
	figure("pgbench, consistent, from the log", "%s", checkedTransfers(b, db, s, pgbench(b, db, 200, loadTime)))
	for rate := 800; ; rate *= 2 {
		result := checkedTransfers(b, db, s, pgbench(b, db, rate, 10*time.Second))
		figure("The same, faster", "%s", result)
		if percentile(result.lags, 99) > time.Second || result.rate < 0.9*float64(rate) {
			return
		}
	}
}

type transfersResult struct {
	lags                      []time.Duration
	seconds, rate, cores, mib float64
	reads, torn               int
}

func (r transfersResult) String() string {
	return fmt.Sprintf("%.0f a second, %d of %d reads torn, %.2f of a core, %.0f MiB; %s", r.rate, r.torn, r.reads, r.cores, r.mib, spread(r.lags))
}

// checkedTransfers also sums up the four tables every two seconds. It reads the file, so that the sums do not count as
// Tideline's work.
func checkedTransfers(b *bench, db *testbed.Database, s *testbed.Server, write load) (result transfersResult) {
	reading, stop := context.WithCancel(context.Background())
	var reader sync.WaitGroup
	reader.Go(func() {
		for ; reading.Err() == nil; time.Sleep(2 * time.Second) {
			result.reads++
			if !strings.HasPrefix(s.File(testbed.PgbenchAgrees), "[[1,") {
				result.torn++
			}
		}
	})
	before := cpuSeconds(b, s.Process.Process.Pid)
	result.seconds = timed(func() { result.lags, result.rate = runTransfers(b, db, write, s) })
	result.cores = (cpuSeconds(b, s.Process.Process.Pid) - before) / result.seconds
	result.mib = peakMiB(b, s)
	stop()
	reader.Wait()
	return result
}

// mostlyQuiet has 500 tables, of which one is large and one is being written.
func mostlyQuiet(b *bench) {
	db := smallTables(b, 499)
	createOrders(db, "orders", "bigint", 3**million)
	s := replicaOf(b, db.URL, "").Serve()
	s.AwaitReady()
	// The counters of the tables' creation come late, and cost one more pass.
	time.Sleep(20 * time.Second)
	before := cpuSeconds(b, s.Process.Process.Pid)
	cost := costOnSource(b, db, func() {
		for start := time.Now(); time.Since(start) < loadTime; time.Sleep(200 * time.Millisecond) {
			db.Exec("UPDATE t1 SET v = md5(v) WHERE id = 1")
		}
	})
	cores := (cpuSeconds(b, s.Process.Process.Pid) - before) / loadTime.Seconds()
	figure("500 tables, one being written", "%.3f of a core, worst lag %.1f s, %.0f MiB; the source's time %.4f, %.0f statements a minute",
		cores, worstLag(s), peakMiB(b, s), cost.seconds/loadTime.Seconds(), cost.statements/loadTime.Minutes())
}
