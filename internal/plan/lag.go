package plan

import "time"

// A table's lag is the time since the latest moment before which the replica has every change. Three things show such a
// moment, and only a hub that goes back takes one back:
//
//   - A pass shows when it began. Over a hub, that is when the hub was current.
//   - A probe that finds the stamps as the last pass did shows the same of itself.
//   - The log shows how far it has been received and written.

// CurrentAt is the latest such moment that a probe or the log shows now, or zero.
func (f Facts) CurrentAt() time.Time {
	switch {
	case !f.settled():
		return time.Time{}
	case f.Streaming():
		return f.Log.CurrentAt
	case f.Unchanged.After(f.Last.Began):
		return f.Unchanged
	default:
		return time.Time{}
	}
}

// Lag takes the moment that is on a table's record, and the latest that CurrentAt has given for it.
func Lag(onRecord, shown, now time.Time) time.Duration {
	return max(now.Sub(later(onRecord, shown)), 0)
}
