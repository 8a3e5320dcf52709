package replicate

import (
	"context"
	"sync"

	"github.com/tideline-sync/tideline/internal/replicate/pull"
)

// pullTurn lets one pull of a table run at a time. A later pull cancels an earlier one, which can only be an attempt
// that Temporal has given up on.
type pullTurn struct {
	held chan struct{}
	// spool belongs to the pull that holds the turn.
	spool pull.Spool

	mu           sync.Mutex
	cancelLatest context.CancelFunc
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
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// release frees the spool too, if the pull was cut short.
func (t *pullTurn) release(ctx context.Context) {
	if ctx.Err() != nil {
		t.spool.Close()
	}
	<-t.held
}

// cancel ends the pull that is running, and frees the spool.
func (t *pullTurn) cancel() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cancelLatest()
	select {
	case t.held <- struct{}{}:
		t.spool.Close()
		<-t.held
	default:
	}
}
