package scheduler

import (
	"time"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Call is an activity of a table's workflow.
type Call struct {
	Unit   *Unit
	member *member
}

// Enter begins a call, which must be left. It returns nil for a table that is not replicated.
func (s *Set) Enter(table string) *Call {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.members[sqlite.Fold(table)]
	if m == nil {
		return nil
	}
	s.calls++
	m.unit.calls++
	return &Call{Unit: m.unit, member: m}
}

// Leave ends the call.
func (c *Call) Leave() {
	c.Unit.record(func(now time.Time) {
		c.Unit.set.calls--
		c.Unit.set.calledAt = now
		c.Unit.calls--
		c.member.calledAt = now
	})
}

// CheckIn records that the workflow asks what to do, and with asked, that it has had a sync signal.
// It reports whether that workflow is the one to run the unit.
func (c *Call) CheckIn(asked bool) (leads bool) {
	u := c.Unit
	m := c.member
	u.record(func(now time.Time) {
		// A unit that was abandoned has failed, and only a pass ends that.
		if asked || m.ended && u.leader == nil {
			u.facts.Asked = now
		}
		m.workflow = workflow{started: true, calledAt: now, expected: now, heard: m.heard}
		u.chooseLeader()
		leads = u.leader == m
	})
	return leads
}

// Answer is what a workflow is to wait for.
type Answer struct {
	// Reason is that of the unit's next step. Wait is the time until then, if Timed is set. Else a signal will come.
	Reason plan.Reason
	Wait   time.Duration
	Timed  bool
	// Leader names the table whose workflow runs the unit, if that is another.
	Leader string
	// Failure is the unit's, as this table reports it.
	Failure *Failure
}

// Answer gives the workflow its wait. If the last page of an attempt is still to be written, the answer is the one that
// will hold once it is.
func (c *Call) Answer(attempt *Attempt, findings *Findings) Answer {
	set := c.Unit.set
	set.mu.Lock()
	defer set.mu.Unlock()
	now := set.now()
	m := c.member
	u := m.unit
	facts := u.currentFacts()
	failure := u.failure
	if findings != nil && attempt == u.attempt {
		facts = after(facts, attempt, findings, now)
		failure = nil
	}
	step := plan.Next(facts, u.source.budget(now), now)
	answer := Answer{Reason: step.Reason, Failure: failure.For(m.Name)}
	m.heard = m.withOwn(u.newsOf(step, failure))
	m.expected = plan.Never
	switch {
	case m.Paused:
		answer.Reason = plan.Paused
	case u.leader != nil && u.leader != m:
		answer.Leader = u.leader.Name
	case step.At != plan.Never:
		answer.Timed = true
		answer.Wait = max(step.At.Sub(now), 0)
		m.expected = now.Add(answer.Wait)
	}
	return answer
}

// NoteCursor records the cursor that a table's workflow should show.
func (s *Set) NoteCursor(table, cursor string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m := s.members[sqlite.Fold(table)]; m != nil {
		m.cursor = cursor
	}
}

// Leader names the table whose workflow is to get a sync for the given one. One that has ended gets its own, which
// starts it again.
func (s *Set) Leader(table string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m := s.members[sqlite.Fold(table)]; m != nil && m.unit.leader != nil && !m.ended {
		return m.unit.leader.Name
	}
	return table
}
