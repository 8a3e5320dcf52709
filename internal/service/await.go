package service

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler"
)

// progress is where a table stands.
type progress struct {
	scheduler.Progress
	table replica.Table
}

// progress fails if the table is not replicated.
func (s *Service) progress(name string) (now progress, err error) {
	// The record is read second, so that no change falls between it and the channel.
	now.Progress = s.scheduler.Progress(name)
	now.table, err = s.catalog.Find(name)
	return now, err
}

// await returns a table's progress once a request made at since is served, or once waiting is of no more use: the table
// is paused, or has failed for good, or for giveUp if that is set, or ctx has ended. It fails if the table has stopped.
func (s *Service) await(ctx context.Context, name string, since time.Time, giveUp time.Duration, served func(progress, time.Time) bool) (progress, error) {
	for {
		now, err := s.progress(name)
		if err != nil || served(now, since) || now.table.Paused {
			return now, err
		}
		if now.Failure != nil && now.Failure.Permanent && !now.Failure.Tried.Before(since) {
			return now, nil
		}
		var givenUp <-chan time.Time
		if now.Failure != nil && giveUp > 0 {
			givenUp = time.After(giveUp - min(time.Since(now.Failure.Since), time.Since(since)))
		}
		select {
		case <-now.Changed:
		case <-givenUp:
			return now, nil
		case <-ctx.Done():
			return now, nil
		}
	}
}
