package scheduler

import (
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

// Work moves a table's rows. All its methods but Abandon are called with the scheduler locked, so they must not block or
// call the scheduler.
type Work interface {
	// Reset ends the pull that is running, and drops all that was read or learnt under the table's earlier entry.
	// notify tells the scheduler that Log has changed.
	Reset(entry catalog.Entry, notify func())
	// Staged counts the batches that are read and not written yet.
	Staged() int
	Log() plan.Log
	// Abandon reports a failure that the scheduler itself has found.
	Abandon(Failed)
}

// table holds what is known of one table. Its methods need the scheduler's lock.
type table struct {
	entry catalog.Entry
	work  Work
	// own is the table's own unit. group is nil if the config has the table move alone.
	own, group *unit
	membership
	workflow

	// token is the table's as its last pass began. changed is set once a probe has found another.
	token   source.ChangeToken
	changed bool
	// changedAt and unchangedAt are when a probe last found the table so.
	changedAt, unchangedAt time.Time

	// wanted is the last request for a pass that trusts no probe. passedAt is when the last such pass began that readers
	// see, and caughtUpAt a time before which the log has brought every commit.
	wanted, passedAt, caughtUpAt time.Time
	readAt                       time.Time
	// commands counts those that the replica has taken.
	commands map[catalog.Command]int
	// progressed is closed, and replaced, when the table's Progress may have changed.
	progressed chan struct{}
}

func (s *Scheduler) newTable(entry catalog.Entry, now time.Time) *table {
	t := &table{work: s.options.NewWork(), own: s.newUnit(nil), readAt: now, changedAt: now}
	t.own.tables = []*table{t}
	t.shown = entry.Copied
	t.commands = map[catalog.Command]int{}
	t.progressed = make(chan struct{})
	return t
}

func (t *table) define(c *config.Config, entry catalog.Entry, source *sourceUnits, now time.Time) {
	t.entry = entry
	t.group = nil
	if entry.Alone == "" {
		t.group = source.group
	}
	t.own.source = source
	t.own.facts.Paused = entry.Paused
	t.own.facts.Timing = plan.TimingOf(c, []config.Table{entry.Own})
	t.own.facts.Configured = now
	t.restart()
	t.revive()
	t.alone = t.group == nil
	t.apart = t.alone || entry.Paused
	t.joining = !t.apart && t.wants()
	t.setbacks = 0
	t.own.noteReaders()
	t.own.refresh()
}

// restart ends the table's own attempt, and forgets what its passes have found out.
func (t *table) restart() {
	own, group := t.own, t.own.source.group
	own.interrupt()
	t.token = source.ChangeToken{}
	t.work.Reset(t.entry, func() {
		own.notify()
		group.notify()
	})
	t.announce()
}

func (t *table) stop() {
	t.entry.Stopped = true
	t.restart()
	t.apart = true
	t.own.facts.Paused = true
}

// unit is the one that runs the table now.
func (t *table) unit() *unit {
	if t.apart {
		return t.own
	}
	return t.group
}

// home is the unit whose passes readers see.
func (t *table) home() *unit {
	if t.alone {
		return t.own
	}
	return t.group
}

// step is what the table's workflow is to do, given the next step of the table's unit.
func (t *table) step(ofUnit plan.Step, now time.Time) plan.Step {
	switch u := t.unit(); {
	case u.attempt != nil && u.attempt.moving[t]:
		ofUnit.At = now
	case u.leader != t:
		ofUnit.At = plan.Never
	}
	return ofUnit
}

// busy holds while the table's workflow is in the middle of something, and will hear its next step at the end.
func (t *table) busy() bool { return t.calls > 0 || t.work.Staged() > 0 }

func (t *table) wants() bool { return t.wanted.After(t.passedAt) && t.wanted.After(t.caughtUpAt) }

// failure is why the table stands still, or nil.
func (t *table) failure(now time.Time) *Failure {
	switch {
	case t.own.failure != nil || t.alone:
		return t.own.failure
	case t.group.holder != nil && t.group.holder != t:
		return t.group.holder.holdingFailure(now)
	case t.apart:
		return nil
	default:
		return t.group.failure
	}
}

func (t *table) announce() {
	close(t.progressed)
	t.progressed = make(chan struct{})
}

// noteCurrent keeps what the facts of the table's unit show now, as they cease to when a stream ends or a pass fails.
func (t *table) noteCurrent(facts plan.Facts) {
	s := t.own.scheduler
	if at := facts.CurrentAt(t.unchangedAt); t.isCurrent() && at.After(s.currentAt[t.entry.Name]) {
		s.currentAt[t.entry.Name] = at
	}
}
