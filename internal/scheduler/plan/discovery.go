package plan

import "time"

const (
	discoverEvery       = time.Minute
	costlyDiscoverEvery = time.Hour
	// longestDiscoveryRetry bounds the wait for a source of whose tables nothing is known yet.
	longestDiscoveryRetry = 6 * time.Second
	// A look for absent tables comes every absentEvery. The source also rests absentRest times as long as the last look took.
	absentEvery = 5 * time.Second
	absentRest  = 30
)

// Discovery holds the facts that decide when the sources' tables are listed.
type Discovery struct {
	// Ended is when the last listing did. Incomplete counts the listings in a row that have left a pattern or a rule unresolved.
	Ended      time.Time
	Incomplete int
	// Reconfigured is set if the config is newer than the last listing, and Unvalidated while a rule waits for one.
	Reconfigured, Unvalidated bool
	// Resting is set if every source is to be left alone. Woken is set if one that the last listing has left alone is now at work.
	Resting, Woken bool
	// Costly is set if a source bills much for a listing.
	Costly bool
}

// Next is when to list the tables.
func (d Discovery) Next() time.Time {
	switch {
	case d.Resting:
		return Never
	case d.Reconfigured || d.Woken || d.Unvalidated && d.Incomplete == 0:
		return time.Time{}
	case d.Incomplete > 0:
		return d.Ended.Add(min(time.Duration(d.Incomplete)*time.Second, longestDiscoveryRetry))
	case d.Costly:
		return d.Ended.Add(costlyDiscoverEvery)
	default:
		return d.Ended.Add(discoverEvery)
	}
}

// AbsentWait is the time between two looks for the tables that a source has dropped, or renamed away for a moment.
func AbsentWait(lastTook time.Duration) time.Duration {
	return min(max(absentEvery, absentRest*lastTook), discoverEvery)
}
