package service

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

func (s *Service) discovers() bool { return s.options.Apply && s.catalog.NeedsDiscovery() }

// unresolvedPatterns names the patterns that may stand for tables which the replica lacks.
func (s *Service) unresolvedPatterns() []string {
	if !s.options.Apply {
		return nil
	}
	return s.catalog.UnresolvedPatterns()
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
