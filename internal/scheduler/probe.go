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

// probed is a table as a probe began.
type probed struct {
	*table
	token source.ChangeToken
}

// Probe fetches the change tokens of a source's watched tables in one query, and records which tables have changed.
// It may be called as often as wanted, as it lets the source rest.
func (s *Scheduler) Probe(ctx context.Context, sourceID string, prober source.Prober) {
	tables, began, busy := s.beginProbe(sourceID)
	if len(tables) == 0 {
		return
	}
	known := map[string]string{}
	for _, t := range tables {
		t.token.AddTo(known)
	}
	news, rest, err := ask(ctx, prober, known, busy)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.source(sourceID).nextProbe = began.Add(rest)
	units := map[*unit]bool{}
	for _, t := range tables {
		switch u := t.unit(); {
		case t.table.token != t.token || !u.facts.Watched():
			// The answer may be older than a pass that has ended meanwhile.
			continue
		case err != nil:
			// So the table is polled, and its own pass reports what is wrong.
			t.table.token = source.ChangeToken{}
		case !t.token.Holds(news.Values):
			t.noteChanged(began)
		default:
			t.unchangedAt = unchangedAt(t.token, news, began)
		}
		units[t.unit()] = true
	}
	for u := range units {
		u.refresh()
		u.noteCurrent()
	}
}

// noteChanged needs the scheduler's lock.
func (t *table) noteChanged(at time.Time) {
	t.changed = true
	t.changedAt = at
	if facts := &t.unit().facts; at.After(facts.Changed) {
		facts.Changed = at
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
	news, err = prober.Probe(ctx, slices.Sorted(maps.Keys(known)))
	return news, min(probeRest*time.Since(began), longestProbeRest), err
}

// unchangedAt is the time before which a table has every change, given that its token holds.
func unchangedAt(token source.ChangeToken, news source.News, began time.Time) (at time.Time) {
	if news.CurrentAt == nil {
		return began
	}
	for _, id := range token.IDs() {
		at = source.Earliest(at, news.CurrentAt[id])
	}
	return at
}

// beginProbe leaves out the tables of which a probe could tell nothing new. busy says that some are in a pass, or await one.
func (s *Scheduler) beginProbe(sourceID string) (tables []probed, now time.Time, busy bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now = s.now()
	source := s.source(sourceID)
	if now.Before(source.nextProbe) {
		return nil, now, false
	}
	for _, u := range source.units() {
		f := u.currentFacts()
		watched := f.Watched() && !f.Streaming() && u.awake(now) && (u.isGroup || f.UnderWay == "")
		busy = busy || f.UnderWay != "" || f.ChangeUnserved()
		for t := range u.current {
			if watched && t.token.ID != "" && !t.changed {
				tables = append(tables, probed{t, t.token})
				source.nextProbe = plan.Never
			}
		}
	}
	return tables, now, busy
}
