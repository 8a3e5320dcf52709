package scheduler

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

const (
	// A source rests this many times as long as a probe took, up to longestProbeRest.
	probeRest        = 100
	longestProbeRest = 10 * time.Second
	probeTimeout     = 30 * time.Second
	// watchPatience is how long a source that can wait for a change holds a probe. A quiet table's lag grows meanwhile.
	watchPatience = 5 * time.Second
)

// probed is a unit as a probe began.
type probed struct {
	*Unit
	last   plan.Pass
	stamps []source.ChangeToken
}

// Probe fetches the stamps of a source's watched tables in one query, and records which units have changed.
// It may be called as often as wanted, as it lets the source rest.
func (s *Set) Probe(ctx context.Context, sourceID string, prober source.Prober) {
	units, began, busy := s.beginProbe(sourceID)
	if len(units) == 0 {
		return
	}
	known := map[string]string{}
	for _, u := range units {
		for _, stamp := range u.stamps {
			stamp.AddTo(known)
		}
	}
	news, rest, err := ask(ctx, prober, known, busy)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.source(sourceID).nextProbe = began.Add(rest)
	for _, u := range units {
		switch {
		case u.facts.Last != u.last || !u.facts.Watched():
			// The answer may be older than a pass that has ended meanwhile.
		case err != nil:
			// So it is polled, and its own pass reports what is wrong.
			u.facts.Stamped = false
			u.Stir()
		case slices.ContainsFunc(u.stamps, func(was source.ChangeToken) bool { return !was.Holds(news.Values) }):
			u.facts.Changed = began
			u.Stir()
		default:
			u.facts.Unchanged = u.unchangedAt(news, began)
			u.noteCurrent()
		}
	}
}

// ask has a source wait for a change if it can. It must not while some unit is busy, as that will soon need a probe too.
func ask(ctx context.Context, prober source.Prober, known map[string]string, busy bool) (news source.News, rest time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if watcher, canWait := prober.(source.Watcher); canWait {
		patience := watchPatience
		if busy {
			patience = 0
		}
		news, err = watcher.Watch(ctx, known, patience)
		return news, 0, err
	}
	began := time.Now()
	news.Values, err = prober.Stamps(ctx, slices.Sorted(maps.Keys(known)))
	return news, min(probeRest*time.Since(began), longestProbeRest), err
}

// unchangedAt is the time before which a unit has every change, given that its stamps hold.
func (u probed) unchangedAt(news source.News, began time.Time) (at time.Time) {
	if news.CurrentAt == nil {
		return began
	}
	for _, stamp := range u.stamps {
		for _, id := range stamp.IDs() {
			at = source.Earliest(at, news.CurrentAt[id])
		}
	}
	return at
}

// beginProbe leaves out the units of which a probe could tell nothing new. busy says that some are in a pass, or await one.
func (s *Set) beginProbe(sourceID string) (units []probed, now time.Time, busy bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now = s.now()
	source := s.source(sourceID)
	if now.Before(source.nextProbe) {
		return nil, now, false
	}
	for _, u := range source.units {
		f := u.currentFacts()
		if f.UnderWay != "" || f.ChangeUnserved() {
			busy = true
		} else if f.Watched() && !f.Streaming() && u.awake(now) {
			units = append(units, probed{Unit: u, last: f.Last, stamps: u.stamps})
			source.nextProbe = plan.Never
		}
	}
	return units, now, busy
}
