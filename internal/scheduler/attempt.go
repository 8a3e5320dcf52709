package scheduler

import (
	"fmt"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

// Attempt is a pass from its first pull until it is written, fails or is interrupted.
type Attempt struct {
	Reason plan.Reason
	Began  time.Time
	Tables []catalog.Entry
	// Whole is set by the pull that reads a first page. Without one, the attempt only ends what an earlier one began.
	Whole bool
}

// Findings are what a pass has found out.
type Findings struct {
	Whole bool
	// Cost is what the next pass will probably take of the source.
	Cost source.Usage
	// OnHub and Compares are those of plan.Facts.
	OnHub, Compares bool
	// Stamps has one for each table.
	Stamps      []source.ChangeToken
	Recheck     plan.Recheck
	ReconcileAt time.Time
}

// Failure is why a unit stands still.
type Failure struct {
	Cause error
	// Permanent is set if someone must act.
	Permanent bool
	// Table names the member of a group that has caused it, if one has.
	Table string
}

// For is the failure as one table reports it. A nil failure stays so.
func (f *Failure) For(table string) *Failure {
	if f == nil || f.Table == "" || f.Table == table {
		return f
	}
	return &Failure{Cause: fmt.Errorf("the consistent group stands still for %q: %w", f.Table, f.Cause), Permanent: f.Permanent}
}

func (f *Failure) Error() string { return f.Cause.Error() }

func (f *Failure) Unwrap() error { return f.Cause }

// Begin returns the unit's step. If that is a pass and is due, it also returns the attempt under way, or a new one.
func (u *Unit) Begin() (step plan.Step, attempt *Attempt, isNew bool) {
	u.set.mu.Lock()
	defer u.set.mu.Unlock()
	now := u.set.now()
	step = u.next(now)
	if step.Apply || !step.Due(now) {
		return step, nil, false
	}
	if u.attempt != nil {
		return step, u.attempt, false
	}
	u.attempt = &Attempt{Reason: step.Reason, Began: now, Tables: u.entries}
	u.facts.UnderWay = step.Reason
	return step, u.attempt, true
}

// RecheckDue records how a followed table's rechecks stand. It reports whether a pass that begins now is to include one,
// and whether that must be finished in this pass.
func (u *Unit) RecheckDue(last plan.Recheck) (due, unsliced bool) {
	u.set.mu.Lock()
	defer u.set.mu.Unlock()
	now := u.set.now()
	u.facts.Recheck = last
	facts := u.currentFacts()
	budget := u.source.budget(now)
	return plan.RecheckDue(facts, budget, now), plan.RechecksUnsliced(facts, budget)
}

// Wrote records that a page of an attempt was committed. findings is set for the last.
func (u *Unit) Wrote(attempt *Attempt, findings *Findings) {
	u.record(func(now time.Time) {
		switch {
		case attempt != u.attempt:
		case findings != nil:
			u.facts = after(u.facts, attempt, findings, now)
			u.stamps = findings.Stamps
			if u.facts.Last.Began.After(u.facts.ClockJumped) {
				u.setBack = 0
			}
			// A hub may have gone back since the last probe.
			if findings.OnHub {
				delete(u.set.currentAt, u.members[0].Name)
			}
			u.failure = nil
			u.endAttempt()
		case u.facts.Failure != nil:
			u.facts.Failure.Tries = 0
		}
	})
}

// after returns the facts that hold once a pass has ended.
func after(f plan.Facts, attempt *Attempt, findings *Findings, now time.Time) plan.Facts {
	f.UnderWay = ""
	f.Failure = nil
	f.Last = plan.Pass{Reason: attempt.Reason, Ended: now}
	if findings.Whole {
		f.Last.Began = attempt.Began
	}
	f.Charge(findings.Cost)
	f.OnHub = findings.OnHub
	f.Compares = findings.Compares
	f.Stamped = !slices.ContainsFunc(findings.Stamps, func(s source.ChangeToken) bool { return s.ID == "" })
	f.Recheck = findings.Recheck
	f.ReconcileAt = findings.ReconcileAt
	return f
}

// Fail ends an attempt, or with nil the one under way, if any. wasted is what it has taken of the source in vain.
// It returns the unit's tables, or none if the attempt has ended already, and so is no news.
func (u *Unit) Fail(attempt *Attempt, failure *Failure, wasted source.Usage) (tables []catalog.Entry) {
	u.record(func(now time.Time) {
		if attempt != nil && attempt != u.attempt {
			return
		}
		u.facts.Last = plan.Pass{Reason: plan.Retry, Began: u.facts.Last.Began, Ended: now}
		if u.attempt != nil {
			u.facts.Last = plan.Pass{Reason: u.attempt.Reason, Began: u.attempt.Began, Ended: now}
		}
		row := plan.Failure{Permanent: failure.Permanent, Tries: 1, Wasted: wasted}
		if before := u.facts.Failure; before != nil {
			row.Tries += before.Tries
			row.WastedBefore = before.Wasted
		}
		u.facts.Failure = &row
		u.failure = failure
		u.endAttempt()
		tables = u.entries
	})
	return tables
}

// endAttempt needs the set's lock.
func (u *Unit) endAttempt() {
	u.attempt = nil
	u.facts.UnderWay = ""
}
