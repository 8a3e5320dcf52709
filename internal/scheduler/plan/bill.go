package plan

import (
	"cmp"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
)

// assumedPoll stands for a poll that has not been measured yet.
var assumedPoll = source.Usage{Rows: 100, Statements: 3}

// Bill is what a source has charged for a table's passes in this process. One pull uses it at a time.
type Bill struct {
	// running is the pass under way. last and beforeLast are passes other than copies, and costliest is any pass.
	running, last, beforeLast, costliest source.Usage
	// hidden is reader.HiddenRows, as it was at hiddenAt.
	hidden   int64
	hiddenAt time.Time
}

// Add charges the pass under way. Time is not billed.
func (b *Bill) Add(usage source.Usage) {
	usage.Time = 0
	b.running = b.running.Plus(usage)
}

// NeedsHiddenRows reports whether SetHiddenRows should come before the pass under way ends.
func (b *Bill) NeedsHiddenRows(now time.Time) bool {
	return b.running.Estimated && now.Sub(b.hiddenAt) >= day
}

// SetHiddenRows takes a result of reader.HiddenRows.
func (b *Bill) SetHiddenRows(rows int64, now time.Time) {
	b.hidden = rows
	b.hiddenAt = now
}

// EndPass closes the pass under way, which may have been a copy.
func (b *Bill) EndPass(definition config.Table, copied bool) {
	pass := WithHiddenRows(b.running, definition, b.hidden)
	b.running = source.Usage{}
	if copied {
		// A copy reads the table twice, as it ends with a count.
		pass.Rows /= 2
		pass.Statements /= 2
		b.costliest = pass
		b.last = source.Usage{}
		b.beforeLast = source.Usage{}
		return
	}
	b.beforeLast = b.last
	b.last = pass
	if pass.Rows > b.costliest.Rows {
		b.costliest = pass
	}
}

// Fail drops the pass under way, whose cost is that of its failure.
func (b *Bill) Fail() { b.running = source.Usage{} }

// Costs foretells the next pass of a table with so many rows, and if it is followed, its next recheck.
//
// A poll is the cheaper of the last two passes, since the other may hold a recheck. A recheck is what the costliest pass
// has cost beyond a poll.
func (b *Bill) Costs(definition config.Table, rows int64) (pass, recheck source.Usage) {
	rows = max(rows, b.hidden)
	if !definition.Followed() {
		copied := cmp.Or(b.costliest, assumedPoll)
		copied.Rows = max(copied.Rows, rows)
		return cmp.Or(b.last, copied), recheck
	}
	pass = cmp.Or(b.last, assumedPoll)
	if b.beforeLast.Statements > 0 && b.beforeLast.Rows < pass.Rows {
		pass = b.beforeLast
	}
	recheck = source.Usage{Rows: rows, Statements: max(b.costliest.Statements-pass.Statements, 1)}
	// An estimate takes each query for a scan, which the queries of a recheck are not.
	if !b.costliest.Estimated {
		recheck.Rows = max(b.costliest.Rows-pass.Rows, rows)
	}
	return pass, recheck
}

// WithHiddenRows completes the usage of a pass, where the service does not report it. A mirror pass goes over the
// table once. Each query of a poll, other than that of the catalog, may do so.
func WithHiddenRows(pass source.Usage, definition config.Table, hidden int64) source.Usage {
	switch {
	case !pass.Estimated:
	case definition.Followed():
		pass.Rows += hidden * (pass.Statements - 1)
	default:
		pass.Rows = max(pass.Rows, hidden)
	}
	return pass
}
