package scheduler

import (
	"maps"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// NoteRead records that someone reads a table. If its unit has slept and not caught up yet, it returns when it was woken.
func (s *Set) NoteRead(table string) (wokenAt time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.members[sqlite.Fold(table)]
	if m == nil || m.Paused {
		return time.Time{}
	}
	m.noteRead(s.now())
	if facts := m.unit.facts; facts.Waking() {
		return facts.Woken
	}
	return time.Time{}
}

// WantFresh records a read that needs all that the source had committed at a time.
func (s *Set) WantFresh(table string, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.members[sqlite.Fold(table)]
	if m == nil || m.Paused {
		return
	}
	m.noteRead(s.now())
	if at.After(m.unit.facts.FreshWanted) {
		m.unit.facts.FreshWanted = at
		m.unit.revive()
		m.unit.Stir()
	}
}

// KeepAwake counts tables as being read until release is called. nil stands for all, and takes in later ones.
func (s *Set) KeepAwake(tables []string) (release func()) {
	count := func(change int) {
		s.mu.Lock()
		defer s.mu.Unlock()
		var names []string
		if tables == nil {
			s.subscribersToAll += change
			names = slices.Collect(maps.Keys(s.members))
		}
		for _, table := range tables {
			s.subscribers[sqlite.Fold(table)] += change
			names = append(names, sqlite.Fold(table))
		}
		units := map[*Unit]bool{}
		for _, name := range names {
			if m := s.members[name]; m != nil {
				m.noteRead(s.now())
				units[m.unit] = true
			}
		}
		for u := range units {
			u.noteReaders()
		}
	}
	count(1)
	return func() { count(-1) }
}

// The methods below need the set's lock.

func (m *member) noteRead(now time.Time) {
	u := m.unit
	if u.stale(now) {
		u.facts.Woken = now
		u.Stir()
	}
	m.readAt = now
	u.keepAwakeFor(m)
}

// stale holds for an unread unit that sleeps, or whose sleep something else is just ending.
func (u *Unit) stale(now time.Time) bool {
	if now.Before(u.facts.AwakeUntil) || u.facts.Failure != nil {
		return false
	}
	step := u.next(now)
	return step.Reason == plan.Asleep || step.Due(now)
}

func (u *Unit) noteReaders() {
	u.facts.AwakeUntil = time.Time{}
	for _, m := range u.members {
		u.keepAwakeFor(m)
	}
}

func (u *Unit) keepAwakeFor(m *member) {
	until := plan.Never
	subscribers := u.set.subscribersToAll + u.set.subscribers[sqlite.Fold(m.Name)]
	if sleepAfter := m.Definition.SleepAfter.Or(0); sleepAfter > 0 && subscribers == 0 {
		until = m.readAt.Add(sleepAfter)
	}
	if until.After(u.facts.AwakeUntil) {
		u.facts.AwakeUntil = until
	}
}
