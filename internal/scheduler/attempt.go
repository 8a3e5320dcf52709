package scheduler

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

// Attempt is a pass or a round, from its first pull until it is shown, fails or is interrupted. A series of batches from
// the log is one too. Once an attempt has ended, its methods record nothing.
type Attempt struct {
	Reason plan.Reason
	Began  time.Time
	// Members are the tables that it began with. A lone table is the only one.
	Members []Member
	// IsGroup is set if the unit is a source's group.
	IsGroup bool
	// Whole is set by the pull that reads the first page of a table's own pass. Without one, the attempt only ends what
	// an earlier one began.
	Whole bool
	// State belongs to the Work that runs the attempt.
	State any

	unit   *unit
	ctx    context.Context
	cancel context.CancelFunc
	round
}

// Member is a table of an attempt.
type Member struct {
	catalog.Entry
	Work  Work
	table *table
}

func (t *table) member() Member { return Member{Entry: t.entry, Work: t.work, table: t} }

// newAttempt needs the scheduler's lock.
func (u *unit) newAttempt(step plan.Step, now time.Time) *Attempt {
	a := &Attempt{Reason: step.Reason, Began: now, IsGroup: u.isGroup, unit: u}
	a.ctx, a.cancel = context.WithCancel(u.work)
	for _, t := range u.tables {
		if t.unit() == u && (t.isCurrent() || !step.Apply) {
			a.Members = append(a.Members, t.member())
		}
	}
	return a
}

// endAttempt needs the scheduler's lock.
func (u *unit) endAttempt() {
	if u.attempt != nil {
		u.attempt.cancel()
	}
	u.attempt = nil
	u.facts.UnderWay = ""
	u.facts.ResumeAt = time.Time{}
}

// Context ends with the attempt.
func (a *Attempt) Context() context.Context { return a.ctx }

// Ended reports whether the attempt is over.
func (a *Attempt) Ended() bool { return a.ctx.Err() != nil }

// record changes facts under the lock, unless the attempt has ended.
func (a *Attempt) record(change func(u *unit, now time.Time)) {
	a.unit.record(func(now time.Time) {
		if !a.Ended() {
			change(a.unit, now)
		}
	})
}

// Checks records when a followed table was last checked, and says what its pass is to include.
func (a *Attempt) Checks(m Member, last plan.LastChecks) (checks plan.Checks) {
	a.record(func(_ *unit, now time.Time) {
		own := m.table.own
		own.facts.Checks = last
		checks = plan.ChecksDue(own.currentFacts(), own.source.budget(now), now)
		// Only a page that readers see completes a reconcile.
		checks.Reconcile = checks.Reconcile && (a.IsGroup || m.table.alone)
	})
	return checks
}

// Progressed records that a table's own pass has written rows, which ends its failure.
func (a *Attempt) Progressed() {
	a.record(func(u *unit, _ time.Time) {
		if !u.isGroup && u.failure != nil {
			u.failure = nil
			u.facts.Failure.Tries = 0
			u.refreshGroupOfOwn()
		}
	})
}

// Findings are what a pass has found out about one table.
type Findings struct {
	// Cost is what the table's next pass will probably take of the source.
	Cost source.Usage
	// Token is the table's as the pass began.
	Token source.ChangeToken
	// OnHub, Compares and Checks are those of plan.Facts.
	OnHub, Compares bool
	Checks          plan.LastChecks
	// Cursor is what the table's workflow should show.
	Cursor *string
}

// Finish ends a table's own pass, whose last page is committed. If that is held, the table joins its group.
func (a *Attempt) Finish(found Findings, held bool) {
	a.record(func(u *unit, now time.Time) {
		t := u.tables[0]
		if held {
			u.endAttempt()
			u.facts.Checks = found.Checks
			t.catchUp = found.Cost
			t.join(now)
			return
		}
		t.alone = true
		began := time.Time{}
		if a.Whole {
			began = a.Began
			t.passedAt = began
		}
		t.notePass(found)
		u.facts.OnHub, u.facts.Compares = found.OnHub, found.Compares
		u.facts.Charge(found.Cost)
		u.facts.Full = plan.FullPass{Ended: now, Cost: u.facts.Cost}
		// A hub may have gone back since the last probe.
		if found.OnHub {
			delete(u.scheduler.currentAt, t.entry.Name)
		}
		u.noteReaders()
		u.succeed(began, now)
		u.refreshGroupOfOwn()
	})
}

// notePass needs the scheduler's lock.
func (t *table) notePass(found Findings) {
	t.token = found.Token
	t.changed = false
	t.own.facts.Checks = found.Checks
	t.own.facts.Failure, t.own.failure = nil, nil
	t.setbacks, t.invalidated, t.catchUp = 0, false, source.Usage{}
	t.noteCursor(found.Cursor)
}

// succeed ends the unit's attempt, which readers now see. It needs the scheduler's lock.
func (u *unit) succeed(began, now time.Time) {
	u.facts.Last = plan.Pass{Reason: u.attempt.Reason, Began: began, Ended: now}
	u.facts.Failure, u.failure = nil, nil
	if began.After(u.facts.ClockJumped) {
		u.setBack = 0
	}
	u.endAttempt()
	u.refresh()
	u.announce()
}

// refreshGroupOfOwn follows a change to a table's own unit. It needs the scheduler's lock.
func (u *unit) refreshGroupOfOwn() {
	if group := u.tables[0].group; !u.isGroup && group != nil {
		group.refresh()
	}
}

// Failure is why a unit stands still.
type Failure struct {
	Cause error
	// Permanent is set if someone must act.
	Permanent bool
	// Tried is when the attempt began that has failed, and Since when the first began in this row of failures.
	Tried, Since time.Time
}

func (f *Failure) Error() string { return f.Cause.Error() }
func (f *Failure) Unwrap() error { return f.Cause }

// Failed is a failure with the tables that it stops.
type Failed struct {
	*Failure
	Tables []string
}

// Fail ends the attempt, and has the unit try again later. wasted is what the attempt has taken of the source in vain.
// The result has no table if the attempt had ended already.
func (a *Attempt) Fail(cause error, permanent bool, wasted source.Usage) (failed Failed) {
	a.record(func(u *unit, now time.Time) {
		failed = u.fail(Failure{Cause: cause, Permanent: permanent, Tried: a.Began}, plan.Failure{Wasted: wasted}, a.Reason, now)
		u.refreshGroupOfOwn()
	})
	return failed
}

// fail needs the scheduler's lock.
func (u *unit) fail(failure Failure, retries plan.Failure, reason plan.Reason, now time.Time) Failed {
	failure.Since = failure.Tried
	if u.failure != nil {
		failure.Since = u.failure.Since
	}
	retries.Permanent = failure.Permanent
	retries.Tries = 1
	if before := u.facts.Failure; before != nil {
		retries.Tries += before.Tries
		retries.WastedBefore = before.Wasted
	}
	u.failure, u.facts.Failure = &failure, &retries
	u.facts.Last = plan.Pass{Reason: reason, Began: failure.Tried, Ended: now}
	u.endAttempt()
	u.announce()
	failed := Failed{Failure: &failure}
	for _, t := range u.tables {
		if t.unit() == u {
			failed.Tables = append(failed.Tables, t.entry.Name)
		}
	}
	return failed
}

// NextBatch waits a moment for a new fact, unless a step is due already. It is for an attempt that applies the log.
func (a *Attempt) NextBatch(patience time.Duration) (step plan.Step, due bool) {
	s := a.unit.scheduler
	s.mu.Lock()
	now := s.now()
	step = a.unit.next(now)
	s.mu.Unlock()
	if !step.Due(now) {
		select {
		case <-a.unit.notified:
		case <-time.After(patience):
		}
	}
	return step, step.Due(now)
}

// CaughtUp records that the log has brought all that was committed before a time.
func (a *Attempt) CaughtUp(at time.Time) {
	a.record(func(u *unit, _ time.Time) {
		u.facts.CaughtUp = at
		for _, m := range a.Members {
			m.table.caughtUpAt = at
			m.table.announce()
		}
	})
}

// NoteCursor records the cursor that a table's workflow should show.
func (a *Attempt) NoteCursor(m Member, cursor *string) {
	a.record(func(*unit, time.Time) { m.table.noteCursor(cursor) })
}
