package scheduler

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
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

// workflow is what is known of a table's workflow.
type workflow struct {
	// started is set once it is known to have run in this process's time, and ended once it no longer does.
	started, ended bool
	// calls counts its activities that are under way, and calledAt is when the last began or ended.
	calls    int
	calledAt time.Time
	// expected is when it will pull with no further signal, or Never.
	expected time.Time
	heard    news
	// cursor is the one that it should show.
	cursor string
	// signalling is set while a signal is on its way, and missed if the last has not arrived.
	signalling, missed bool
}

func (w *workflow) noteCursor(cursor *string) {
	if cursor != nil {
		w.cursor = *cursor
	}
}

// revive has a workflow started again that has ended.
func (w *workflow) revive() {
	if w.ended {
		w.started, w.ended = false, false
		w.expected = plan.Never
	}
}

// news is what a workflow shows, and can change between two of its pulls.
type news struct {
	failure, cursor string
	asleep, held    bool
}

func (t *table) news(step plan.Step, now time.Time) news {
	n := news{asleep: step.Reason == plan.Asleep, held: t.held, cursor: t.cursor}
	if failure := t.failure(now); failure != nil {
		n.failure = failure.Error()
	}
	return n
}

// signal is one that is to be sent. A table that has stopped has only its name.
type signal struct {
	name  string
	table *table
	start bool
	at    time.Time
}

// Run signals each workflow that must pull sooner than it would by itself, until ctx ends.
func (s *Scheduler) Run(ctx context.Context, workflows Workflows) {
	var sending errgroup.Group
	sending.SetLimit(signalsAtOnce)
	defer func() { _ = sending.Wait() }()
	ticks := time.NewTicker(time.Second)
	defer ticks.Stop()
	for notified := (*unit)(nil); ; {
		for _, next := range s.signals(notified) {
			sending.Go(func() error {
				s.send(ctx, workflows, next)
				return nil
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-ticks.C:
			notified = nil
		case notified = <-s.notified:
		}
	}
}

// signals lists those that one unit needs now, or with nil, all.
func (s *Scheduler) signals(only *unit) (signals []signal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	if only != nil {
		only.queued.Store(false)
		if only.leader == nil || only.attempt == nil && only.leader.busy() {
			return nil
		}
		return only.signals(now)
	}
	for _, name := range s.departed {
		signals = append(signals, signal{name: name})
	}
	s.departed = nil
	for _, source := range s.sources {
		for _, u := range source.units() {
			u.queued.Store(false)
			u.noteCurrent()
			signals = append(signals, u.signals(now)...)
		}
	}
	return signals
}

func (u *unit) noteCurrent() {
	facts := u.currentFacts()
	for t := range u.current {
		t.noteCurrent(facts)
	}
}

func (u *unit) signals(now time.Time) (signals []signal) {
	ofUnit := u.next(now)
	if !ofUnit.Due(now) && (u.attempt == nil || len(u.attempt.moving) == 0) {
		u.dueSince = time.Time{}
	} else if u.dueSince.IsZero() {
		u.dueSince = now
	}
	if u.attempt == nil && ofUnit.Due(now) && u.leader.needsSignal(ofUnit, now) {
		u.passLead()
	}
	for _, t := range u.tables {
		if step := t.step(ofUnit, now); t.unit() == u && !t.entry.Stopped && t.needsSignal(step, now) {
			// A query for fresh rows also starts a workflow that was terminated unnoticed.
			start := !t.started || t.wanted.After(t.calledAt)
			signals = append(signals, signal{name: t.entry.Name, table: t, start: start, at: now})
			t.signalling = true
			t.expected = now
			t.heard = t.news(step, now)
		}
	}
	return signals
}

// passLead has a table take the next step that has rows to move, so that the others cost Temporal nothing.
func (u *unit) passLead() {
	hasRows := func(t *table) bool { return t.changed || t.work.Log().Pending }
	for t := range u.current {
		if hasRows(t) && !hasRows(u.leader) {
			u.leader = t
		}
	}
}

func (t *table) needsSignal(step plan.Step, now time.Time) bool {
	s := t.own.scheduler
	switch {
	case t.signalling || t.ended || t.busy():
		// It will pull anyway, or waits to be revived.
		return false
	case t.missed:
		return true
	case step.Due(now):
		// Its timer is set for later, or it has not come when it should.
		late := min(now.Sub(t.expected), now.Sub(t.calledAt)) > s.clock.overdue(now)
		return t.expected.After(now) || late
	case s.options.OnDemand:
		return false
	default:
		// Nothing is due for it, but it is to exist, and to show the truth.
		return !t.started || now.Sub(t.calledAt) >= newsEvery && t.heard != t.news(step, now)
	}
}

func (s *Scheduler) send(ctx context.Context, workflows Workflows, sent signal) {
	sending, cancel := context.WithTimeout(ctx, signalTimeout)
	defer cancel()
	running := true
	var err error
	if sent.start {
		err = workflows.Start(sending, sent.name)
	} else {
		running, err = workflows.Notify(sending, sent.name)
	}
	if ctx.Err() == nil && s.noteSent(sent, running, err) {
		s.End(sent.name)
	}
}

// noteSent reports whether the workflow has turned out to have ended.
func (s *Scheduler) noteSent(sent signal, running bool, err error) (ended bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && !s.unreachable {
		s.options.Log.Warn("cannot signal a workflow, so tables may be late; check that Temporal is running", "table", sent.name, "error", err)
	}
	s.unreachable = err != nil
	t := sent.table
	if t == nil {
		if err != nil {
			s.departed = append(s.departed, sent.name)
		}
		return false
	}
	t.signalling = false
	t.missed = err != nil
	t.started = t.started || err == nil
	return err == nil && !running && t.calledAt.Before(sent.at) && !t.entry.Stopped
}

var errAbandoned = source.Permanent("sync starts it again, and remove ends it for good", "its workflow was cancelled or terminated")

// End records that a table's workflow has ended, though the table is still replicated. The table fails, since only its own
// workflow moves its rows.
func (s *Scheduler) End(name string) {
	var report func()
	s.with(name, func(t *table, now time.Time) {
		t.ended = true
		if t.entry.Paused {
			return
		}
		t.unit().interrupt()
		if !t.apart {
			t.leave()
		}
		t.restart()
		// This counts as no try, so that it fails no sync which is just starting the workflow again.
		failed := t.own.fail(Failure{Cause: errAbandoned, Permanent: true, Tried: t.own.facts.Last.Began}, plan.Failure{}, plan.Retry, now)
		t.own.refresh()
		t.own.refreshGroupOfOwn()
		report = func() { t.work.Abandon(failed) }
	})
	if report != nil {
		report()
	}
}
