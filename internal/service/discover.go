package service

import (
	"context"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

const (
	discoverEvery = time.Minute
	// recallEvery is the time between looks for the tables that a source has dropped, or renamed away for a moment.
	// The source also rests recallRest times as long as one took.
	recallEvery = 5 * time.Second
	recallRest  = 30
	// longestRetry bounds the wait for a source of whose tables nothing is known yet.
	longestRetry = 6 * time.Second
)

func (s *Service) discovers() bool { return s.options.Apply && s.catalog.Surveys() }

// unresolvedPatterns names the patterns that may stand for tables which the replica lacks.
func (s *Service) unresolvedPatterns() []string {
	if !s.options.Apply {
		return nil
	}
	return s.catalog.UnresolvedPatterns()
}

// keepDiscovering looks for tables until ctx ends. The catalog reports what goes wrong.
func (s *Service) keepDiscovering(ctx context.Context) {
	// listedFor is the last configuration under which every source has answered, and triedFor the last that was tried.
	var listedFor, triedFor *config.Config
	var due time.Time
	var delay time.Duration
	// spared names the sources that the last search has left alone.
	var spared []string
	for alive := true; alive; alive = wait.Sleep(ctx, upkeepEvery) {
		c := s.Config()
		// A source that may rest is not woken just to look for new tables.
		waiting := s.catalog.Unvalidated()
		var silent []string
		if c == listedFor && !waiting {
			silent = s.silentSources(c)
		}
		rests := silent != nil && len(silent) == len(s.catalog.Links())
		hasWoken := slices.ContainsFunc(spared, func(id string) bool { return !slices.Contains(silent, id) })
		if hasWoken || waiting && time.Until(due) > longestRetry {
			due = time.Time{}
		}
		if !s.discovers() || rests || c == triedFor && time.Now().Before(due) {
			continue
		}
		err := s.catalog.Discover(ctx, silent...)
		triedFor = c
		spared = silent
		if err == nil {
			listedFor = c
			s.catalog.Audit(ctx, false)
		}
		if len(s.unresolvedPatterns()) > 0 || s.catalog.Unvalidated() {
			delay = min(delay+time.Second, longestRetry)
		} else {
			delay = s.catalog.ListEvery(discoverEvery)
		}
		due = time.Now().Add(delay)
	}
}

func (s *Service) silentSources(c *config.Config) (ids []string) {
	for id := range s.catalog.Links() {
		if c.Defaults.SleepAfter.Or(0) > 0 || s.scheduler.Silent(id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// keepRecalling looks for absent tables until ctx ends. Any query may be meant for one.
func (s *Service) keepRecalling(ctx context.Context) {
	var took time.Duration
	for wait.Sleep(ctx, min(max(recallEvery, recallRest*took), discoverEvery)) {
		began := time.Now()
		queried := s.queried.Swap(false)
		for id := range s.catalog.Links() {
			if s.discovers() {
				s.catalog.Recall(ctx, id, !queried && s.scheduler.Resting(id), s.scheduler.Silent(id))
			}
		}
		took = time.Since(began)
	}
}

// discoverForSync waits for a source that is away only while there is no table to sync. Otherwise it returns that
// source's error as unlisted.
func (s *Service) discoverForSync(ctx context.Context, started time.Time, giveUp time.Duration) (unlisted, err error) {
	for s.discovers() {
		err := s.catalog.Discover(ctx)
		if err == nil || len(s.catalog.Tables()) > 0 && !config.IsError(err) && !s.catalog.Unvalidated() {
			return err, nil
		}
		if reader.IsPermanent(err) || giveUp > 0 && time.Since(started) >= giveUp || !wait.Sleep(ctx, time.Second) {
			return nil, err
		}
	}
	return nil, nil
}
