package service

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/service/status"
)

// await returns a table's progress once a request made at since is served, or once waiting is of no more use: the table
// is paused, or has failed for good, or for giveUp if that is set, or ctx has ended. It fails if the table has stopped.
func (s *Service) await(
	ctx context.Context, name string, since time.Time, giveUp time.Duration, served func(status.Progress, time.Time) bool,
) (status.Progress, error) {
	for {
		now, err := s.reporter.Progress(name)
		if err != nil || served(now, since) || now.Table.Paused {
			return now, err
		}
		if now.Failure != nil && now.Failure.Permanent && !now.FailedTry.Before(since) {
			return now, nil
		}
		var givenUp <-chan time.Time
		if now.Failure != nil && giveUp > 0 {
			givenUp = time.After(giveUp - min(time.Since(now.FailingSince), time.Since(since)))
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
