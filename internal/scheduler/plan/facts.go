// Package plan decides what a unit does next, when, and why. A unit is the tables that commit together: a source's group,
// or one table that moves alone. The package reads no clock and does no I/O.
//
// facts.go has all that the decision rests on, and next.go the decision. group.go adds what only a group needs: how long
// it waits for a member, and which members a round leaves unread. budget.go and ration.go divide a source among its units,
// and bill.go foretells what a hosted source charges. lag.go says how current the same facts show a unit to be.
// discovery.go says when a source's tables are listed.
//
// A mirrored table is compared in full in each pass. A followed table is polled by a cursor column, and is compared only
// in a recheck, or in a reconcile, which also deletes. A unit learns of changes in one of three ways:
//
//   - It streams: the source's log names the changed rows. No interval or schedule applies then.
//   - It is watched: a probe of the source's counters, about once a second, tells which tables have changed. That is for a
//     unit with no interval or schedule, on a source that gives its tables change tokens.
//   - It is polled. In a group, a member with no time of its own counts as one of the default interval, and a member with
//     no change token has a watched group polled as well.
package plan

import (
	"cmp"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// Never is later than any time that comes.
var Never = time.Unix(1<<40, 0)

// Facts are all that is known of a unit. Events only record them.
type Facts struct {
	Timing Timing
	// Paused is set for a lone table that is. A paused member is outside its group.
	Paused bool
	// OnDemand is set where no server runs. Nothing is done unasked then.
	OnDemand bool

	// Each request is a time that only rises, so none is lost. A pass that begins after it serves it.
	//
	// Asked is the last sync or command, and Configured the last change to the unit's tables or their settings.
	Asked, Configured time.Time
	// ClockJumped is when the time of day last moved apart from the steady clock, as it does when it is set, and in a suspend.
	ClockJumped time.Time
	// Woken is when a read last ended the unit's sleep.
	Woken time.Time
	// Changed is when a probe found that a table may have changed at the source.
	Changed time.Time
	// FreshWanted is the last query with ?fresh=true. The log can serve that too, and CaughtUp is when it last did.
	FreshWanted, CaughtUp time.Time

	// AwakeUntil is when the unit will have gone unread for its sleepAfter, or Never.
	AwakeUntil time.Time

	// UnderWay is the reason for the pass that has begun and not ended, if there is one.
	UnderWay Reason
	// ResumeAt is set while a round under way waits: for a time, or with Never, for the workflows of its members.
	ResumeAt time.Time
	Last     Pass
	// Full is the last pass that has read every table and has trusted no probe.
	Full  FullPass
	Group Group
	// Failure is set from a failed pass until one succeeds.
	Failure *Failure

	// Cost is what the next pass will probably take of the source.
	Cost source.Usage
	// PeakTime is the most time that a recent pass has taken of the source.
	PeakTime time.Duration
	// OnHub is set for a lone table of a hub. Compares is set if it is followed, and yet every pass is a comparison.
	OnHub, Compares bool
	// Probed is set if a probe can tell whether some table has changed since the last pass, and Unprobed if some table has no such hint.
	Probed, Unprobed bool
	// Checks are those of the followed tables. Only a lone table has a Recheck.
	Checks LastChecks
	Log    Log
}

// Pass is the last one that has ended or failed.
type Pass struct {
	Reason Reason
	// Began is zero for a pass that was taken up half way, as that serves no request.
	Began, Ended time.Time
}

// FullPass is when a pass ended, and what reading every table takes of the source.
type FullPass struct {
	Ended time.Time
	Cost  source.Usage
}

// Failure is a row of failed passes.
type Failure struct {
	// Permanent is set if someone must act.
	Permanent bool
	// Disruptive is set for a member that has cost its group a round.
	Disruptive bool
	// Tries counts the failures since rows were last written.
	Tries int
	// Wasted and WastedBefore are what the last two have taken of the source in vain.
	Wasted, WastedBefore source.Usage
}

// LastChecks says when a followed table was last compared in full. Reconciled is when a comparison last deleted.
type LastChecks struct {
	Recheck    Recheck
	Reconciled time.Time
}

// Recheck is the last comparison of a whole followed table. It may go in slices, one with each pass.
type Recheck struct {
	Began    time.Time
	UnderWay bool
	Cost     source.Usage
}

// Log is how a unit stands with its source's log. The zero value is that of a unit which cannot use it.
type Log struct {
	// Subscribed is when the pass began from which on the log has named every changed key, or zero.
	Subscribed time.Time
	// Pending is set while the rows of some such keys are not read yet.
	Pending bool
	// CurrentAt is a time before which every change that the log names is in the replica.
	CurrentAt time.Time
	// Gap is set if the unit has lost its subscription, or could have one.
	Gap bool
	// RefusedBy names a table that the log cannot serve, and Obstacle says why the log is not in use.
	RefusedBy string
	Obstacle  error
}

// Join gives the Log of two tables together.
func (l Log) Join(other Log) Log {
	switch {
	case l.RefusedBy != "":
		return l
	case other.RefusedBy != "":
		return other
	case l.Subscribed.IsZero() || other.Subscribed.IsZero():
		return Log{Gap: l.Gap || other.Gap, Obstacle: cmp.Or(l.Obstacle, other.Obstacle)}
	default:
		return Log{Subscribed: later(l.Subscribed, other.Subscribed), Pending: l.Pending || other.Pending, CurrentAt: earlier(l.CurrentAt, other.CurrentAt)}
	}
}

// Charge records a pass's cost. Its time counts only up to twice that of a recent pass, since one alone may have only
// waited for a lock or a stalled link. So a table that has become costly gets one more pass before it is held back.
func (f *Facts) Charge(cost source.Usage) {
	f.Cost = cost
	f.Cost.Time = min(cost.Time, 2*f.PeakTime)
	f.PeakTime = max(cost.Time, f.PeakTime-f.PeakTime/10)
}

// Streaming reports whether the log brings the unit's changes.
func (f Facts) Streaming() bool {
	return f.settled() && !f.Log.Subscribed.IsZero() && !f.Last.Began.Before(f.Log.Subscribed)
}

// Watched reports whether probes tell when the unit needs a pass.
func (f Facts) Watched() bool {
	return f.settled() && f.Probed && f.Timing.Interval == 0 && len(f.Timing.Schedules) == 0
}

// longPause is how far apart two polls must be for the source to be left alone between them.
const longPause = time.Minute

// Frequent reports whether the config leaves a unit no long pause.
func (t Timing) Frequent() bool { return t.Untimed || t.Interval > 0 && t.Interval <= longPause }

// Silent reports whether a unit lies between two polls that are so far apart that its source is to be left alone.
// What else needs the source has its turn during a pass, and just after.
func (f Facts) Silent(next Step, now time.Time) bool {
	const justAfter = 3 * time.Second
	polled := f.settled() && !f.Watched() && !f.Streaming()
	return polled && !next.Due(now) && now.Sub(f.Last.Ended) > justAfter && next.At.Sub(f.Last.Ended) > longPause
}

// ChangeUnserved reports whether a probe has found a change that no pass has read yet.
func (f Facts) ChangeUnserved() bool { return f.unserved(f.Changed) }

// Waking reports whether the unit is yet to catch up after its sleep.
func (f Facts) Waking() bool { return f.unserved(f.Woken) }

// settled reports whether the last pass has succeeded, and was over the tables as they are configured now.
func (f Facts) settled() bool { return f.Failure == nil && f.Last.Began.After(f.Configured) }

func (f Facts) unserved(request time.Time) bool { return request.After(f.Last.Began) }

func (f Facts) freshWanted() bool {
	return f.unserved(f.FreshWanted) && f.FreshWanted.After(f.CaughtUp)
}
