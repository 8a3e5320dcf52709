package postgres

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// ownCatalog covers the definition of the table c alone. Any migration gives a catalog row a new version, or adds or
// removes one. Its schema and its place on the search path show when its name has come to mean another table.
const ownCatalog = `concat_ws(':', c.xmin, c.relname, c.relnamespace::regnamespace, pg_table_is_visible(c.oid),
	has_table_privilege(c.oid, 'SELECT'), has_schema_privilege(c.relnamespace, 'USAGE'),
	(SELECT sum(hashtid(ctid) + CASE WHEN atttypid >= 16384 THEN ` + userTypes + ` ELSE 0 END) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0),
	CASE WHEN c.relhasindex THEN (SELECT sum(hashtid(ctid)) FROM pg_index WHERE indrelid = c.oid) END)`

// userTypes covers the labels of all enums and the fields of all composite types, which change values with no write.
// It is worked out once, and only if some column has a type that a user made.
const userTypes = `(SELECT coalesce(sum(hashtid(ctid)), 0) FROM (SELECT ctid FROM pg_enum
	UNION ALL SELECT ctid FROM pg_attribute WHERE attrelid = ANY (ARRAY(SELECT oid FROM pg_class WHERE relkind = 'c'))) parts)`

const ownCounters = `concat_ws(':', pg_stat_get_tuples_inserted(c.oid), pg_stat_get_tuples_updated(c.oid), pg_stat_get_tuples_deleted(c.oid))`

// withPartitions extends SQL for a text about c to its partitions. A detach that is cut short hides a partition's
// rows, and changes only its row of pg_inherits.
func withPartitions(own string) string {
	return `concat_ws(' ', ` + own + `,
	CASE WHEN c.relhassubclass THEN (WITH RECURSIVE below(id, link) AS (SELECT inhrelid, hashtid(ctid) FROM pg_inherits WHERE inhparent = c.oid
			UNION SELECT inhrelid, hashtid(i.ctid) FROM pg_inherits i JOIN below ON inhparent = id)
		SELECT sum(hashtext(link || (SELECT ` + own + ` FROM pg_class c WHERE c.oid = id))) FROM below) END)`
}

// countingSince changes whenever other counters take the place of those that were read, since they may reach the same
// values. That happens with another run of the server, even in the same second, as a standby's may be; with the recovery
// from one backend's crash, which resets all statistics; in a clone of the database; and with any reset in it.
const countingSince = `concat_ws(' ', '', extract(epoch FROM pg_postmaster_start_time()), extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time()),
	(SELECT concat_ws(' ', oid, extract(epoch FROM pg_stat_get_db_stat_reset_time(oid))) FROM pg_database WHERE datname = current_database()))`

// token is NULL where the counters stand still. The zone decides what a where or a mask gives.
var token = `CASE WHEN NOT pg_is_in_recovery() AND current_setting('track_counts')::bool THEN ` +
	withPartitions(ownCatalog+" || ' ' || "+ownCounters) + ` || ` + countingSince + ` || current_setting('tideline.zone') END`

func hasOID(ids []string) string {
	return "c.oid = ANY (" + quoteText("{"+strings.Join(ids, ",")+"}") + "::oid[])"
}

// tokenSQL is NULL where the server withholds its statistics.
func (s *Source) tokenSQL() string {
	if s.statisticsWithheld.Load() {
		return "NULL"
	}
	return "hashtextextended(" + token + ", 0)::text"
}

func oidOf(tokenID string) string {
	oid, _, _ := strings.Cut(tokenID, " ")
	return oid
}

// Probe implements source.Prober. An ID is a table's OID and its name, since a where finds the table by its name.
// The sessions are read first, so that the counters include all that a session had reported when it was seen idle.
func (s *Source) Probe(ctx context.Context, ids []string) (source.News, error) {
	began := time.Now()
	oids := make([]string, len(ids))
	for i, id := range ids {
		oids[i] = oidOf(id)
	}
	type answer struct {
		Snapshot string
		// ReportsWhenIdle is set where a session that stays idle reports its counters.
		ReportsWhenIdle bool
		Tokens          map[string]string
	}
	queries := []source.Query{scalar(`json_build_object('snapshot', txid_current_snapshot()::text,
		'reportsWhenIdle', current_setting('server_version_num')::int >= 150000,
		'tokens', json_object_agg(c.oid || ' ' || (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace) || '.' || c.relname,
		`+s.tokenSQL()+"))::text", "pg_class c WHERE "+hasOID(oids))}
	if !s.transactionsWithheld.Load() {
		queries = slices.Insert(queries, 0, sessionsQuery)
	}
	results, err := s.strings(ctx, queries...)
	if hasCode(err, insufficientPrivilege) && !s.transactionsWithheld.Swap(true) {
		return s.Probe(ctx, ids)
	}
	if err != nil {
		return source.News{}, err
	}
	var found answer
	if err := json.Unmarshal([]byte(strings.Join(results[len(results)-1], "")), &found); err != nil {
		return source.News{}, err
	}
	var sessions map[string]session
	news := source.News{Values: found.Tokens}
	if found.ReportsWhenIdle && len(results) > 1 {
		sessions = parseSessions(results[0], oids)
		news.Delay = reportDelay
	}
	news.Heard = s.unreported.note(found.Snapshot, sessions, began)
	for id, value := range news.Values {
		news.Values[id] = s.unreported.addTo(value, oidOf(id))
	}
	return news, nil
}

var _ source.Prober = (*Source)(nil)
