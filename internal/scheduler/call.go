package scheduler

import (
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// Call is an activity of a table's workflow.
type Call struct {
	Work  Work
	table *table
	// task is the last that Begin has given.
	task Task
}

// Enter begins a call, which must be left. It returns nil for a table that is not replicated.
func (s *Scheduler) Enter(name string) (call *Call) {
	s.with(name, func(t *table, _ time.Time) {
		s.calls++
		t.calls++
		call = &Call{Work: t.work, table: t}
	})
	return call
}

// record changes facts under the lock, and has the scheduler look at the table's unit again.
func (c *Call) record(change func(t *table, now time.Time)) {
	s := c.table.own.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	change(c.table, s.now())
	c.table.unit().notify()
}

// Leave ends the call.
func (c *Call) Leave() {
	c.record(func(t *table, now time.Time) {
		c.endTask()
		s := t.own.scheduler
		s.calls--
		s.calledAt = now
		t.calls--
		t.calledAt = now
	})
}

// CheckIn records that the workflow asks what to do, and with asked, that it has had a sync signal.
func (c *Call) CheckIn(asked bool) {
	c.record(func(t *table, now time.Time) {
		// A table that was abandoned has failed, and only a pass ends that.
		if asked || t.ended {
			t.ask(now)
		}
		t.started, t.ended, t.missed = true, false, false
		t.calledAt, t.expected = now, now
	})
}

// Action is what a workflow's pull is to do.
type Action int

// The actions.
const (
	Nothing Action = iota
	// ReadPage reads the table's next page.
	ReadPage
	// AdvanceRound takes the steps of a round that belong to no one member.
	AdvanceRound
	// ApplyLog reads the rows that the log has named.
	ApplyLog
)

// Task is an action within an attempt.
type Task struct {
	Action  Action
	Attempt *Attempt
	// IsNew is set for the first task of an attempt.
	IsNew bool
	// Member is the caller's table.
	Member Member
	Step   plan.Step
}

// Begin returns what is due for the workflow, and so ends its earlier task.
func (c *Call) Begin() Task {
	c.record(func(t *table, now time.Time) {
		c.endTask()
		u := t.unit()
		step := t.step(u.next(now), now)
		c.task = Task{Attempt: u.attempt, Member: t.member(), Step: step}
		switch {
		case !step.Due(now):
			return
		case step.Apply:
			c.task.Action, c.task.Attempt = ApplyLog, u.newAttempt(step, now)
			return
		case u.attempt == nil:
			u.begin(step, now)
			c.task.Attempt, c.task.IsNew = u.attempt, true
		}
		c.task.Action = ReadPage
		if u.isGroup && !u.attempt.moving[t] {
			c.task.Action = AdvanceRound
			u.attempt.advancing = c
			u.attempt.pace()
		}
	})
	return c.task
}

// begin needs the scheduler's lock.
func (u *unit) begin(step plan.Step, now time.Time) {
	a := u.newAttempt(step, now)
	if u.isGroup {
		wanted := slices.ContainsFunc(a.Members, func(m Member) bool { return m.table.wants() })
		a.round = round{moving: map[*table]bool{}, left: map[*table]bool{}}
		a.trustsProbes = !wanted && plan.TrustsProbes(u.currentFacts(), u.source.budget(now), now)
	}
	u.attempt = a
	u.facts.UnderWay = step.Reason
}

// endTask needs the scheduler's lock.
func (c *Call) endTask() {
	switch a := c.task.Attempt; c.task.Action {
	case ApplyLog:
		a.cancel()
	case AdvanceRound:
		if a.advancing == c {
			a.advancing = nil
			a.pace()
			a.unit.notify()
		}
	}
	c.task = Task{}
}

// Answer is what a workflow is to wait for.
type Answer struct {
	// Reason is that of the next step. Wait is the time until then, if Timed is set. Else a signal will come.
	Reason plan.Reason
	Wait   time.Duration
	Timed  bool
}

// Answer ends the task, and gives the workflow its wait.
func (c *Call) Answer() (answer Answer) {
	c.record(func(t *table, now time.Time) {
		c.endTask()
		step := t.step(t.unit().next(now), now)
		answer = Answer{Reason: step.Reason, Timed: step.At != plan.Never}
		t.heard = t.news(step, now)
		t.expected = plan.Never
		if answer.Timed {
			answer.Wait = max(step.At.Sub(now), 0)
			t.expected = now.Add(answer.Wait)
		}
	})
	return answer
}

// Failure is why the table stands still now, or nil.
func (c *Call) Failure() (failure *Failure) {
	s := c.table.own.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	return c.table.failure(s.now())
}
