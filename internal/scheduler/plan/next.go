package plan

import (
	"cmp"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
)

// Step is what a unit does next: a pass, unless Apply is set.
type Step struct {
	// At may have passed. It is Never for a reason not to run.
	At     time.Time
	Reason Reason
	// Apply says to read only the rows whose keys the log has named.
	Apply bool
}

// Due reports whether it is time for the step.
func (s Step) Due(now time.Time) bool { return !s.At.After(now) }

// Next is the one decision of what a unit does, when, and why. The first case that holds wins.
func Next(f Facts, b Budget, now time.Time) Step {
	regular := earliest(f.duties(b, now), b)
	switch {
	case f.Paused:
		return Step{At: Never, Reason: Paused}
	case f.UnderWay != "":
		return Step{At: later(now, f.ResumeAt), Reason: f.UnderWay}
	case f.Group.HeldUntil.After(now):
		return Step{At: f.Group.HeldUntil, Reason: Held}
	case f.unserved(f.Asked):
		return Step{At: now, Reason: Asked}
	case f.OnDemand && f.Failure == nil && !f.freshWanted() && f.Group.Joining == NoneJoins:
		return Step{At: Never, Reason: Unasked}
	case f.Last.Ended.IsZero():
		return Step{At: now, Reason: Start}
	case f.Last.Began.IsZero():
		return Step{At: now, Reason: f.Last.Reason}
	case f.unserved(f.Configured):
		return Step{At: now, Reason: Configured}
	case f.Group.Joining == JoinsNow && f.Failure == nil:
		return Step{At: now, Reason: Joined}
	case f.Waking():
		return Step{At: now, Reason: Woken}
	case f.sleeps(regular, now):
		return Step{At: Never, Reason: Asleep}
	case f.unserved(f.ClockJumped):
		return Step{At: now, Reason: Clock}
	case regular.Due(now):
		return regular
	case f.Streaming() && f.freshWanted():
		return Step{At: now, Reason: Fresh, Apply: true}
	case f.Streaming() && f.Log.Pending:
		return Step{At: now, Reason: Logged, Apply: true}
	default:
		return regular
	}
}

// sleeps holds for an unread unit from when it would next ask the source anything. One that fails stays awake.
func (f Facts) sleeps(regular Step, now time.Time) bool {
	unread := !now.Before(f.AwakeUntil) && !f.freshWanted()
	return unread && f.Failure == nil && (f.Watched() || f.Streaming() || regular.Due(now))
}

// A duty is a reason to run that recurs. It falls due at its own time, or later if the budget says so.
//
// For example, a change has its own time 2 s after the last pass began. If that pass took 1 s of a source that has no
// other unit, the budget wants 10 s from one start to the next. So the unit runs 9 s after the pass has ended.
type duty struct {
	reason Reason
	// at is its own time. Zero is at once. With Never, it only keeps its share of the budget.
	at time.Time
	// every is how often it would recur. With 0, it has no share of its own.
	every time.Duration
	// cost is what it takes of the source. paced is the part of that which the budget may hold it back for.
	cost, paced source.Usage
	// since is from when the budget's wait counts.
	since time.Time
	// rides is set for one that brings no pass about, and waits for the next.
	rides bool
}

func (d duty) due(b Budget) time.Time { return later(d.at, d.since.Add(b.period(d.paced))) }

func earliest(duties []duty, b Budget) Step {
	first := Step{At: Never}
	for _, d := range duties {
		if at := d.due(b); !d.rides && at.Before(first.At) {
			first = Step{At: at, Reason: d.reason}
		}
	}
	return first
}

// duties lists those that a unit has now.
//
//	a unit that            has                                 and if it is followed
//	fails                  retries
//	is watched or streams  changes, and a fallback comparison  rechecks, which bring passes about
//	is polled              polls                               rechecks, which ride on the polls
func (f Facts) duties(b Budget, now time.Time) (all []duty) {
	switch {
	case f.Failure != nil:
		all = f.retries(b)
	case f.Streaming() || f.Watched():
		all = []duty{f.change(b, now), f.comparison()}
		if f.Unprobed && !f.Streaming() {
			all = append(all, f.polls(b, f.passCost())...)
		}
		for _, d := range f.rechecks() {
			// The log has its turn between two slices.
			d.at = later(d.at, f.Last.Ended.Add(leastSpacing))
			all = append(all, d)
		}
	default:
		all = append(f.polls(b, f.passCost()), f.change(b, now))
		for _, d := range f.rechecks() {
			d.rides = true
			all = append(all, d)
		}
	}
	if f.freshWanted() && !f.Streaming() {
		all = append(all, f.freshRead())
	}
	return all
}

// passCost leaves out the time of a followed table's poll, which reads little and is wanted often.
func (f Facts) passCost() source.Usage {
	if f.Timing.Followed && !f.Compares {
		return withoutTime(f.Cost)
	}
	return f.Cost
}

// passAfter is a duty to make a pass some time after the last has ended, as the budget allows.
func (f Facts) passAfter(reason Reason, wait time.Duration, cost source.Usage) duty {
	d := dutyAfter(f.Last.Ended, reason, wait, cost)
	if f.Failure == nil && !f.Group.RestFrom.IsZero() {
		d.since = f.Group.RestFrom
	}
	return d
}

func dutyAfter(ended time.Time, reason Reason, wait time.Duration, cost source.Usage) duty {
	return duty{reason: reason, at: ended.Add(wait), every: wait + cost.Time, cost: cost, paced: cost, since: ended.Add(-cost.Time)}
}

// quickPass is the source's time under which a pass keeps an interval that the config sets for all tables.
const quickPass = 50 * time.Millisecond

// polls are the passes of a unit that nothing tells of changes. What the config sets, no bill holds back.
func (f Facts) polls(b Budget, cost source.Usage) (all []duty) {
	if f.Timing.Untimed {
		all = append(all, f.passAfter(Interval, max(config.DefaultInterval, b.tariff.Interval), cost))
	}
	if f.Timing.Interval > 0 {
		d := f.passAfter(Interval, f.Timing.Interval, cost)
		d.paced = source.Usage{}
		if !f.Timing.FirmInterval && cost.Time >= quickPass {
			d.paced.Time = cost.Time
		}
		all = append(all, d)
	}
	// A time that comes during a pass is kept, unless the schedule has caused that pass.
	served := f.Last.Began
	if f.Last.Reason == Scheduled || f.Failure != nil {
		served = f.Last.Ended
	}
	for _, s := range f.Timing.Schedules {
		all = append(all, duty{reason: Scheduled, at: s.after(served), every: s.mean, cost: cost})
	}
	return all
}

// change is the pass that follows a change that a probe has found, that closes a gap in the log, or that a member joins.
func (f Facts) change(b Budget, now time.Time) duty {
	d := f.passAfter(Changed, 0, f.passCost())
	d.at = f.Last.Began.Add(b.spacing)
	d.every = b.spacing
	switch {
	case f.ChangeUnserved():
		return d
	case f.Log.Gap:
		d.reason = Gap
		return d
	case f.Group.Joining != NoneJoins:
		d.reason = Joined
		return d
	case f.Last.Reason == Changed || f.Last.Reason == Gap:
		// It will probably want another, so it keeps its share meanwhile, and less of it as time goes by.
		d.at = Never
		d.every = max(d.every, now.Sub(f.Last.Began))
		return d
	default:
		return duty{at: Never}
	}
}

// comparison is the fallback for probes and the log, which are only hints. A followed table has its rechecks for that.
// Where nothing else sets a time, it comes daily.
func (f Facts) comparison() duty {
	if f.Timing.Followed {
		return f.passAfter(Rechecked, day, f.passCost())
	}
	d := dutyAfter(f.Full.Ended, Rechecked, cmp.Or(f.Timing.Recheck-f.Timing.Early, day), f.Full.Cost)
	if f.Timing.Recheck > 0 {
		d.paced = f.pacedRecheck(f.Full.Cost)
	}
	return d
}

// rechecks are the comparisons of followed tables.
func (f Facts) rechecks() (all []duty) {
	last := f.Checks.Recheck
	if every := f.Timing.Reconcile; every > 0 {
		all = append(all, duty{reason: Reconciled, at: f.Checks.Reconciled.Add(every), every: every, cost: last.Cost})
	}
	if !f.Timing.Followed || f.Timing.Recheck == 0 {
		return all
	}
	d := duty{reason: Rechecked, every: f.Timing.Recheck, cost: last.Cost, since: last.Began}
	d.at = last.Began.Add(f.Timing.Recheck - f.Timing.Early)
	d.paced = f.pacedRecheck(last.Cost)
	all = append(all, d)
	switch {
	case last.UnderWay:
		all = append(all, duty{reason: Rechecked})
	case last.Began.Before(f.Log.Subscribed):
		// Nothing else brings the updates that the log would have named before then.
		all = append(all, duty{reason: Rechecked, every: leastSpacing, paced: last.Cost, since: last.Began})
	}
	return all
}

func (f Facts) pacedRecheck(cost source.Usage) source.Usage {
	switch {
	case f.Timing.FirmRecheck:
		return source.Usage{}
	case f.Timing.RecheckSet:
		return source.Usage{Time: cost.Time}
	default:
		return cost
	}
}

// Checks are what a followed table's pass includes, beside its poll.
type Checks struct {
	// Recheck begins a recheck, or goes on with the one under way. Without it, that one is given up.
	Recheck bool
	// Unsliced has the recheck finish in this pass. That is for a table whose polls are too rare for slices, or are paced by
	// a bill, in which a slice would count as the cost of a poll.
	Unsliced bool
	// Reconcile has the pass delete what the source has deleted.
	Reconcile bool
}

// ChecksDue returns those of a pass that begins now. f is of the one table.
func ChecksDue(f Facts, b Budget, now time.Time) Checks {
	t := f.Timing
	checks := Checks{Unsliced: f.OnDemand || len(t.Schedules) > 0 || t.Interval >= time.Minute || t.Untimed && b.billed()}
	for _, d := range f.rechecks() {
		due := !d.due(b).After(now)
		checks.Recheck = checks.Recheck || due && d.reason == Rechecked
		checks.Reconcile = checks.Reconcile || due && d.reason == Reconciled
	}
	return checks
}

const (
	firstBackoff   = 250 * time.Millisecond
	longestBackoff = 8 * time.Second
	// A member that costs its group rounds waits disruptiveBackoff times as long, so that the others get theirs.
	disruptiveBackoff = 32
)

// retries follow a permanent failure as polls would, and any other after a backoff. They are charged what the last two
// failures have both wasted, since one alone may have only waited for a source that hung.
func (f Facts) retries(b Budget) []duty {
	last, before := f.Failure.Wasted, f.Failure.WastedBefore
	cost := source.Usage{Time: min(last.Time, before.Time), Rows: min(last.Rows, before.Rows), Statements: min(last.Statements, before.Statements)}
	if f.OnDemand {
		cost = source.Usage{}
	}
	if !f.Failure.Permanent {
		backoff := min(firstBackoff<<min(max(f.Failure.Tries-1, 0), 10), longestBackoff)
		if f.Failure.Disruptive {
			backoff *= disruptiveBackoff
		}
		// A source that is away bills nothing for the statements that were tried.
		cost.Statements = 0
		return []duty{f.passAfter(Retry, backoff, cost)}
	}
	all := f.polls(b, cost)
	for i := range all {
		all[i].reason = Retry
	}
	return all
}

// freshRead rests as long as the last pass for such reads took, within bounds. Readers that come meanwhile share a pass.
func (f Facts) freshRead() duty {
	d := duty{reason: Fresh, at: f.Last.Ended}
	if f.Last.Reason == Fresh {
		d.at = d.at.Add(min(max(f.Last.Ended.Sub(f.Last.Began), 100*time.Millisecond), 5*time.Second))
	}
	return d
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}

func withoutTime(u source.Usage) source.Usage {
	u.Time = 0
	return u
}
