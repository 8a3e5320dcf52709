package scheduler

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Work moves a unit's rows. All but Abandon are called with the set locked, so they must not block or call it.
type Work interface {
	// Define gives it the unit's tables, which are none once the unit has ended.
	Define(tables []catalog.Entry)
	// Interrupt ends the pull that is running, and drops what it has read.
	Interrupt()
	// Staged counts the pages that are read and not written yet.
	Staged() int
	Log() plan.Log
	// LogObstacle says why the log is not used, if that is known.
	LogObstacle() error
	// Abandon says that no workflow is left to run the unit.
	Abandon()
}

// Unit is the tables that commit together: one table, or a source's consistent group.
type Unit struct {
	Work Work
	// Stirred is signalled when the unit has a new fact.
	Stirred chan struct{}

	set *Set
	// queued is set while the unit waits in set.stirred.
	queued atomic.Bool

	source  *sourceUnits
	entries []catalog.Entry
	members []*member
	// leader is the member whose workflow runs the unit, or nil.
	leader *member
	// calls counts the activities that are under way for it.
	calls int
	// dueSince is set while a step is due and no workflow has come for it.
	dueSince time.Time

	facts   plan.Facts
	attempt *Attempt
	failure *Failure
	// stamps are the tables' as the last pass began.
	stamps []source.ChangeToken
	// setBack is by how much the time of day has been set back since the tables' records were written.
	setBack time.Duration
}

// member is a table of a unit.
type member struct {
	catalog.Entry
	unit   *Unit
	readAt time.Time
	cursor string
	workflow
}

func (s *Set) newUnit() *Unit {
	u := &Unit{set: s, Stirred: make(chan struct{}, 1), facts: plan.Facts{OnDemand: s.options.OnDemand}}
	u.Work = s.options.NewWork(u)
	return u
}

// Stir has those who wait look at the unit's facts again. It takes no lock.
func (u *Unit) Stir() {
	select {
	case u.Stirred <- struct{}{}:
	default:
	}
	if !u.queued.Swap(true) {
		u.set.stir(u)
	}
}

// record changes facts under the lock.
func (u *Unit) record(change func(now time.Time)) {
	defer u.Stir()
	u.set.mu.Lock()
	defer u.set.mu.Unlock()
	change(u.set.now())
}

// Interrupt ends the work under way, and asks for a pass.
func (u *Unit) Interrupt() {
	u.record(func(now time.Time) {
		u.interrupt()
		u.facts.Asked = now
	})
}

// CaughtUp records that the log has brought all that was committed before a time.
func (u *Unit) CaughtUp(at time.Time) {
	u.record(func(time.Time) { u.facts.CaughtUp = at })
}

// Next is what the unit is to do now.
func (u *Unit) Next() (step plan.Step, due bool) {
	u.set.mu.Lock()
	defer u.set.mu.Unlock()
	now := u.set.now()
	step = u.next(now)
	return step, step.Due(now)
}

// The methods below need the set's lock.

func (u *Unit) define(c *config.Config, entries []catalog.Entry, now time.Time) {
	if slices.EqualFunc(u.entries, entries, catalog.Entry.Equal) {
		return
	}
	u.interrupt()
	u.entries = entries
	u.members = nil
	var definitions []config.Table
	for _, entry := range entries {
		m := u.set.members[sqlite.Fold(entry.Name)]
		// A table that comes from another unit is not new.
		if m.unit != nil && u.facts.Last.Ended.IsZero() {
			u.facts.Last = m.unit.facts.Last
		}
		// With no server, a table moves only to join its group, and whoever has asked for it still waits.
		if m.unit != nil && m.unit != u && u.facts.OnDemand {
			u.facts.Asked = now
		}
		m.unit = u
		u.members = append(u.members, m)
		definitions = append(definitions, entry.Own)
	}
	u.facts.Configured = now
	u.facts.Paused = !slices.ContainsFunc(entries, func(e catalog.Entry) bool { return !e.Paused })
	if len(entries) > 0 {
		u.facts.Timing = plan.TimingOf(c, definitions)
	}
	u.noteReaders()
	u.revive()
	u.Work.Define(entries)
}

func (u *Unit) interrupt() {
	u.endAttempt()
	u.Work.Interrupt()
}

// chooseLeader takes the first member by name that is not paused, and whose workflow has not ended.
func (u *Unit) chooseLeader() {
	u.leader = nil
	if at := slices.IndexFunc(u.members, func(m *member) bool { return !m.Paused && !m.ended }); at >= 0 {
		u.leader = u.members[at]
	}
}

// revive has the workflows started again if none is left to run the unit.
func (u *Unit) revive() {
	u.chooseLeader()
	if u.leader != nil {
		return
	}
	for _, m := range u.members {
		if m.ended {
			m.workflow = workflow{expected: plan.Never}
		}
	}
	u.chooseLeader()
}

func (u *Unit) currentFacts() plan.Facts {
	facts := u.facts
	facts.Log = u.Work.Log()
	return facts
}

// noteCurrent keeps what the facts show now, as they cease to when a stream ends or a pass fails.
func (u *Unit) noteCurrent() {
	at := u.currentFacts().CurrentAt()
	for _, m := range u.members {
		if at.After(u.set.currentAt[m.Name]) {
			u.set.currentAt[m.Name] = at
		}
	}
}

func (u *Unit) next(now time.Time) plan.Step {
	return plan.Next(u.currentFacts(), u.source.budget(now), now)
}

func (u *Unit) asleep(now time.Time) bool {
	return !now.Before(u.facts.AwakeUntil) && u.next(now).Reason == plan.Asleep
}

func (u *Unit) awake(now time.Time) bool { return !u.facts.Paused && !u.asleep(now) }
