package plan

import (
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// Group holds the facts that only a group has. The zero value is that of a lone table.
type Group struct {
	// HeldUntil is how long no round begins, since a member is outside the rounds. It is Never if no member is inside.
	HeldUntil time.Time
	Joining   Joining
	// RestFrom is from when the budget's wait for the next round counts.
	RestFrom time.Time
	// Moved counts the members that had rows to move in the last round.
	Moved int
	// Misses counts the rounds in a row that were dropped because a member that was left unread had changed.
	Misses int
}

// Joining says whether some member has caught up, and waits for a round to show it.
type Joining int

// The kinds of Joining.
const (
	NoneJoins Joining = iota
	// JoinsLater waits for the budget. It is for a member that has failed, and while others are still catching up.
	JoinsLater
	JoinsNow
)

const (
	// Patience is how long a group waits for a member that is locked, fails, or is being copied again. The wait starts
	// anew with each member that catches up.
	Patience = 10 * time.Second
	// Tolerated is how often in a row a round may be repeated, or a member sent to catch up, before that counts as a failure.
	Tolerated = 3
)

// Absence describes a member that is outside its group's rounds for now.
type Absence struct {
	// Consistent is set if the member has consistent: true, and is not one that nothing is to wait for.
	Consistent bool
	// NeedsPerson is set if the member is paused, or has a permanent failure.
	NeedsPerson bool
	// Shown is set if readers see the member as of the group's instant, so that a round without it would tear the two apart.
	Shown bool
}

// HoldsUntil is how long the member keeps its group from a round. since is when the group began to wait.
// Before a group has shown anything, it also waits for first copies, so that a few rounds serve them all.
func (a Absence) HoldsUntil(since time.Time, groupShown bool) time.Time {
	switch {
	case a.Consistent:
		return Never
	case a.NeedsPerson || groupShown && !a.Shown:
		return time.Time{}
	default:
		return since.Add(Patience)
	}
}

// ChargeRound records what a round that began at some time has taken of the source. Rounds differ in cost, so a group
// may save up for one that reads every member.
func (f *Facts) ChargeRound(cost source.Usage, b Budget, began time.Time) {
	allowed := f.Group.RestFrom.Add(b.period(f.Cost))
	f.Group.RestFrom = later(earlier(allowed, began), began.Add(-b.period(f.Full.Cost)))
	f.Charge(cost)
}

// TrustsProbes reports whether a round that begins now may take a probe's word for a member.
func TrustsProbes(f Facts, b Budget, now time.Time) bool {
	requested := f.OnDemand || f.unserved(f.Asked) || f.unserved(f.ClockJumped) || f.Waking() || f.freshWanted()
	return f.Watched() && !requested && f.comparison().due(b).After(now)
}

// Quiet describes a member that a probe has found unchanged since it was last read.
type Quiet struct {
	// Cost is the source's time for reading the member, and For how long no probe has found it changed.
	Cost, For time.Duration
}

// LeaveUnread chooses the quiet members that a round does not read. The round then waits for a probe that has heard of
// every commit before its snapshot, which takes delay. That is 0 on a source that gives no such probe.
//
// Reading a member delays the next round by what the budget asks for its cost. Leaving it unread risks this round and its
// wait, with a chance of about delay/For. A member is left unread if that is the lesser loss, and if all such members
// together save more than the wait. Each miss doubles the risk, so that in the end every member is read.
func LeaveUnread(quiet []Quiet, delay time.Duration, f Facts, b Budget) []bool {
	unread := make([]bool, len(quiet))
	risk := delay.Seconds() * delay.Seconds() * float64(int64(2)<<min(f.Group.Misses, 60))
	var saved time.Duration
	for i, member := range quiet {
		rest := b.period(source.Usage{Time: member.Cost})
		if unread[i] = rest.Seconds()*member.For.Seconds() > risk; unread[i] {
			saved += rest
		}
	}
	if delay == 0 || saved <= delay {
		clear(unread)
	}
	return unread
}

// ScanTime estimates the source's time for comparing a table that has not been timed. versioned says that the source
// hashes row versions instead of values.
func ScanTime(rows int64, versioned bool) time.Duration {
	if versioned {
		return time.Duration(rows) * 250 * time.Nanosecond
	}
	return time.Duration(rows) * 2 * time.Microsecond
}

// SlowMemberWarning is not empty if one member makes its group's rounds slow. cost is the time for reading that member,
// and whole the time for reading all members.
func SlowMemberWarning(cost, whole time.Duration, members int) string {
	if members < 2 || cost < time.Second || cost < whole/4 {
		return ""
	}
	return fmt.Sprintf("it makes its group's rounds slow: comparing it takes the source about %.0f s, so the other tables can wait %.0f s for a change; "+
		"set consistent: false or a cursorColumn on it, so that it moves alone", cost.Seconds(), cost.Seconds()/timeBudget)
}
