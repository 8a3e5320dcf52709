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

// Tariff implements source.Billed. A hub charges nothing.
func (s *Source) Tariff() source.Tariff {
	if s.isHub() {
		return source.Tariff{}
	}
	return s.tariff
}
