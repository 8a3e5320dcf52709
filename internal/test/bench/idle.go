package main

import (
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func manyTables(b *bench) {
	db := smallTables(b, 500)
	proxy := testbed.NewProxy(b, db.Port)
	x := replicaOf(b, db.Via(proxy.Port), "")
	var s *testbed.Server
	seconds := timed(func() {
		s = x.Serve()
		s.AwaitReady()
	})
	figure("500 small tables: first copy", "%.1f s", seconds)
	time.Sleep(20 * time.Second)
	before := cpuSeconds(b, s.Process.Process.Pid)
	time.Sleep(time.Minute)
	cores := (cpuSeconds(b, s.Process.Process.Pid) - before) / 60
	_, connections := proxy.Connections()
	figure("500 small tables: idle", "%.2f of a core, %d source connections, %.0f MiB, worst lag %.1f s", cores, connections, peakMiB(b, s), worstLag(s))
}

// thousandsOfTables shows whether the cost grows faster than the number of tables.
func thousandsOfTables(b *bench) {
	measure := func(tables int) (first, next cost) {
		within(func(b *bench) {
			x := replicaOf(b, smallTables(b, tables).URL, "")
			first = timeSync(b, x)
			next = timeSync(b, x)
		})
		return first, next
	}
	show := func(which string, few, many cost) {
		figure("2,000 small tables against 200: "+which, "%.1f times the CPU: %.1f s against %.1f s; %.0f s in all, %d MiB",
			many.cpu/few.cpu, many.cpu, few.cpu, many.seconds, many.peakMiB)
	}
	firstOfFew, nextOfFew := measure(200)
	firstOfMany, nextOfMany := measure(2000)
	show("first sync", firstOfFew, firstOfMany)
	show("next sync", nextOfFew, nextOfMany)
}

// worstLag shows whether every table is still polled on time.
func worstLag(s *testbed.Server) (seconds float64) {
	for _, table := range testbed.Result[service.Status](s.Client, "GET /replicate/status", "").State {
		seconds = max(seconds, *table.LagSeconds)
	}
	return seconds
}

// pollCost measures what an idle poll asks of the source, the worker and a cluster.
func pollCost(b *bench) {
	const tables = 50
	const period = 30 * time.Second
	db := smallTables(b, tables)
	db.Exec("ALTER SYSTEM SET autovacuum = off", "SELECT pg_reload_conf()")
	sourceWork := func() (transactions, milliseconds float64) {
		for _, backend := range db.Exec("SELECT pid FROM pg_stat_activity WHERE usename = 'reader'") {
			milliseconds += 1000 * cpuSeconds(b, int(firstNumber(b, "(.*)", backend[0])))
		}
		return firstNumber(b, "(.*)", db.Exec("SELECT xact_commit FROM pg_stat_database WHERE datname = current_database()")[0][0]), milliseconds
	}
	for _, cursor := range []string{"", "id"} {
		settings := "consistent: false\ninterval: 2s\ntables:"
		for i := 1; i <= tables; i++ {
			settings += fmt.Sprintf("\n  - {table: t%d, cursorColumn: %q}", i, cursor)
		}
		within(func(b *bench) {
			cluster := testbed.StartCluster(b)
			proxy := testbed.NewProxy(b, db.Port)
			s := replicaOf(b, db.Via(proxy.Port), settings).Serve("--temporal", testbed.Address(cluster.Port))
			s.AwaitReady()
			time.Sleep(10 * time.Second)
			totals := func() []float64 {
				transactions, milliseconds := sourceWork()
				return []float64{
					metric(b, s, "pass_duration_seconds_count"), transactions, milliseconds, float64(proxy.Sent.Load()),
					cpuSeconds(b, s.Process.Process.Pid) * 1000, cpuSeconds(b, cluster.Process.Process.Pid) * 1000,
				}
			}
			before := totals()
			time.Sleep(period)
			after := totals()
			each := func(i int) float64 { return (after[i] - before[i]) / (after[0] - before[0]) }
			figure("An idle poll, "+s.Table("t1").Mode, "%.1f transactions, %.0f bytes; CPU: source %.1f ms, worker %.1f ms, Temporal %.1f ms",
				each(1), each(3), each(2), each(4), each(5))
		})
	}
}

// soak polls 100 tables far more often than the default, while each of them changes.
func soak(b *bench) {
	const tables = 100
	const samples = 8
	db := smallTables(b, tables)
	x := replicaOf(b, db.URL, "consistent: false\ninterval: 2s")
	s := x.Serve()
	s.AwaitReady()
	start := time.Now()
	writes := 0
	for sample := range time.Duration(samples) {
		for ; time.Since(start) < *soakTime*(sample+1)/samples; time.Sleep(100 * time.Millisecond) {
			writes++
			db.Exec(fmt.Sprintf("UPDATE t%d SET v = md5(v) WHERE id %% 10 = %d", 1+writes%tables, writes/tables%10))
		}
		figure(fmt.Sprintf("Soak, after %v and %.0f passes", time.Since(start).Round(time.Second), metric(b, s, "pass_duration_seconds_count")),
			"worst lag %.1f s, temporal.db %.0f MiB, its WAL %.0f, the replica's WAL %.0f, staged %.0f pages, %.0f goroutines, resident %.0f MiB",
			worstLag(s), fileMiB(x.Path("temporal.db")), fileMiB(x.Path("temporal.db-wal")), fileMiB(x.Path("replica.db-wal")),
			metric(b, s, "staged_pages"), metric(b, s, "go_goroutines"), metric(b, s, "process_resident_memory_bytes")/mib)
	}
}
