package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const (
	createEvents   = "CREATE TABLE events (id bigint PRIMARY KEY, at timestamptz NOT NULL DEFAULT now(), v text); CREATE INDEX ON events (at); INSERT INTO events VALUES (0)"
	followedEvents = "tables: [{table: events, cursorColumn: at, interval: 250ms}]"
)

// watchLag commits single rows at a steady rate during do, and returns how long each took to show through /query.
func watchLag(b *bench, db *testbed.Database, s *testbed.Server, perSecond int, do func()) (lags []time.Duration, rate float64) {
	writing, stop := context.WithCancel(context.Background())
	var mu sync.Mutex
	var committed []time.Time
	var work sync.WaitGroup
	start := time.Now()
	writer := db.Connect()
	written := make(chan struct{})
	work.Go(func() {
		defer close(written)
		for id := 1; writing.Err() == nil; id++ {
			time.Sleep(time.Until(start.Add(time.Duration(id) * time.Second / time.Duration(perSecond))))
			mu.Lock()
			committed = append(committed, time.Now())
			mu.Unlock()
			writer.Exec(fmt.Sprintf("INSERT INTO events (id, v) VALUES (%d, md5('%[1]d'))", id))
		}
		rate = float64(len(committed)) / time.Since(start).Seconds()
	})
	work.Go(func() {
		for done := false; !done; time.Sleep(10 * time.Millisecond) {
			visible := int(firstNumber(b, `^\[\[(\d+)`, s.Rows("SELECT max(id) FROM events")))
			mu.Lock()
			for len(lags) < visible {
				lags = append(lags, time.Since(committed[len(lags)]))
			}
			mu.Unlock()
			select {
			case <-written:
				done = len(lags) == len(committed)
			default:
			}
		}
	})
	do()
	stop()
	work.Wait()
	require.Equal(b, fmt.Sprintf("[[%d]]", len(lags)), s.Rows("SELECT count(*) FROM events WHERE id > 0"))
	return lags, rate
}

func serveEvents(b *bench, db *testbed.Database) (*testbed.Tideline, *testbed.Server) {
	db.Exec("DROP TABLE IF EXISTS events", createEvents)
	x := replicaOf(b, db.URL, followedEvents)
	s := x.Serve()
	s.AwaitReady()
	return x, s
}

func lag(b *bench) {
	db := testbed.StartPostgres(b).Database(b)
	_, s := serveEvents(b, db)
	lags, rate := watchLag(b, db, s, 1000, func() { time.Sleep(30 * time.Second) })
	figure(fmt.Sprintf("From commit to readable, %.0f writes a second", rate), "%s", spread(lags))
}

// pointReads sends a read each millisecond or so during do.
func pointReads(b *bench, s *testbed.Server, do func()) (waits []time.Duration) {
	reading, stop := context.WithCancel(context.Background())
	var reader sync.WaitGroup
	reader.Go(func() {
		for ; reading.Err() == nil; time.Sleep(time.Millisecond) {
			start := time.Now()
			status, reply := s.Call("POST /query", fmt.Sprintf(`{"sql": "SELECT * FROM lookup WHERE id = ?", "params": [%d]}`, 1+rand.IntN(10_000)))
			waits = append(waits, time.Since(start))
			require.Equal(b, 200, status, reply)
		}
	})
	do()
	stop()
	reader.Wait()
	return waits
}

func readsDuringCopy(b *bench) {
	db := threeMillion(b)
	createOrders(db, "lookup", "bigint", 10_000)
	copyOrders := func(s *testbed.Server) func() {
		return func() {
			s.Do("POST /replicate/tables", `{"table": "orders", "interval": "1h"}`)
			for !s.Table("orders").Ready {
				time.Sleep(100 * time.Millisecond)
			}
		}
	}
	within(func(b *bench) {
		s := replicaOf(b, db.URL, "tables: [lookup]").Serve()
		s.AwaitReady()
		atRest := pointReads(b, s, func() { time.Sleep(10 * time.Second) })
		during := pointReads(b, s, copyOrders(s))
		figure("Point reads at rest", "%s", spread(atRest))
		figure("Point reads during a first copy", "%s; p99 %.1f times", spread(during), float64(percentile(during, 99))/float64(percentile(atRest, 99)))
	})
	_, s := serveEvents(b, db)
	lags, _ := watchLag(b, db, s, 50, copyOrders(s))
	figure("A small table's lag during a first copy", "%s", spread(lags))
}

func restart(b *bench) {
	db := testbed.StartPostgres(b).Database(b)
	x, s := serveEvents(b, db)
	var seconds []float64
	for id := 1; id <= 10; id++ {
		// Signals keep tasks in flight, which is the worst moment to die.
		for range 4 {
			go s.Call("POST /replicate/run", "")
		}
		time.Sleep(time.Duration(3*id) * time.Millisecond)
		s.Stop(os.Kill)
		db.Exec(fmt.Sprintf("INSERT INTO events VALUES (%d)", id))
		seconds = append(seconds, timed(func() {
			s = x.Serve()
			s.AwaitRows("SELECT max(id) FROM events", fmt.Sprintf("[[%d]]", id))
		}))
	}
	figure("From a restart after SIGKILL to the next row", "median %.1f s, max %.1f s, of %d", percentile(seconds, 50), percentile(seconds, 100), len(seconds))
}
