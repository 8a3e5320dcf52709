package engine

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/wait"
)

// unlessStalled gives up on a pull that stands still, whether or not that heeds its cancellation, or that panics.
// The failure is kept in memory only, since the writer may be what is stuck.
func (w *work) unlessStalled(outer context.Context, pull func(context.Context) (Pulled, error)) (Pulled, error) {
	tried := time.Now()
	ctx, cancel := context.WithCancel(wait.WithPulse(outer, &w.pulse))
	defer cancel()

	var pulled Pulled
	var err, panicked error
	running, returned := context.WithCancel(context.Background())
	go func() {
		defer returned()
		defer wait.Recover(&panicked)
		pulled, err = pull(ctx)
	}()
	broken := w.pulse.Watch(running)
	if broken == nil {
		broken = panicked
	}
	if broken != nil {
		cancel()
		failure := classify(broken)
		w.fail(ctx, &delivery{}, tried, failure)
		return Pulled{}, failure
	}
	if pulled.Outcome == PullAgain {
		return pulled, outer.Err()
	}
	return pulled, err
}
