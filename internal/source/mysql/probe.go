package mysql

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// An equal change token proves that nothing was committed to a table, if InnoDB has dated each commit and has kept the date:
//
//   - It keeps none for a partitioned table or on a read-only server, and MySQL 8 may answer from a cache. The change token is NULL there.
//   - Dates have whole seconds, so a recent one could hide a further write. It gives a value that never repeats.
//   - A restart, an eviction from the cache of tables, and TRUNCATE forget the date. A table with none has the time of the
//     server's start, which any login finds in UUID_SHORT, and the epoch of evictions.go.
//   - MariaDB dates a write by the start of its transaction, so one that began in the second of the last write commits unseen.
//     There the change token also moves each time that the age of that write doubles, which finds such a commit within its own length.
const token = `CASE WHEN ENGINE = 'InnoDB' AND COALESCE(CREATE_OPTIONS, '') NOT LIKE '%partitioned%'
		AND CONCAT(@@global.innodb_read_only) IN ('0', 'OFF') /*!80003 AND @@information_schema_stats_expiry = 0 */
	THEN CONCAT_WS(' ', '', CREATE_TIME, @@global.time_zone,
		IF(UPDATE_TIME >= NOW() - INTERVAL 1 SECOND OR CREATE_TIME >= NOW() - INTERVAL 1 SECOND, NOW(6), NULL),
		IF(UPDATE_TIME IS NULL, CONCAT(UUID_SHORT() >> 24, '` + undated + `'), CONCAT_WS(' ', UPDATE_TIME, TABLE_ROWS, AUTO_INCREMENT))
		/*M! , FLOOR(LOG2(GREATEST(TIMESTAMPDIFF(SECOND, UPDATE_TIME, NOW()), 4))) */) END`

// undated ends the change token of a table that has no update time.
const undated = " undated"

func withEpoch(token string, epoch int) string {
	if strings.HasSuffix(token, undated) {
		return token + " " + strconv.Itoa(epoch)
	}
	return token
}

// tokenID joins with a character that no name has.
func tokenID(database, table string) string { return database + "\x00" + table }

// datingDelay allows for InnoDB, which dates a write just after its commit has become visible.
const datingDelay = time.Second

// Probe implements source.Prober.
func (s *Source) Probe(ctx context.Context, ids []string) (source.News, error) {
	news := source.News{Values: map[string]string{}, Heard: time.Now().Add(-datingDelay), Delay: datingDelay}
	if lag, err := s.replicationLag(ctx); err != nil || !lag.isSmall() {
		return source.News{}, err
	}
	tablesOf := map[string][]string{}
	for _, id := range ids {
		database, table, _ := strings.Cut(id, "\x00")
		tablesOf[database] = append(tablesOf[database], table)
	}
	anyUndated := false
	for database, tables := range tablesOf {
		results, err := s.strings(ctx, "SELECT TABLE_NAME, "+token+" FROM information_schema.TABLES"+inCatalog(database, tables))
		if err != nil {
			return source.News{}, err
		}
		for _, found := range results[0] {
			news.Values[tokenID(database, found[0])] = found[1]
			anyUndated = anyUndated || strings.HasSuffix(found[1], undated)
		}
	}
	if !anyUndated {
		return news, nil
	}
	epoch, inDoubtSince, err := s.evictions.epochAfterProbe(ctx, s)
	news.Heard = source.Earliest(news.Heard, inDoubtSince)
	for id, value := range news.Values {
		news.Values[id] = withEpoch(value, epoch)
	}
	return news, err
}

// tokenSQL is NULL for a cluster of servers, as one of them does not see the writes of the others.
func (s *Source) tokenSQL() string {
	if v := s.version.Load(); v != nil && v.distributed() {
		return "NULL"
	}
	return token
}

var _ source.Prober = (*Source)(nil)
