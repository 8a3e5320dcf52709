package reader

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// hubPollEvery is for a hub that is read as a file, and so cannot be asked to catch up.
const hubPollEvery = 250 * time.Millisecond

// AwaitHub returns once a hub has all that its own source had committed at a time, in every table that the reader's
// queries read.
func (r *Reader) AwaitHub(ctx context.Context, since time.Time) error {
	for {
		asking, clock := source.WithHubClock(source.WithFreshHub(ctx))
		if err := r.readNoRow(asking); err != nil {
			return err
		}
		if at := clock.Time(); at.IsZero() || !at.Before(since) {
			return nil
		}
		if !wait.Sleep(ctx, hubPollEvery) {
			return ctx.Err()
		}
	}
}

// AlwaysCompares reports whether a followed table is compared in every pass. A hub writes rows in any order, so their
// cursor shows nothing, unless a lookback says how late they come. Where rows would all be sent, it is polled even so.
func (r *Reader) AlwaysCompares() bool {
	return r.Table.OnHub && r.Definition.Lookback.Or(0) == 0 && (r.HashesAtSource() || !r.Dialect.Paged)
}
