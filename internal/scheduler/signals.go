package scheduler

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Workflows sends the signal changed, which has a workflow pull.
type Workflows interface {
	// Start also starts the workflow if it is not running. Notify only reports that.
	Start(ctx context.Context, table string) error
	Notify(ctx context.Context, table string) (running bool, err error)
}

const (
	signalsAtOnce = 4
	signalTimeout = 30 * time.Second
	// newsEvery bounds how often a workflow is signalled only so that it shows the truth.
	newsEvery = 10 * time.Second
)

// workflow is what is known of a member's workflow.
type workflow struct {
	// started is set once it is known to have run in this process's time, and ended once it no longer does.
	started, ended bool
	calledAt       time.Time
	// expected is when it will pull with no further signal, or Never.
	expected time.Time
	heard    news
	// signalling is set while a signal is on its way, and missed if the last has not arrived.
	signalling, missed bool
}

// news is what a workflow shows, and can change between two of its pulls.
type news struct {
	failure        string
	asleep         bool
	leader, cursor string
}

func (u *Unit) newsOf(step plan.Step, failure *Failure) news {
	n := news{asleep: step.Reason == plan.Asleep}
	if failure != nil {
		n.failure = failure.Table + failure.Error()
	}
	if u.leader != nil {
		n.leader = u.leader.Name
	}
	return n
}

// withOwn adds a follower's cursor. The leader learns of its own from its pages.
func (m *member) withOwn(ofUnit news) news {
	if m != m.unit.leader {
		ofUnit.cursor = m.cursor
	}
	return ofUnit
}

// signal is one that is to be sent. A table that has stopped has no member.
type signal struct {
	table  string
	member *member
	start  bool
	at     time.Time
}

// Run signals each workflow that must pull sooner than it would by itself, until ctx ends.
func (s *Set) Run(ctx context.Context, workflows Workflows) {
	var sending errgroup.Group
	sending.SetLimit(signalsAtOnce)
	defer func() { _ = sending.Wait() }()
	ticks := time.NewTicker(time.Second)
	defer ticks.Stop()
	for stirred := (*Unit)(nil); ; {
		for _, next := range s.signals(stirred) {
			sending.Go(func() error {
				s.send(ctx, workflows, next)
				return nil
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-ticks.C:
			stirred = nil
		case stirred = <-s.stirred:
		}
	}
}

// signals lists those that one unit needs now, or with nil, all.
func (s *Set) signals(only *Unit) (signals []signal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	if only != nil {
		only.queued.Store(false)
		if only.busy() {
			return nil
		}
		return only.signals(now)
	}
	for _, table := range s.departed {
		signals = append(signals, signal{table: table})
	}
	s.departed = nil
	for _, u := range s.units {
		u.queued.Store(false)
		u.noteCurrent()
		signals = append(signals, u.signals(now)...)
	}
	return signals
}

// busy holds while a workflow is in the middle of something, and will hear the next step at its end.
func (u *Unit) busy() bool { return u.calls > 0 || u.Work.Staged() > 0 }

func (u *Unit) signals(now time.Time) (signals []signal) {
	step := u.next(now)
	if !step.Due(now) || u.busy() {
		u.dueSince = time.Time{}
	} else if u.dueSince.IsZero() {
		u.dueSince = now
	}
	ofUnit := u.newsOf(step, u.failure)
	for _, m := range u.members {
		if m.needsSignal(step, m.withOwn(ofUnit), now) {
			// A query for fresh rows also starts a workflow that was terminated unnoticed.
			start := !m.started || m == u.leader && u.facts.FreshWanted.After(m.calledAt)
			signals = append(signals, signal{table: m.Name, member: m, start: start, at: now})
			m.signalling = true
			m.expected = now
			m.heard = m.withOwn(ofUnit)
		}
	}
	return signals
}

func (m *member) needsSignal(step plan.Step, latest news, now time.Time) bool {
	u := m.unit
	switch {
	case m.signalling || m.ended || m == u.leader && u.busy():
		// It will pull anyway, or waits to be revived.
		return false
	case m.missed:
		return true
	case m == u.leader && step.Due(now):
		// Its timer is set for later, or it has not come when it should.
		late := min(now.Sub(m.expected), now.Sub(m.calledAt)) > u.set.clock.overdue(now)
		return m.expected.After(now) || late
	case u.facts.OnDemand:
		return false
	default:
		// Nothing is due for it, but it is to exist, and to show the truth.
		return !m.started || m.heard != latest && now.Sub(m.calledAt) >= newsEvery
	}
}

func (s *Set) send(ctx context.Context, workflows Workflows, sent signal) {
	sending, cancel := context.WithTimeout(ctx, signalTimeout)
	defer cancel()
	running := true
	var err error
	if sent.start {
		err = workflows.Start(sending, sent.table)
	} else {
		running, err = workflows.Notify(sending, sent.table)
	}
	if ctx.Err() == nil && s.noteSent(sent, running, err) {
		s.End(sent.table)
	}
}

// noteSent reports whether the workflow has turned out to have ended.
func (s *Set) noteSent(sent signal, running bool, err error) (ended bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && !s.unreachable {
		s.options.Log.Warn("cannot signal a workflow, so tables may be late; check that Temporal is running", "table", sent.table, "error", err)
	}
	s.unreachable = err != nil
	m := sent.member
	if m == nil {
		if err != nil {
			s.departed = append(s.departed, sent.table)
		}
		return false
	}
	m.signalling = false
	m.missed = err != nil
	m.started = m.started || err == nil
	return err == nil && !running && m.calledAt.Before(sent.at) && s.members[sqlite.Fold(sent.table)] == m
}

// End records that a table's workflow has ended, though the table is still replicated. Another member takes the lead,
// if there is one.
func (s *Set) End(table string) {
	s.mu.Lock()
	m := s.members[sqlite.Fold(table)]
	if m == nil {
		s.mu.Unlock()
		return
	}
	u := m.unit
	led := u.leader == m
	m.ended = true
	u.chooseLeader()
	abandoned := led && u.leader == nil
	if led {
		u.interrupt()
	}
	s.mu.Unlock()
	if abandoned {
		u.Work.Abandon()
	}
	u.Stir()
}
