package engine

import (
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

const (
	// MeteredRowsPerDay is what the mirrored tables of a metered source may read together by default: half of what
	// D1's free plan allows.
	MeteredRowsPerDay = 2_500_000
	meteredInterval   = time.Minute
	// recheckRowsPerDay is what the rechecks of a source that bills rows may read together by default.
	recheckRowsPerDay = 500_000
)

// MeteredInterval is the default interval on a metered source whose mirrored tables hold the given rows in all.
func MeteredInterval(table config.Table, mirroredRows int64) time.Duration {
	if table.Followed() {
		return meteredInterval
	}
	return max(meteredInterval, time.Duration(float64(mirroredRows)/MeteredRowsPerDay*24*3600+1)*time.Second)
}

// RecheckEvery is the time between a followed table's rechecks, or 0 for none. Unless it is set, it is stretched on
// a source that bills rows, whose followed tables hold the given rows in all.
func RecheckEvery(definition config.Table, dialect *source.Dialect, followedRows int64) time.Duration {
	if definition.Recheck != nil || !dialect.BillsRows {
		return definition.Recheck.Or(config.DefaultRecheck)
	}
	return max(config.DefaultRecheck, time.Duration(float64(followedRows)/recheckRowsPerDay*24*3600)*time.Second)
}

// billedInterval is the interval of a table that has none, on a metered source.
func (e *Engine) billedInterval(table replica.Table, definition config.Table) time.Duration {
	return MeteredInterval(definition, e.rowsOf(table.SourceID, definition.Mode()))
}

func (e *Engine) recheckEvery(table replica.Table, definition config.Table, dialect *source.Dialect) time.Duration {
	var rows int64
	if dialect.BillsRows {
		rows = e.rowsOf(table.SourceID, definition.Mode())
	}
	return RecheckEvery(definition, dialect, rows)
}

// rowsOf counts the rows of a source's tables that are replicated in one way.
func (e *Engine) rowsOf(sourceID, mode string) (rows int64) {
	for _, table := range e.Tables() {
		if table.SourceID == sourceID && table.Definition.Mode() == mode {
			rows += table.Rows()
		}
	}
	return rows
}
