package postgres

import (
	"context"
	"fmt"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

const (
	snapshotText = "CASE WHEN pg_is_in_recovery() THEN '" + standby + "' ELSE '' END || txid_current_snapshot()"

	mayReadLocks        = "has_table_privilege('pg_locks', 'SELECT') AND has_function_privilege('pg_lock_status()', 'EXECUTE')"
	mayListTransactions = mayReadLocks + `
		AND has_table_privilege('pg_prepared_xacts', 'SELECT') AND has_function_privilege('pg_prepared_xact()', 'EXECUTE')
		AND has_function_privilege('pg_stat_get_activity(integer)', 'EXECUTE')`
)

// These are conditions on a row l of pg_locks.
const (
	isTransactionLock = "l.locktype = 'virtualxid' AND l.mode = 'ExclusiveLock' AND l.granted"
	// mayWrite leaves out the sessions that can commit no row in this database.
	mayWrite = `NOT EXISTS (SELECT FROM pg_stat_get_activity(NULL) a WHERE a.pid = l.pid AND (l.pid = pg_backend_pid()
		OR a.usesysid IS NULL OR a.application_name = '` + readerName + `'
		OR a.datid IS DISTINCT FROM (SELECT oid FROM pg_database WHERE datname = current_database())))`
)

// Observe implements source.Source.
func (s *Source) Observe(ctx context.Context) (source.Observation, error) {
	if !s.transactionsWithheld.Load() {
		seen, err := s.listTransactions(ctx)
		if !hasCode(err, insufficientPrivilege) {
			return seen, err
		}
	}
	results, err := s.strings(ctx, scalar("("+mayListTransactions+") || ' ' || "+snapshotText, "(SELECT) once"))
	if err != nil {
		return source.Observation{}, err
	}
	if len(results[0]) != 1 {
		return source.Observation{}, fmt.Errorf("the source sent %d snapshots", len(results[0]))
	}
	granted, snapshot, _ := strings.Cut(results[0][0], " ")
	s.transactionsWithheld.Store(granted != "true")
	return source.Observation{Protection: source.Lookback, Snapshot: snapshot}, nil
}

// listTransactions relies on the lock that every transaction holds on its virtual ID from BEGIN. Preparing a
// transaction moves it from the first list to the second, so they are read in that order.
func (s *Source) listTransactions(ctx context.Context) (source.Observation, error) {
	results, err := s.strings(ctx,
		scalar("l.virtualxid", "pg_locks l WHERE "+isTransactionLock+" AND "+mayWrite),
		scalar("transaction", "pg_prepared_xacts WHERE database = current_database()"),
		scalar(snapshotText, "(SELECT) once"))
	if err != nil {
		return source.Observation{}, err
	}
	if len(results[2]) != 1 {
		return source.Observation{}, fmt.Errorf("the source sent %d snapshots", len(results[2]))
	}
	seen := source.Observation{Protection: source.OpenTransactions, Snapshot: results[2][0]}
	if parseSnapshot(seen.Snapshot).standby {
		seen.Protection = source.Lookback
		return seen, nil
	}
	for _, id := range results[0] {
		seen.Open = append(seen.Open, source.Transaction{ID: id})
	}
	for _, id := range results[1] {
		seen.Open = append(seen.Open, source.Transaction{ID: id, Was: source.AnyTransaction})
	}
	return seen, nil
}
