package postgres

import (
	"context"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// ownStamp covers the table c alone. Its counters move with writes. Any other change gives a catalog row a new
// version, or adds or removes one.
const ownStamp = `concat_ws(':', c.xmin, c.relname,
	pg_stat_get_tuples_inserted(c.oid), pg_stat_get_tuples_updated(c.oid), pg_stat_get_tuples_deleted(c.oid),
	(SELECT sum(hashtid(ctid)) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0),
	CASE WHEN c.relhasindex THEN (SELECT sum(hashtid(ctid)) FROM pg_index WHERE indrelid = c.oid) END)`

// stamp adds c's partitions, which count for themselves, the labels of enums, and the server's run, with which
// counters may start over. It is NULL where the counters stand still.
const stamp = `CASE WHEN NOT pg_is_in_recovery() AND current_setting('track_counts')::bool THEN concat_ws(' ', ` + ownStamp + `,
	CASE WHEN c.relhassubclass THEN (WITH RECURSIVE below(id) AS (SELECT inhrelid FROM pg_inherits WHERE inhparent = c.oid
			UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = id)
		SELECT sum(hashtext((SELECT ` + ownStamp + ` FROM pg_class c WHERE c.oid = id))) FROM below) END,
	(SELECT sum(hashtid(ctid)) FROM pg_enum), extract(epoch FROM pg_postmaster_start_time())::int8) END`

// stampSQL is NULL where the server withholds its statistics.
func (s *Source) stampSQL() string {
	if s.statisticsWithheld.Load() {
		return "NULL"
	}
	return "hashtextextended(" + stamp + ", 0)::text"
}

// Stamps implements source.Stamper. An ID is a table's OID.
func (s *Source) Stamps(ctx context.Context, ids []string) (map[string]string, error) {
	results, err := s.strings(ctx, scalar("string_agg(c.oid || ' ' || "+s.stampSQL()+", ',')",
		"pg_class c WHERE c.oid = ANY ("+quoteText("{"+strings.Join(ids, ",")+"}")+"::oid[])"))
	stamps := map[string]string{}
	for pair := range strings.SplitSeq(strings.Join(results[0], ""), ",") {
		id, value, _ := strings.Cut(pair, " ")
		stamps[id] = value
	}
	return stamps, err
}

var _ source.Stamper = (*Source)(nil)
