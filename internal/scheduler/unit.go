package scheduler

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// unit is the tables that commit together: a source's group, or one table. All its methods but notify and record need the
// scheduler's lock.
type unit struct {
	scheduler *Scheduler
	source    *sourceUnits
	isGroup   bool
	// tables includes the members that are outside the group's rounds.
	tables []*table
	// leader is the table whose workflow takes the unit's next step. It is nil for a group with no member inside.
	leader *table
	rounds

	facts   plan.Facts
	attempt *Attempt
	// failure is what status shows. It ends with the first rows that are written, while facts.Failure paces the retries
	// until a whole pass has succeeded.
	failure *Failure
	// work ends when the unit is interrupted.
	work    context.Context
	endWork context.CancelFunc
	// dueSince is set while a step is due.
	dueSince time.Time
	// setBack is by how much the time of day has been set back since the tables' records were written.
	setBack time.Duration

	// notified is signalled when the unit has a new fact, and queued is set while the unit waits in Scheduler.notified.
	notified chan struct{}
	queued   atomic.Bool
}

func (s *Scheduler) newUnit(source *sourceUnits) *unit {
	u := &unit{scheduler: s, source: source, notified: make(chan struct{}, 1), facts: plan.Facts{OnDemand: s.options.OnDemand}}
	u.work, u.endWork = context.WithCancel(context.Background())
	return u
}

// notify has those who wait look at the unit's facts again.
func (u *unit) notify() {
	select {
	case u.notified <- struct{}{}:
	default:
	}
	if !u.queued.Swap(true) {
		u.scheduler.notify(u)
	}
}

// record changes facts under the lock.
func (u *unit) record(change func(now time.Time)) {
	defer u.notify()
	u.scheduler.mu.Lock()
	defer u.scheduler.mu.Unlock()
	change(u.scheduler.now())
}

// interrupt ends the attempt under way, and any batch from the log.
func (u *unit) interrupt() {
	u.endAttempt()
	u.endWork()
	u.work, u.endWork = context.WithCancel(context.Background())
}

// refresh works out the facts that follow from those of the unit's tables.
func (u *unit) refresh() {
	defer u.notify()
	if u.isGroup {
		u.refreshGroup()
		return
	}
	u.leader = u.tables[0]
	u.facts.Probed = u.leader.token.ID != ""
}

// current lists the tables that the unit keeps current.
func (u *unit) current(yield func(*table) bool) {
	for _, t := range u.tables {
		if t.unit() == u && t.isCurrent() && !yield(t) {
			return
		}
	}
}

func (u *unit) currentFacts() plan.Facts {
	facts := u.facts
	first := true
	for t := range u.current {
		if log := t.work.Log(); first {
			facts.Log, first = log, false
		} else {
			facts.Log = facts.Log.Join(log)
		}
	}
	return facts
}

func (u *unit) next(now time.Time) plan.Step {
	return plan.Next(u.currentFacts(), u.source.budget(now), now)
}

func (u *unit) awake(now time.Time) bool {
	return !u.facts.Paused && (now.Before(u.facts.AwakeUntil) || u.next(now).Reason != plan.Asleep)
}

func (u *unit) announce() {
	for _, t := range u.tables {
		t.announce()
	}
}
