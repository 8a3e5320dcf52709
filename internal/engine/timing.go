package engine

import (
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/schedule"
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
	// slicedBelow is the interval under which a recheck goes in slices between polls.
	slicedBelow = time.Minute
)

func (e *Engine) recheckPolicy(table replica.Table) pull.RecheckPolicy {
	link, definition, err := e.Resolve(table.Definition)
	if err != nil || !definition.Followed() {
		return pull.RecheckPolicy{}
	}
	policy := pull.RecheckPolicy{
		Every:    e.recheckEvery(table, definition),
		Billed:   link.Dialect().BillsRows && definition.Recheck == nil,
		Unsliced: e.onDemand || definition.Schedule != "" || definition.Interval.Or(0) >= slicedBelow || pacedByBill(link, definition),
	}
	// A recheck on the table itself is taken at its word.
	if table.Definition.Recheck == nil {
		policy.RestPerBusy = restPerBusy + 1
	}
	return policy
}

// schedule works out the wait after a pass that kept the source busy for the given time.
func (e *Engine) schedule(table replica.Table, busy time.Duration) Schedule {
	_, definition, err := e.Resolve(table.Definition)
	next := Schedule{Interval: definition.Interval.Or(config.DefaultInterval), Cron: definition.Cron()}
	if err == nil && definition.Interval == nil {
		next.Interval = e.billedInterval(table, definition)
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
