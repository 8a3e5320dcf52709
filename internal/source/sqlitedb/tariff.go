package sqlitedb

import (
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

var (
	tursoTariff = source.Tariff{Interval: 10 * time.Second}
	// One statement a second is a quarter of Cloudflare's rate limit, even if no two share a call.
	d1Tariff = source.Tariff{Interval: time.Minute, StatementsPerDay: 86_400}
	// A thousand statements a day read a million rows of the log.
	starbaseTariff = source.Tariff{Interval: time.Minute, StatementsPerDay: 1000, ScansLog: true}
)

// isTideline is SQL that tells another Tideline, which answers as StarbaseDB does and charges nothing, from StarbaseDB.
const isTideline = `(SELECT count(*) = 1 AND min(name) = 'tmp_replication_state' FROM sqlite_master
	WHERE name IN ('tmp_replication_state', 'tmp_query_log', 'tmp_cache'))`

// Tariff implements source.Billed.
func (s *Source) Tariff() source.Tariff {
	if s.free.Load() {
		return source.Tariff{}
	}
	return s.tariff
}
