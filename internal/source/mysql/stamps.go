package mysql

import (
	"context"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// An equal stamp proves that nothing was committed to a table, if InnoDB has dated each commit and has kept the date:
//
//   - It keeps none for a partitioned table or on a read-only server, and MySQL 8 may answer from a cache. The stamp is NULL there.
//   - Dates have whole seconds, so a recent one could hide a further write. It gives a value that never repeats.
//   - A restart, an eviction from the cache of tables, and TRUNCATE forget the date. A table with none has the time of the
//     server's start, which any login finds in UUID_SHORT, and the epoch of evictions.go.
//   - MariaDB dates a write by the start of its transaction, so one that began in the second of the last write commits unseen.
//     There the stamp also moves each time that the age of that write doubles, which finds such a commit within its own length.
const stamp = `CASE WHEN ENGINE = 'InnoDB' AND COALESCE(CREATE_OPTIONS, '') NOT LIKE '%partitioned%'
		AND CONCAT(@@global.innodb_read_only) IN ('0', 'OFF') /*!80003 AND @@information_schema_stats_expiry = 0 */
	THEN CONCAT_WS(' ', '', CREATE_TIME, @@global.time_zone,
		IF(UPDATE_TIME >= NOW() - INTERVAL 1 SECOND OR CREATE_TIME >= NOW() - INTERVAL 1 SECOND, NOW(6), NULL),
		IF(UPDATE_TIME IS NULL, CONCAT(UUID_SHORT() >> 24, '` + undated + `'), CONCAT_WS(' ', UPDATE_TIME, TABLE_ROWS, AUTO_INCREMENT))
		/*M! , FLOOR(LOG2(GREATEST(TIMESTAMPDIFF(SECOND, UPDATE_TIME, NOW()), 4))) */) END`

// undated ends the stamp of a table that has no update time.
const undated = " undated"

func withEpoch(stamp string, epoch int) string {
	if strings.HasSuffix(stamp, undated) {
		return stamp + " " + strconv.Itoa(epoch)
	}
	return stamp
}

// stampID joins with a character that no name has.
func stampID(database, table string) string { return database + "\x00" + table }

// Stamps implements source.Prober.
func (s *Source) Stamps(ctx context.Context, ids []string) (map[string]string, error) {
	if lag, err := s.replicationLag(ctx); err != nil || !lag.isSmall() {
		return nil, err
	}
	tablesOf := map[string][]string{}
	for _, id := range ids {
		database, table, _ := strings.Cut(id, "\x00")
		tablesOf[database] = append(tablesOf[database], quoteText(table))
	}
	stamps := map[string]string{}
	for database, tables := range tablesOf {
		results, err := s.strings(ctx, "SELECT TABLE_NAME, "+stamp+" FROM information_schema.TABLES"+
			" WHERE TABLE_SCHEMA = "+quoteText(database)+" AND TABLE_NAME IN ("+strings.Join(tables, ", ")+")")
		if err != nil {
			return nil, err
		}
		for _, found := range results[0] {
			stamps[stampID(database, found[0])] = found[1]
		}
	}
	epoch, err := s.evictions.epochAfterProbe(ctx, s)
	for id, stamp := range stamps {
		stamps[id] = withEpoch(stamp, epoch)
	}
	return stamps, err
}

// stampSQL is NULL for a cluster of servers, as one of them does not see the writes of the others.
func (s *Source) stampSQL() string {
	if v := s.version.Load(); v != nil && v.distributed() {
		return "NULL"
	}
	return stamp
}

var _ source.Prober = (*Source)(nil)
