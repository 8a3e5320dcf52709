package scheduler

import (
	"fmt"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

// A member goes round three states:
//
//	inside    Rounds read it. Whatever goes wrong with it there has it leave.
//	apart     Its own unit runs a pass with no snapshot, whose pages are held. A failure of that pass is the member's own.
//	joining   The pass has succeeded, and the next round shows the member again.
//
// The group waits for a member that is apart for as long as plan.Absence says, and then goes on without it.
// All in this file needs the scheduler's lock.

// membership is how a table stands with its group.
type membership struct {
	// apart is set while the table's own unit runs it, and alone while readers see that unit's passes.
	apart, alone bool
	joining      bool
	// shown is set unless the table has no copy, or a round has been shown without it.
	shown bool
	// held is set from when its workflow has written pages until a round shows them.
	held bool
	// setbacks counts how often it has left since it was last shown. invalidated is set if a migration was the cause.
	setbacks    int
	invalidated bool
	// cost is the source's time for reading it in a round. catchUp is what its own pass has taken, until a round shows it.
	cost    time.Duration
	catchUp source.Usage
}

// isCurrent reports whether readers see what the table's unit last brought.
func (m membership) isCurrent() bool { return m.alone || !m.apart && !m.joining }

// rounds is what a group keeps from one round to the next.
type rounds struct {
	// waitingSince is when the group began to wait for a member. It is zero again once a round is shown.
	waitingSince time.Time
	// holder is a consistent member that is paused or fails.
	holder *table
	// repeats counts the rounds in a row that were dropped with no member at fault.
	repeats int
}

func (u *unit) defineGroup(c *config.Config, now time.Time) {
	u.interrupt()
	u.tables = slices.DeleteFunc(slices.Clone(u.source.tables), func(t *table) bool { return t.group != u })
	u.facts.Configured = now
	var definitions []config.Table
	for _, t := range u.tables {
		definitions = append(definitions, t.entry.Own)
	}
	if len(definitions) > 0 {
		u.facts.Timing = plan.TimingOf(c, definitions)
	}
	// A member that holds the group is tried again as often as the group would run.
	for _, t := range u.tables {
		if own, shared := &t.own.facts.Timing, u.facts.Timing; t.entry.Definition.IsConsistent() {
			own.Interval, own.Schedules, own.Untimed = shared.Interval, shared.Schedules, shared.Untimed
		}
	}
	u.noteReaders()
	u.refresh()
	u.announce()
}

func (t *table) absence() plan.Absence {
	return plan.Absence{
		Consistent:  t.entry.Definition.IsConsistent() && (t.shown || !t.entry.Optional),
		NeedsPerson: t.entry.Paused || t.own.failure != nil && t.own.failure.Permanent || t.own.facts.UnderWay == "" && t.own.facts.Failure == nil,
		Shown:       t.shown,
	}
}

func (u *unit) refreshGroup() {
	f := &u.facts
	holder := u.holder
	u.holder = nil
	f.Group.HeldUntil = time.Time{}
	f.Group.Joining = plan.NoneJoins
	f.Probed, f.Unprobed = false, false
	f.Checks.Reconciled = plan.Never
	anyShown := slices.ContainsFunc(u.tables, func(t *table) bool { return t.shown && !t.alone })
	var inside *table
	catchingUp := false
	for _, t := range u.tables {
		switch {
		case t.alone:
		case t.apart:
			absence := t.absence()
			if until := absence.HoldsUntil(u.waitingSince, anyShown); until.After(f.Group.HeldUntil) {
				f.Group.HeldUntil = until
			}
			if absence.Consistent && u.holder == nil && (t.entry.Paused || t.own.failure != nil) {
				u.holder = t
			}
			catchingUp = catchingUp || t.own.facts.UnderWay != "" && t.own.facts.Failure == nil
		default:
			if inside == nil || t == u.leader {
				inside = t
			}
			u.noteInside(t)
		}
	}
	if catchingUp {
		f.Group.Joining = min(f.Group.Joining, plan.JoinsLater)
	}
	if u.leader = inside; inside == nil {
		f.Group.HeldUntil = plan.Never
		f.Failure, u.failure = nil, nil
	}
	if u.holder != nil || holder != nil {
		u.announce()
	}
}

// noteInside adds a member's facts to the group's.
func (u *unit) noteInside(t *table) {
	f := &u.facts
	switch {
	case t.joining && (t.own.facts.Failure == nil || t.wants()):
		f.Group.Joining = plan.JoinsNow
	case t.joining:
		f.Group.Joining = max(f.Group.Joining, plan.JoinsLater)
	case t.token.ID == "":
		f.Unprobed = true
	default:
		f.Probed = true
	}
	// The group's period is the shortest of any member, so a longer one counts from a later time.
	if own := t.own.facts; own.Timing.Reconcile > 0 {
		f.Checks.Reconciled = source.Earliest(f.Checks.Reconciled, own.Checks.Reconciled.Add(own.Timing.Reconcile-f.Timing.Reconcile))
	}
}

// leave hands a member to its own unit. The caller must refresh the group.
func (t *table) leave() {
	t.apart = true
	t.joining = false
	t.token = source.ChangeToken{}
	t.own.facts.Asked = t.wanted
	t.own.noteReaders()
	t.own.refresh()
}

// join takes a member back that has caught up.
func (t *table) join(now time.Time) {
	u := t.group
	t.apart, t.alone = false, false
	t.joining, t.held = true, true
	// A member that keeps failing must not keep the others waiting.
	if !u.waitingSince.IsZero() && (t.own.facts.Failure == nil || u.leader == nil) {
		u.waitingSince = now
	}
	// Its workflow is at work anyway.
	if u.attempt == nil && (u.leader == nil || !u.leader.busy()) {
		u.leader = t
	}
	u.refresh()
}

var errPaused = source.Permanent("resume it, or take it out with remove", "it is paused")

// holdingFailure is a consistent member's failure, as the other members report it.
func (t *table) holdingFailure(now time.Time) *Failure {
	failure := Failure{Cause: errPaused, Permanent: true, Since: now, Tried: now}
	if !t.entry.Paused {
		failure = *t.own.failure
	}
	failure.Cause = fmt.Errorf("the consistent group stands still for %q: %w", t.entry.Name, failure.Cause)
	return &failure
}
