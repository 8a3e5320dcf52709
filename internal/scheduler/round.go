package scheduler

import (
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

// round is the part of an Attempt that only a group has. The workflow of the group's leader advances a round, and
// each member that has rows to move does that in its own workflow.
type round struct {
	trustsProbes bool
	// moving holds the members whose workflows have yet to write their last page, and moved counts all that ever were so.
	moving map[*table]bool
	moved  int
	// left holds the members that have left the round.
	left map[*table]bool
	// advancing is the call that is advancing the round, if any.
	advancing *Call
	// resumeAt is when the round goes on, once it waits for a probe.
	resumeAt time.Time
}

// pace tells the planner when the leader is next needed. It needs the scheduler's lock.
func (a *Attempt) pace() {
	if a.unit.attempt != a {
		return
	}
	a.unit.facts.ResumeAt = a.resumeAt
	if a.advancing != nil || len(a.moving) > 0 {
		a.unit.facts.ResumeAt = plan.Never
	}
}

// Role is a member's part in a round.
type Role int

// The roles.
const (
	// Outside is for a member that has left the round.
	Outside Role = iota
	// Compared members are read, and get a pass on record.
	Compared
	// Quiet members are read too. A probe has found them unchanged, so they get a pass on record only if they differ.
	Quiet
	// Unread members count as unchanged, once a later probe agrees.
	Unread
)

// Part is what a round does with one member.
type Part struct {
	Role Role
	// Token is the member's as it was last read.
	Token source.ChangeToken
	// Cost is the source's time for reading the member, or 0 if that is not known.
	Cost time.Duration
	// Invalidated is set if a migration of the member has cost it a round.
	Invalidated bool
}

// Assign gives each of Members its part, by a probe that has just been made.
func (a *Attempt) Assign(news source.News) []Part {
	parts := make([]Part, len(a.Members))
	a.record(func(u *unit, now time.Time) {
		var quiet []plan.Quiet
		var places []int
		for i, m := range a.Members {
			t := m.table
			if t.apart {
				continue
			}
			parts[i] = Part{Role: Compared, Token: t.token, Cost: t.cost, Invalidated: t.invalidated}
			if t.token.ID != "" && !t.token.Holds(news.Values) {
				t.noteChanged(a.Began)
			}
			if a.trustsProbes && t.token.ID != "" && !t.changed && !m.Definition.IsConsistent() {
				parts[i].Role = Quiet
				quiet = append(quiet, plan.Quiet{Cost: t.cost, For: now.Sub(t.changedAt)})
				places = append(places, i)
			}
		}
		if !slices.ContainsFunc(parts, func(p Part) bool { return p.Role == Compared }) {
			return
		}
		for i, unread := range plan.LeaveUnread(quiet, news.Delay, u.facts, u.source.budget(now)) {
			if unread {
				parts[places[i]].Role = Unread
			}
		}
	})
	return parts
}

// Has reports whether a member is still in the round.
func (a *Attempt) Has(m Member) (has bool) {
	a.unit.scheduler.mu.Lock()
	defer a.unit.scheduler.mu.Unlock()
	return !a.left[m.table]
}

// IsMoving reports whether the round waits for a member's workflow.
func (a *Attempt) IsMoving(m Member) bool {
	a.unit.scheduler.mu.Lock()
	defer a.unit.scheduler.mu.Unlock()
	return a.moving[m.table]
}

// Move has the workflows of some members pull. The round goes on once each has called Moved.
func (a *Attempt) Move(members []Member) {
	a.record(func(*unit, time.Time) {
		for _, m := range members {
			a.moving[m.table] = true
		}
		a.moved += len(members)
		a.pace()
	})
}

// Moved records that a member's last page is committed. The last such member takes the lead, as its workflow is at work anyway.
func (a *Attempt) Moved(m Member) {
	a.record(func(u *unit, _ time.Time) {
		delete(a.moving, m.table)
		m.table.held = true
		if len(a.moving) == 0 {
			u.leader = m.table
		}
		a.pace()
	})
}

// ResumeAt has the round wait for a probe until some time. It drops a round that has since been asked to trust none.
func (a *Attempt) ResumeAt(at time.Time, cost source.Usage) {
	a.record(func(u *unit, now time.Time) {
		a.resumeAt = at
		a.pace()
		if !plan.TrustsProbes(u.currentFacts(), u.source.budget(now), now) {
			a.drop(cost, now)
		}
	})
}

// Show ends a round that readers now see. found has the members that it has read, by name. cost is what it has taken
// of the source. With unfinished, the round serves no request, and another follows at once.
func (a *Attempt) Show(found map[string]Findings, cost source.Usage, unfinished bool) {
	a.record(func(u *unit, now time.Time) {
		for _, t := range u.tables {
			t.shown = false
		}
		whole := source.Usage{}
		for _, m := range a.Members {
			t := m.table
			if a.left[t] {
				continue
			}
			t.shown, t.joining, t.held = true, false, false
			if findings, read := found[m.Name]; read {
				t.notePass(findings)
				t.cost = findings.Cost.Time
			}
			if !a.trustsProbes && !unfinished {
				t.passedAt = a.Began
			}
			whole.Time += t.cost
		}
		if !a.trustsProbes {
			u.facts.Full.Ended = now
		}
		if unfinished {
			u.facts.Asked = now
		}
		u.facts.Full.Cost = whole
		u.facts.ChargeRound(cost, u.source.budget(now), a.Began)
		u.facts.Group.Moved = a.moved
		u.facts.Group.Misses = 0
		u.rounds = rounds{holder: u.holder}
		if probing := u.source.nextProbe.Equal(plan.Never); !probing {
			u.source.nextProbe = now
		}
		u.succeed(a.Began, now)
	})
}

// Miss drops a round because members that it has left unread have changed.
func (a *Attempt) Miss(changed []Member, wasted source.Usage) {
	a.record(func(u *unit, now time.Time) {
		for _, m := range changed {
			m.table.noteChanged(now)
		}
		u.facts.Group.Misses++
		a.drop(wasted, now)
	})
}

// Repeat drops a round with no member at fault, unless that has happened too often in a row.
func (a *Attempt) Repeat(wasted source.Usage) (tolerated bool) {
	tolerated = true
	a.record(func(u *unit, now time.Time) {
		u.repeats++
		if tolerated = u.repeats <= plan.Tolerated; tolerated {
			a.drop(wasted, now)
		}
	})
	return tolerated
}

// drop leaves the cause of the round unserved, so another follows. It needs the scheduler's lock.
func (a *Attempt) drop(wasted source.Usage, now time.Time) {
	u := a.unit
	u.facts.ChargeRound(wasted, u.source.budget(now), a.Began)
	u.endAttempt()
}

// Verdict is what becomes of a member that leaves a round.
type Verdict int

// The verdicts.
const (
	// CatchesUp leaves it to the member's own pass to succeed or fail, unless the member has left too often.
	CatchesUp Verdict = iota
	// Invalidated is CatchesUp for a member that a migration has changed under the snapshot.
	Invalidated
	// Fails is for an error that the member's own pass would not meet.
	Fails
	// MovesAlone is for a member that cannot be read with the others.
	MovesAlone
)

// Fault is why a member leaves a round.
type Fault struct {
	Member    Member
	Verdict   Verdict
	Cause     error
	Permanent bool
}

// Exclude takes members out of the round. That goes on without them, unless the group waits for one, or the snapshot is lost.
// It returns the faults that now count as failures.
func (a *Attempt) Exclude(faults []Fault, snapshotLost bool, wasted source.Usage) (failed []Failed) {
	a.record(func(u *unit, now time.Time) {
		for _, fault := range faults {
			t := fault.Member.table
			if a.left[t] {
				continue
			}
			a.left[t] = true
			delete(a.moving, t)
			t.alone = fault.Verdict == MovesAlone
			t.invalidated = t.invalidated || fault.Verdict == Invalidated
			t.setbacks++
			t.leave()
			if u.waitingSince.IsZero() {
				u.waitingSince = now
			}
			switch {
			case fault.Verdict == Fails || !t.alone && t.setbacks > plan.Tolerated:
				failure := Failure{Cause: fault.Cause, Permanent: fault.Permanent, Tried: a.Began}
				failed = append(failed, t.own.fail(failure, plan.Failure{Disruptive: snapshotLost, Wasted: wasted.Plus(t.catchUp)}, a.Reason, now))
			case !u.facts.OnDemand || t.wants() || !t.alone && (t.shown || t.absence().Consistent):
				t.own.facts.UnderWay = a.Reason
			}
		}
		u.refresh()
		if snapshotLost || len(a.left) == len(a.Members) || u.facts.Group.HeldUntil.After(now) {
			a.drop(wasted, now)
		}
		a.pace()
	})
	return failed
}
