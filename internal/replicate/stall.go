package replicate

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/wait"
)

func (w *work) unlessStalled(ctx context.Context, pull func(context.Context) (Pulled, error)) (pulled Pulled, err error) {
	tried := time.Now()
	var panicked error
	func() {
		defer wait.Recover(&panicked)
		pulled, err = pull(ctx)
	}()
	if panicked != nil {
		failure := classify(panicked)
		w.fail(ctx, &delivery{}, tried, failure)
		return Pulled{}, failure
	}
	if pulled.Outcome == PullAgain {
		return pulled, ctx.Err()
	}
	return pulled, err
}
