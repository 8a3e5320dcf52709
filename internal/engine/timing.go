package engine

import (
	"cmp"
	"time"

	"github.com/zeebo/xxh3"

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
	// slicedBelow is the interval under which a recheck goes in slices between polls.
	slicedBelow = time.Minute
	// A pass under quickScan gets the interval that the file asks for, if it then rests restPerBusy times its length.
	quickScan   = 50 * time.Millisecond
	restPerBusy = 9
	// longestWait is the timer of a watched table that has no rechecks.
	longestWait = 24 * time.Hour
)

// planNext decides what follows a pass that began at the given time, and puts the table to sleep if nobody reads it.
func (e *Engine) planNext(table replica.Table, result pull.Result, began time.Time) Schedule {
	state := e.stateOf(table)
	definition := e.Config().Complete(table.Definition)
	var next Schedule
	if definition.Interval == nil && definition.Schedule == "" && result.Stamp.ID != "" {
		next = e.scheduleWatched(table, definition, result)
		state.watch.restart(result.Stamp, began)
	} else {
		next = e.schedulePolled(table, result)
		state.watch.restart(source.Stamp{}, began)
	}
	sleepAfter := definition.SleepAfter.Or(0)
	if e.subscribed(table.Name()) {
		sleepAfter = 0
	}
	if sleepAfter > 0 && state.watch.get().stamp.ID != "" {
		// Only a pass puts a table to sleep.
		next.Interval = min(next.Interval, max(sleepAfter-state.activity.unreadFor(), minGap))
	}
	next = state.activity.plan(next, sleepAfter)
	if next.Sleep {
		e.restSource(table)
	}
	return next
}

// schedule is a table's own interval or schedule, whatever its passes cost.
func (e *Engine) schedule(table replica.Table) Schedule {
	_, definition, err := e.Resolve(table.Definition)
	next := Schedule{Interval: definition.Interval.Or(config.DefaultInterval), Cron: definition.Cron()}
	if err == nil && definition.Interval == nil {
		next.Interval = e.billedInterval(table, definition)
	}
	return next
}

// schedulePolled stretches a mirrored table's interval to its share of the source. One in the table's own entry is
// taken at its word.
func (e *Engine) schedulePolled(table replica.Table, result pull.Result) Schedule {
	next := e.schedule(table)
	switch {
	case table.Definition.Followed() || table.Definition.Interval != nil || next.Cron != "":
	case e.Config().Defaults.Interval != nil && result.Busy < quickScan:
		next.Interval = max(next.Interval, restPerBusy*result.Busy)
	default:
		cost := costOf(result)
		next.Interval = max(next.Interval, e.charge(table, cost, next.Interval+cost)-cost)
	}
	return next
}

// scheduleWatched sets the timer of a table that is signalled when it changes. It only stands in for a missed hint.
func (e *Engine) scheduleWatched(table replica.Table, definition config.Table, result pull.Result) Schedule {
	if definition.Followed() {
		if result.Due.IsZero() {
			return Schedule{Interval: longestWait}
		}
		return Schedule{Interval: max(time.Until(result.Due), minGap)}
	}
	recheck := cmp.Or(spreadOut(definition.Recheck.Or(config.DefaultRecheck), table), longestWait)
	wanted := recheck
	if last := e.stateOf(table).watch.get().stamp; last.ID != "" && last != result.Stamp {
		wanted = minGap
	}
	period := e.charge(table, costOf(result), wanted)
	if table.Definition.Recheck != nil {
		return Schedule{Interval: recheck}
	}
	return Schedule{Interval: max(recheck, period)}
}

// costOf is what the next pass will probably cost the source. A copy says nothing about that.
func costOf(result pull.Result) time.Duration {
	if result.Copy {
		return 0
	}
	return result.Busy
}

// charge records what a table asks of its source, and returns the least period that its share allows.
func (e *Engine) charge(table replica.Table, cost, every time.Duration) time.Duration {
	share := &e.sourceStateOf(table.SourceID).share
	share.note(table.ID, cost, every, time.Now())
	return share.periods(time.Now())(table.ID)
}

// spreadOut shortens a period by up to a quarter, by the table's name, so that tables which start together drift apart.
func spreadOut(period time.Duration, table replica.Table) time.Duration {
	const steps = 1000
	return period - period/4/steps*time.Duration(xxh3.HashString(table.Name())%steps)
}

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
	if !policy.Billed {
		policy.Every = spreadOut(policy.Every, table)
	}
	// A recheck in the table's own entry is taken at its word.
	if table.Definition.Recheck == nil {
		policy.Stretch = func(busy time.Duration) time.Duration { return e.charge(table, busy, policy.Every) }
	}
	return policy
}
