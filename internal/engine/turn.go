package engine

import (
	"context"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/pull"
)

// pullTurn lets one pull of a table run at a time. A later pull cancels an earlier one, which can only be an attempt
// that Temporal has given up on.
type pullTurn struct {
	held chan struct{}
	// spool belongs to the pull that holds the turn.
	spool pull.Spool

	mu           sync.Mutex
	cancelLatest context.CancelFunc
	// takenAt is zero while the turn is free.
	takenAt time.Time
}

func newPullTurn(dir string) *pullTurn {
	return &pullTurn{
		held:         make(chan struct{}, 1),
		spool:        pull.Spool{Dir: dir},
		cancelLatest: func() {},
	}
}

// take waits for the turn. cancel must end ctx. Unless take fails, the caller must call release.
func (t *pullTurn) take(ctx context.Context, cancel context.CancelFunc) error {
	t.mu.Lock()
	t.cancelLatest()
	t.cancelLatest = cancel
	t.mu.Unlock()
	select {
	case t.held <- struct{}{}:
		t.setTakenAt(time.Now())
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *pullTurn) release() {
	t.setTakenAt(time.Time{})
	<-t.held
}

func (t *pullTurn) setTakenAt(at time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.takenAt = at
}

// heldFor is how long the pull under way has run, or 0 if there is none.
func (t *pullTurn) heldFor() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.takenAt.IsZero() {
		return 0
	}
	return max(time.Since(t.takenAt), 1)
}

func (t *pullTurn) cancel() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cancelLatest()
}
