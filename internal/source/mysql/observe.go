package mysql

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// InnoDB refreshes its list of transactions only after nobody has read it for 100 ms.
const listCache = 110 * time.Millisecond

// observer spaces out looks at that list, and lets tables that ask together share one.
type observer struct {
	mu           sync.Mutex
	began, ended time.Time
	last         source.Observation
}

// Observe implements source.Source. It needs the PROCESS privilege, and falls back on a lookback without it.
func (s *Source) Observe(ctx context.Context) (source.Observation, error) {
	asked := time.Now()
	o := &s.observer
	o.mu.Lock()
	defer o.mu.Unlock()
	// A recent refusal stands: it can only make a table wait longer.
	if o.began.After(asked) || o.last.Protection == source.Lookback && time.Since(o.ended) < 10*time.Second {
		return o.last, nil
	}
	for range 3 {
		select {
		case <-time.After(time.Until(o.ended.Add(listCache))):
		case <-ctx.Done():
			return source.Observation{}, ctx.Err()
		}
		began := time.Now()
		seen, current, err := s.look(ctx)
		o.ended = time.Now()
		if err != nil {
			return seen, err
		}
		o.began = began
		o.last = seen
		if current {
			break
		}
	}
	return o.last, nil
}

// replicaSQL returns a row on a server that is read-only, as an Aurora reader is by innodb_read_only alone, or that
// runs replication threads. The system user's other threads are daemons.
const replicaSQL = `SELECT 1 FROM DUAL WHERE CONCAT(@@global.read_only) NOT IN ('0', 'OFF') OR CONCAT(@@global.innodb_read_only) NOT IN ('0', 'OFF')
	OR EXISTS (SELECT 1 FROM information_schema.PROCESSLIST WHERE USER = 'system user' AND COMMAND <> 'Daemon')`

// writtenElsewhere reports whether rows may be stamped on another server, whose transactions this one cannot list.
func (s *Source) writtenElsewhere(ctx context.Context) (bool, error) {
	results, err := s.strings(ctx, replicaSQL)
	if v := s.version.Load(); source.IsPermanent(err) || v != nil && v.distributed() {
		return true, nil
	}
	return len(results[0]) > 0, err
}

// look lists running statements, then transactions: a statement takes its NOW() before InnoDB knows of it.
// The list is current only if it shows the very statement that reads it.
func (s *Source) look(ctx context.Context) (seen source.Observation, current bool, err error) {
	blind := source.Observation{Protection: source.Lookback}
	if elsewhere, err := s.writtenElsewhere(ctx); elsewhere || err != nil {
		return blind, true, err
	}
	results, err := s.strings(ctx,
		"SELECT ID FROM information_schema.PROCESSLIST WHERE COMMAND IN ('Query', 'Execute', 'Bulk_execute', 'Connect') "+
			"AND COALESCE(INFO, '') NOT LIKE '/* tideline %'",
		"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
		"START TRANSACTION WITH CONSISTENT SNAPSHOT",
		"SELECT LOCATE('"+rand.Text()+"', trx_query) > 0, trx_mysql_thread_id, trx_started, trx_id, trx_is_read_only "+
			"FROM information_schema.INNODB_TRX",
		"COMMIT")
	if source.IsPermanent(err) {
		return blind, true, nil
	}
	seen = source.Observation{Protection: source.OpenTransactions}
	inTransaction := map[string]bool{}
	for _, t := range results[3] {
		own := t[0] == "1"
		thread := t[1]
		started := t[2]
		id := t[3]
		readOnly := t[4] == "1"
		current = current || own
		inTransaction[thread] = true
		switch {
		case thread == "0": // A prepared XA transaction that has left its connection.
			seen.Open = append(seen.Open, source.Transaction{ID: "prepared " + id, Was: source.AnyTransaction})
		case !own && !readOnly:
			seen.Open = append(seen.Open, source.Transaction{ID: thread + " " + started, Was: thread})
		}
	}
	for _, statement := range results[0] {
		if !inTransaction[statement[0]] {
			seen.Open = append(seen.Open, source.Transaction{ID: statement[0], Recurs: true})
		}
	}
	if !current {
		return blind, false, err
	}
	return seen, true, err
}
