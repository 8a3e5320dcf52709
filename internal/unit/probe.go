package unit

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

const (
	// A source rests this many times as long as a probe took, up to longestProbeRest.
	probeRest        = 100
	longestProbeRest = 10 * time.Second
	probeTimeout     = 30 * time.Second
)

// probed is a unit as a probe began.
type probed struct {
	*Unit
	last   plan.Pass
	stamps []source.Stamp
}

// Probe fetches the stamps of a source's watched tables in one query, and records which units have changed.
// It may be called as often as wanted, as it lets the source rest.
func (s *Set) Probe(ctx context.Context, sourceID string, stamper source.Stamper) {
	units, began := s.beginProbe(sourceID)
	if len(units) == 0 {
		return
	}
	ids := map[string]bool{}
	for _, u := range units {
		for _, stamp := range u.stamps {
			for _, id := range stamp.IDs() {
				ids[id] = true
			}
		}
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	found, err := stamper.Stamps(ctx, slices.Sorted(maps.Keys(ids)))

	s.mu.Lock()
	defer s.mu.Unlock()
	s.source(sourceID).nextProbe = began.Add(min(probeRest*time.Since(began), longestProbeRest))
	for _, u := range units {
		switch {
		case u.facts.Last != u.last || !u.facts.Watched():
			// The answer may be older than a pass that has ended meanwhile.
		case err != nil:
			// So it is polled, and its own pass reports what is wrong.
			u.facts.Stamped = false
			u.Stir()
		case slices.ContainsFunc(u.stamps, func(was source.Stamp) bool { return !was.Holds(found) }):
			u.facts.Changed = began
			u.Stir()
		default:
			u.facts.Unchanged = began
			u.noteCurrent()
		}
	}
}

// beginProbe leaves out the units of which a probe could tell nothing new.
func (s *Set) beginProbe(sourceID string) (units []probed, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now = s.now()
	source := s.source(sourceID)
	if now.Before(source.nextProbe) {
		return nil, now
	}
	for _, u := range source.units {
		f := u.currentFacts()
		if f.Watched() && !f.Streaming() && f.UnderWay == "" && !f.ChangeUnserved() && u.awake(now) {
			units = append(units, probed{Unit: u, last: f.Last, stamps: u.stamps})
			source.nextProbe = plan.Never
		}
	}
	return units, now
}
