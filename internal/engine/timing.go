package engine

import (
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/schedule"
	"github.com/tideline-sync/tideline/internal/source"
)

// Schedule says when a table is next due.
type Schedule struct {
	Interval time.Duration
	Cron     string
	// Sleep says to wait for a signal.
	Sleep bool
}

// After returns when the table is due, or the zero time if it sleeps.
func (s Schedule) After(now time.Time) time.Time {
	if s.Sleep {
		return time.Time{}
	}
	return schedule.Due(s.Interval, s.Cron, now)
}

const (
	// restPerBusy keeps a mirrored table to a tenth of the source's time.
	restPerBusy = 9
	// MeteredRowsPerDay is what the mirrored tables of a metered source may read together by default: half of what
	// D1's free plan allows.
	MeteredRowsPerDay = 2_500_000
	meteredInterval   = time.Minute
	// recheckRowsPerDay is what the rechecks of a source that bills rows may read together by default.
	recheckRowsPerDay = 500_000
	// slicedBelow is the interval under which a recheck goes in slices between polls.
	slicedBelow = time.Minute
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

func (e *Engine) recheckPolicy(table replica.Table) pull.RecheckPolicy {
	link, definition, err := e.Resolve(table.Definition)
	if err != nil || !definition.Followed() {
		return pull.RecheckPolicy{}
	}
	var rows int64
	if link.Dialect().BillsRows {
		rows = e.rowsOf(table.SourceID, definition.Mode())
	}
	policy := pull.RecheckPolicy{
		Every:    RecheckEvery(definition, link.Dialect(), rows),
		Billed:   link.Dialect().BillsRows && definition.Recheck == nil,
		Unsliced: e.onDemand || definition.Schedule != "" || definition.Interval.Or(0) >= slicedBelow,
	}
	// A recheck on the table itself is taken at its word.
	if table.Definition.Recheck == nil {
		policy.RestPerBusy = restPerBusy + 1
	}
	return policy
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

// schedule works out the wait after a pass that kept the source busy for the given time.
func (e *Engine) schedule(table replica.Table, busy time.Duration) Schedule {
	link, definition, err := e.Resolve(table.Definition)
	next := Schedule{Interval: definition.Interval.Or(config.DefaultInterval), Cron: definition.Cron()}
	if err == nil && link.Dialect().Metered && definition.Interval == nil {
		next.Interval = MeteredInterval(definition, e.rowsOf(table.SourceID, definition.Mode()))
	}
	// An interval on the table itself is taken at its word.
	if !definition.Followed() && table.Definition.Interval == nil {
		next.Interval = max(next.Interval, restPerBusy*busy)
	}
	return next
}

// planNext decides what follows a pass, and puts the table to sleep if nobody reads it.
func (e *Engine) planNext(table replica.Table, result pull.Result) Schedule {
	next := e.schedule(table, result.Busy)
	sleepAfter := table.Definition.Timing.Or(e.Config().Defaults).SleepAfter.Or(0)
	if e.subscribed(table.Name()) {
		sleepAfter = 0
	}
	next = e.stateOf(table).activity.plan(next, sleepAfter)
	if next.Sleep {
		e.restSource(table)
	}
	return next
}
