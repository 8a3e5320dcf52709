package scheduler

import (
	"time"
)

// leastJump is how far the time of day must move apart from the steady clock, between two readings, to have jumped.
const leastJump = 2 * time.Second

// clock is a scheduler's. Timers and differences go by the steady clock, which stands still in a suspend, and records by the
// time of day, which can be set.
type clock struct {
	last, lastTimeOfDay time.Time
	// behindUntil is when the time of day will have come back to where it was before it was set back.
	behindUntil time.Time
}

// now never gives one time twice, so that any two facts have an order. It notes a jump in every unit. It needs s.mu.
func (s *Scheduler) now() time.Time {
	now := time.Now()
	timeOfDay := s.options.TimeOfDay(now)
	jump := timeOfDay.Sub(s.clock.lastTimeOfDay) - now.Sub(s.clock.last)
	hasJumped := !s.clock.last.IsZero() && jump.Abs() > leastJump
	if !now.After(s.clock.last) {
		now = s.clock.last.Add(1)
	}
	s.clock.last = now
	s.clock.lastTimeOfDay = timeOfDay
	if hasJumped {
		s.noteJump(jump, now)
	}
	return now
}

func (s *Scheduler) noteJump(jump time.Duration, now time.Time) {
	s.options.Log.Warn("the clock has jumped, so every table makes a pass", "by", jump.Round(time.Second).String())
	clear(s.currentAt)
	s.clock.behindUntil = now.Add(max(s.clock.behindUntil.Sub(now), 0) - jump)
	for _, source := range s.sources {
		for _, u := range source.units() {
			u.facts.ClockJumped = now
			u.setBack += max(-jump, 0)
		}
	}
}

// overdue is how late a workflow may be before it is signalled, which also shows whether it still runs.
// The built-in Temporal server fires no timer while the time of day is behind, so signals take their place.
func (c clock) overdue(now time.Time) time.Duration {
	if now.Before(c.behindUntil) {
		return time.Second
	}
	return time.Minute
}
