package control

import (
	"context"
	"sync"
	"time"
)

// keepReadingLogs tends each source's stream, and has the workflows pull what it brings, until ctx ends.
func (s *Service) keepReadingLogs(ctx context.Context) {
	var work sync.WaitGroup
	defer s.engine.CloseLogs(true)
	defer work.Wait()
	tend := func() {
		s.engine.CloseLogs(false)
		for name := range s.Config().Sources {
			work.Go(func() { s.engine.TendLog(ctx, name) })
		}
	}
	tend()
	ticks := time.NewTicker(lookEvery)
	defer ticks.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks.C:
			tend()
		case <-s.engine.LogDue():
		}
		for _, table := range s.engine.NeedNudge() {
			work.Go(func() {
				signalling, cancel := context.WithTimeout(ctx, commandTimeout)
				defer cancel()
				// If this fails, the table's lag grows, and it is named again.
				_ = s.workflows.Nudge(signalling, table)
			})
		}
	}
}
