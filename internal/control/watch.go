package control

import (
	"context"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/wait"
)

const lookEvery = time.Second

// keepWatching signals the tables that have changed at their source, until ctx ends. A source that hangs holds up no other.
func (s *Service) keepWatching(ctx context.Context) {
	var looks sync.WaitGroup
	defer looks.Wait()
	for wait.Sleep(ctx, lookEvery) {
		for name := range s.Config().Sources {
			looks.Go(func() { s.wakeChanged(ctx, name) })
		}
	}
}

func (s *Service) wakeChanged(ctx context.Context, sourceName string) {
	for _, table := range s.engine.Look(ctx, sourceName) {
		signalling, cancel := context.WithTimeout(ctx, commandTimeout)
		// If this fails, the table's lag grows, and a later look names it again.
		_ = s.workflows.Wake(signalling, table)
		cancel()
	}
}
