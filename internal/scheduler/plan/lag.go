package plan

import "time"

// A table's lag is the time since the latest moment before which the replica has every change. Three things show such a
// moment, and only a hub that goes back takes one back:
//
//   - A pass shows when it began. Over a hub, that is when the hub was current.
//   - A probe that finds the change token as the last pass did shows the same of itself.
//   - The log shows how far it has been received and written.
//
// All three assume that the clock has not jumped since. After a jump, only the record counts until the next pass.

// CurrentAt is the latest such moment that a probe or the log shows now, or zero. unchanged is when a probe last
// found the table unchanged. Over a hub, that is when the hub was current then.
func (f Facts) CurrentAt(unchanged time.Time) time.Time {
	switch {
	case !f.settled() || f.unserved(f.ClockJumped):
		return time.Time{}
	case f.Streaming():
		return f.Log.CurrentAt
	case unchanged.After(f.Last.Began):
		return unchanged
	default:
		return time.Time{}
	}
}

// Lag takes the moment that is on a table's record, and the latest that CurrentAt has given for it. A moment in the
// future was recorded by a clock that has been set back since, by at least that much, and so proves no small lag.
func Lag(onRecord, shown, now time.Time) time.Duration {
	if shown.IsZero() || onRecord.After(shown) && !onRecord.After(now) {
		return now.Sub(onRecord).Abs()
	}
	return max(now.Sub(shown), 0)
}
