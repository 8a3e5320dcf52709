package scheduler

import (
	"maps"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Want records that a sync of some tables is about to be signalled. For each, it names the table whose workflow is to get
// that signal: one serves a whole group.
func (s *Scheduler) Want(names []string) (receivers []string) {
	receivers = slices.Clone(names)
	for i, name := range names {
		s.with(name, func(t *table, now time.Time) {
			t.wanted = now
			if !t.apart {
				receivers[i] = t.group.leader.entry.Name
			}
		})
	}
	return receivers
}

// ask records a sync signal. It needs the scheduler's lock.
func (t *table) ask(now time.Time) {
	t.wanted = now
	t.request(func(f *plan.Facts) { f.Asked = now })
	if u := t.unit(); u.attempt == nil && !u.leader.busy() {
		u.leader = t
	}
}

// request records a request for a pass in each unit that must run to serve it. It needs the scheduler's lock.
func (t *table) request(record func(*plan.Facts)) {
	units := []*unit{t.unit()}
	if !t.alone && t.group.holder != nil {
		units = append(units, t.group.holder.own)
	}
	for _, u := range units {
		record(&u.facts)
		// A round that only waits for a probe cannot serve the request, and would hold it up.
		if u.attempt != nil && !u.attempt.resumeAt.IsZero() {
			u.endAttempt()
		}
		u.notify()
	}
	if t.joining {
		t.group.refresh()
	}
}

// Commanded records a command that the replica has taken. A resync or a repair starts the table's pass anew. The other
// commands change the table's entry.
func (s *Scheduler) Commanded(name string, command catalog.Command) {
	s.with(name, func(t *table, now time.Time) {
		t.commands[command]++
		t.announce()
		if command != catalog.Resync && command != catalog.Repair {
			return
		}
		t.restart()
		t.unit().interrupt()
		t.unit().refresh()
		t.ask(now)
	})
}

// WantFresh records a read that needs all that the source had committed at a time.
func (s *Scheduler) WantFresh(name string, at time.Time) {
	s.with(name, func(t *table, now time.Time) {
		if t.entry.Paused {
			return
		}
		t.noteRead(now)
		if at.After(t.wanted) {
			t.wanted = at
		}
		t.revive()
		t.request(func(f *plan.Facts) {
			if at.After(f.FreshWanted) {
				f.FreshWanted = at
			}
		})
	})
}

// NoteRead records that someone reads a table. If its unit has slept and not caught up yet, it returns when it was woken.
func (s *Scheduler) NoteRead(name string) (wokenAt time.Time) {
	s.with(name, func(t *table, now time.Time) {
		if t.entry.Paused {
			return
		}
		t.noteRead(now)
		if facts := t.home().facts; facts.Waking() && t.unit() == t.home() {
			wokenAt = facts.Woken
		}
	})
	return wokenAt
}

// KeepAwake counts tables as being read until release is called. nil stands for all, and takes in later ones.
func (s *Scheduler) KeepAwake(tables []string) (release func()) {
	count := func(change int) {
		s.mu.Lock()
		defer s.mu.Unlock()
		var names []string
		if tables == nil {
			s.subscribersToAll += change
			names = slices.Collect(maps.Keys(s.tables))
		}
		for _, table := range tables {
			s.subscribers[sqlite.Fold(table)] += change
			names = append(names, sqlite.Fold(table))
		}
		units := map[*unit]bool{}
		for _, name := range names {
			if t := s.tables[name]; t != nil {
				t.noteRead(s.now())
				units[t.home()] = true
			}
		}
		for u := range units {
			u.noteReaders()
		}
	}
	count(1)
	return func() { count(-1) }
}

// The methods below need the scheduler's lock.

func (t *table) noteRead(now time.Time) {
	u := t.home()
	if u.needsWake(now) {
		u.facts.Woken = now
		u.notify()
	}
	t.readAt = now
	u.keepAwakeFor(t)
}

// needsWake reports whether a read must wait for the unit to catch up: it sleeps, or something else is just ending its sleep.
func (u *unit) needsWake(now time.Time) bool {
	if now.Before(u.facts.AwakeUntil) || u.facts.Failure != nil {
		return false
	}
	step := u.next(now)
	return step.Reason == plan.Asleep || step.Due(now) || u.attempt != nil
}

func (u *unit) noteReaders() {
	u.facts.AwakeUntil = time.Time{}
	for _, t := range u.tables {
		u.keepAwakeFor(t)
	}
}

// keepAwakeFor never lets a member sleep that is catching up.
func (u *unit) keepAwakeFor(t *table) {
	until := plan.Never
	subscribers := u.scheduler.subscribersToAll + u.scheduler.subscribers[sqlite.Fold(t.entry.Name)]
	if sleepAfter := t.entry.Definition.SleepAfter.Or(0); sleepAfter > 0 && subscribers == 0 && (u.isGroup || t.alone) {
		until = t.readAt.Add(sleepAfter)
	}
	if until.After(u.facts.AwakeUntil) {
		u.facts.AwakeUntil = until
	}
}
