package mysql

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// killPatience bounds the attempt to end a query, so that a server which is down holds up no pause or exit for long.
const killPatience = 3 * time.Second

// threadsRunning selects the threads whose statement starts with tag. An account sees its own with no grant.
func threadsRunning(tag string) string {
	return "SELECT ID FROM information_schema.PROCESSLIST WHERE LOCATE(" + quoteText(tag) + ", INFO) = 1"
}

// working implements source.Working.
func (s *Source) working(ctx context.Context, tag string) (bool, error) {
	conn, err := s.dial(ctx)
	if isRefusal(err) {
		return false, source.ErrUntold
	}
	if err != nil {
		return false, err
	}
	defer conn.Close()
	threads, err := conn.column(ctx, threadsRunning(tag)+" AND STATE NOT IN ('Writing to net', 'Sending to client')")
	if isRefusal(err) || errors.Is(err, context.DeadlineExceeded) {
		return false, source.ErrUntold
	}
	return len(threads) > 0, err
}

// kill ends the statement of a connection that was given up. The server would go on, and hold its locks, until it next
// wrote to the socket.
//
// The thread is found by its tag, since a remembered ID is someone else's after a failover or behind a proxy. The whole
// connection is killed, since KILL QUERY does not wake a thread that is stuck in sending.
func (s *Source) kill(ctx context.Context, tag string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), killPatience)
	defer cancel()
	s.withSpare(ctx, func(conn *connection) {
		threads, _ := conn.column(ctx, threadsRunning(tag))
		for _, id := range threads {
			// The thread may have ended by itself.
			_ = conn.query(ctx, tag+"KILL CONNECTION "+id, nil)
		}
	})
}

// withSpare calls use with a connection outside the pool, unless none can be made.
func (s *Source) withSpare(ctx context.Context, use func(*connection)) {
	s.spare.Lock()
	defer s.spare.Unlock()
	conn, err := s.dial(ctx)
	if err != nil {
		return
	}
	defer conn.Close()
	use(conn)
}

// withIdleOrSpare is withSpare, but first tries a connection that is idle in the pool. It never waits for the pool.
func (s *Source) withIdleOrSpare(ctx context.Context, use func(*connection)) {
	if resource, err := s.pool.TryAcquire(context.WithoutCancel(ctx)); err == nil {
		defer func() { release(resource, resource.Value().valid()) }()
		use(resource.Value())
		return
	}
	s.withSpare(ctx, func(conn *connection) {
		_ = conn.query(ctx, s.mode.Load().statement()+", NAMES utf8mb4", nil) // If this fails, so does the next query.
		use(conn)
	})
}

// track notes a session until the returned function is called.
func (s *Source) track(ctx context.Context) (end func()) {
	ended := make(chan struct{})
	s.running.Store(ended, ctx)
	return func() {
		s.running.Delete(ended)
		close(ended)
	}
}

// awaitCancelled waits for the sessions whose context has ended.
func (s *Source) awaitCancelled() {
	deadline := time.Now().Add(killPatience)
	for ended, ctx := range s.running.Range {
		if ctx.(context.Context).Err() == nil {
			continue
		}
		select {
		case <-ended.(chan struct{}):
		case <-time.After(time.Until(deadline)):
		}
	}
}
