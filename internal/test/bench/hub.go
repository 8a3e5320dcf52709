package main

import (
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// behindHub starts a replica with no config, whose bytes the proxy counts.
func behindHub(b *bench, proxy *testbed.Proxy) *testbed.Server {
	s := replicaOf(b, "starbase+http://"+testbed.Address(proxy.Port)+"?token="+testbed.ClientToken, "").Serve()
	s.AwaitReady()
	return s
}

// bytesBothWays counts what a proxy passes during do.
func bytesBothWays(proxy *testbed.Proxy, do func()) float64 {
	before := proxy.Received.Load()
	return float64(proxy.Measure(do) + proxy.Received.Load() - before)
}

// awaitShown returns when a replica's file first gives the rows.
func awaitShown(s *testbed.Server, sql, rows string) time.Time {
	for s.File(sql) != rows {
		time.Sleep(5 * time.Millisecond)
	}
	return time.Now()
}

func oneHub(b *bench) {
	db := ordersDatabase(b, "bigint", *million/5)
	hub := replicaOf(b, db.URL, "").Serve()
	hub.AwaitReady()
	proxy := testbed.NewProxy(b, hub.Port)
	var below *testbed.Server
	firstCopy := bytesBothWays(proxy, func() { below = behindHub(b, proxy) })
	idle := bytesBothWays(proxy, func() { time.Sleep(30 * time.Second) })
	var lags []time.Duration
	changes := bytesBothWays(proxy, func() {
		for i := 1; i <= 10; i++ {
			next := time.Now().Add(10 * time.Second)
			id := i * *million / 53
			db.Exec(fmt.Sprint("UPDATE orders SET status = 'changed' WHERE id = ", id))
			sql := fmt.Sprint("SELECT status FROM orders WHERE id = ", id)
			atHub := awaitShown(hub, sql, `[["changed"]]`)
			lags = append(lags, awaitShown(below, sql, `[["changed"]]`).Sub(atHub))
			time.Sleep(time.Until(next))
		}
	})
	figure("200,000 rows behind a hub: first copy", "%.1f MB", firstCopy/1e6)
	figure("30 idle seconds", "%.1f kB, %.5f of the first copy", idle/1e3, idle/firstCopy)
	figure("Ten changes, 10 s apart", "%.1f kB, %.4f of the first copy", changes/1e3, changes/firstCopy)
	figure("From readable at the hub to readable at the replica", "%s", spread(lags))
}

const fleetSize = 20

// fleet has all its processes on this machine, so they compete with the hub for its cores.
func fleet(b *bench) {
	db := transfersDatabase(b, 1)
	hub := replicaOf(b, db.URL, "").Serve()
	hub.AwaitReady()
	proxy := testbed.NewProxy(b, hub.Port)
	replicas := make([]*testbed.Server, fleetSize)
	for i := range replicas {
		replicas[i] = behindHub(b, proxy)
	}
	spent := func(measure string, do func()) {
		hubBefore := cpuSeconds(b, hub.Process.Process.Pid)
		replicaBefore := cpuSeconds(b, replicas[0].Process.Process.Pid)
		var seconds, bytes float64
		cost := costOnSource(b, db, func() { bytes = bytesBothWays(proxy, func() { seconds = timed(do) }) })
		figure(measure, "the hub %.3f of a core, %.0f MiB, %.1f kB/s; a replica %.3f of a core; the source's time %.3f, %.0f statements a minute",
			(cpuSeconds(b, hub.Process.Process.Pid)-hubBefore)/seconds, peakMiB(b, hub), bytes/seconds/1e3,
			(cpuSeconds(b, replicas[0].Process.Process.Pid)-replicaBefore)/seconds, cost.seconds/seconds, cost.statements/seconds*60)
	}
	time.Sleep(10 * time.Second)
	spent("One hub and 20 replicas, idle", func() { time.Sleep(30 * time.Second) })
	var lags []time.Duration
	spent("The same, under pgbench", func() { lags, _ = runTransfers(b, db, pgbench(b, db, 200, loadTime), replicas...) })
	figure("From commit to readable, at all replicas", "%s", spread(lags))
}
