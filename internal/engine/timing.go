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

func hasTiming(definition config.Table) bool {
	return definition.Interval != nil || definition.Schedule != ""
}

// planNext decides what follows a pass that began at the given time.
func (e *Engine) planNext(table replica.Table, result pull.Result, began time.Time) Schedule {
	watch := e.stateOf(table).watch
	definition := e.Config().Complete(table.Definition)
	if s := e.served(table, began); s != nil {
		return e.planAfterPass(s, e.scheduleWatched(table, definition, result), result.Due)
	}
	watchable := !hasTiming(definition) && result.Stamp.ID != ""
	var next Schedule
	if watchable {
		next = e.scheduleWatched(table, definition, result)
		watch.restart(result.Stamp, began)
	} else {
		next = e.schedulePolled(table, result)
		watch.restart(source.Stamp{}, began)
	}
	return e.sleepIfUnread([]replica.Table{table}, next, watchable)
}

// sleepIfUnread records next for tables that run together, and puts them to sleep if nobody reads any of them.
func (e *Engine) sleepIfUnread(tables []replica.Table, next Schedule, watched bool) Schedule {
	untilSleep := time.Duration(0)
	for _, table := range tables {
		left := longestWait
		if sleepAfter := e.sleepAfter(table); sleepAfter > 0 {
			left = sleepAfter - e.stateOf(table).activity.unreadFor()
		}
		untilSleep = max(untilSleep, left)
	}
	// Only a pass puts a table to sleep, and a watched one may make none for a long time.
	if watched {
		next.Interval = min(next.Interval, max(untilSleep, minGap))
	}
	next.Sleep = untilSleep == 0
	allAsleep := true
	for _, table := range tables {
		asleep := e.stateOf(table).activity.plan(next, e.sleepAfter(table))
		allAsleep = allAsleep && asleep
	}
	next.Sleep = allAsleep
	if next.Sleep {
		e.restSource(tables[0])
	}
	return next
}

// sleepAfter is 0 for a table that never sleeps.
func (e *Engine) sleepAfter(table replica.Table) time.Duration {
	if e.subscribed(table.Name()) {
		return 0
	}
	return table.Definition.Timing.Or(e.Config().Defaults).SleepAfter.Or(0)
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
	next := e.timerWithinShare(table, result, recheck, e.stateOf(table).watch.movedTo(result.Stamp))
	// A recheck in the table's own entry is taken at its word.
	if table.Definition.Recheck != nil {
		next.Interval = recheck
	}
	return next
}

// timerWithinShare charges a watched table's pass. If a change has caused it, another is expected soon.
func (e *Engine) timerWithinShare(table replica.Table, result pull.Result, timer time.Duration, changed bool) Schedule {
	expected := timer
	if changed {
		expected = minGap
	}
	return Schedule{Interval: max(timer, e.charge(table, costOf(result), expected))}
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
	// The log brings updates that no poll would, so only a recheck closes the gap before a subscription.
	if s := e.served(table, time.Now()); s != nil {
		policy.NotBefore = s.since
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
