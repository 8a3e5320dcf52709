package mysql

import (
	"context"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// stamp is SQL over information_schema.TABLES. It is NULL where update times are not kept, or come from MySQL 8's cache.
// They have whole seconds, so one that is this recent could hide a further write, and gives a value that never repeats.
// A restart forgets them. So the time of the server's start stands in for none, which any login finds in UUID_SHORT.
//
// MariaDB dates a write by the start of its transaction, so one that began in the second of the last write commits unseen.
// There the stamp also moves each time that the age of that write doubles, which finds such a commit within its own length.
const stamp = `CASE WHEN ENGINE = 'InnoDB' AND COALESCE(CREATE_OPTIONS, '') NOT LIKE '%partitioned%'
		AND CONCAT(@@global.innodb_read_only) IN ('0', 'OFF') /*!80003 AND @@information_schema_stats_expiry = 0 */
	THEN CONCAT_WS(' ', '', CREATE_TIME, COALESCE(UPDATE_TIME, UUID_SHORT() >> 24), TABLE_ROWS, AUTO_INCREMENT,
		IF(UPDATE_TIME >= NOW() - INTERVAL 1 SECOND OR CREATE_TIME >= NOW() - INTERVAL 1 SECOND, NOW(6), NULL)
		/*M! , FLOOR(LOG2(GREATEST(TIMESTAMPDIFF(SECOND, UPDATE_TIME, NOW()), 4))) */) END`

// stampID joins with a character that no name has.
func stampID(database, table string) string { return database + "\x00" + table }

// Stamps implements source.Stamper.
func (s *Source) Stamps(ctx context.Context, ids []string) (map[string]string, error) {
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
	return stamps, nil
}

// stampSQL is NULL for a cluster of servers, as one of them does not see the writes of the others.
func (s *Source) stampSQL() string {
	if v := s.version.Load(); v != nil && v.distributed() {
		return "NULL"
	}
	return stamp
}

var _ source.Stamper = (*Source)(nil)
