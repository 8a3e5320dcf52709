package scheduler

import (
	"context"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/wait"
)

// KeepDiscovering looks for new tables until ctx ends. The catalog reports what goes wrong.
func (s *Scheduler) KeepDiscovering(ctx context.Context, k *catalog.Catalog) {
	var facts plan.Discovery
	// listedFor is the last configuration under which every source has answered, and triedFor the last that was tried.
	var listedFor, triedFor *config.Config
	// spared names the sources that the last listing has left alone.
	var spared []string
	for alive := true; alive; alive = wait.Sleep(ctx, 2*time.Second) {
		c := k.Config()
		facts.Reconfigured, facts.Unvalidated, facts.Costly = c != triedFor, k.Unvalidated(), k.ListingIsCostly()
		// A source that may rest is not woken just to look for new tables.
		var resting []string
		for id := range k.Links() {
			if c == listedFor && !facts.Unvalidated && (c.Defaults.SleepAfter.Or(0) > 0 || s.Silent(id)) {
				resting = append(resting, id)
			}
		}
		facts.Resting = len(resting) == len(k.Links())
		facts.Woken = slices.ContainsFunc(spared, func(id string) bool { return !slices.Contains(resting, id) })
		if !k.NeedsDiscovery() || time.Now().Before(facts.Next()) {
			continue
		}
		if k.Discover(ctx, resting...) == nil {
			listedFor = c
			k.Audit(ctx, false)
		}
		triedFor, spared, facts.Ended = c, resting, time.Now()
		if facts.Incomplete++; len(k.UnresolvedPatterns()) == 0 && !k.Unvalidated() {
			facts.Incomplete = 0
		}
	}
}

// NoteQuery records a query, which may be meant for a table that is absent.
func (s *Scheduler) NoteQuery() { s.queried.Store(true) }

// KeepFindingReturned looks for absent tables until ctx ends.
func (s *Scheduler) KeepFindingReturned(ctx context.Context, k *catalog.Catalog) {
	var took time.Duration
	for wait.Sleep(ctx, plan.AbsentWait(took)) {
		began := time.Now()
		queried := s.queried.Swap(false)
		for id := range k.Links() {
			k.FindReturned(ctx, id, !queried && s.Resting(id), s.Silent(id))
		}
		took = time.Since(began)
	}
}
