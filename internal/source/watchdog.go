package source

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"sync/atomic"
	"time"
)

// Patience is how long a connection may stay silent before the watchdog asks about it.
const Patience = 5 * time.Second

// ErrHung reports a connection that went silent while the source was not working on its query.
var ErrHung error = WaitError{errors.New("the connection stopped answering")}

// Wire is a connection that counts the reads that brought data.
type Wire struct {
	net.Conn
	reads atomic.Int64
}

// Dial opens a Wire.
func Dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: 2 * Patience}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &Wire{Conn: conn}, nil
}

func (w *Wire) Read(buffer []byte) (int, error) {
	n, err := w.Conn.Read(buffer)
	if n > 0 {
		w.reads.Add(1)
	}
	return n, err
}

// Watchdog tells a slow query from a dead connection, which no timeout can: it asks the source.
type Watchdog struct {
	working Working
	// turn guards failedAt, which is when a question last got no answer.
	turn     chan struct{}
	failedAt time.Time
}

// Working opens a fresh connection, and reports whether the source is computing a statement that starts with tag.
// If the server is alive and does not say, the error is ErrUntold.
type Working func(ctx context.Context, tag string) (bool, error)

// ErrUntold stands for a refusal, such as a connection limit, and for a question that a pooler keeps in its queue.
var ErrUntold = errors.New("the source does not say what it is working on")

// NewWatchdog makes one call of working at a time.
func NewWatchdog(working Working) *Watchdog {
	return &Watchdog{working: working, turn: make(chan struct{}, 1)}
}

// Watch runs query, which must put tag before its SQL, and cancels it with ErrHung if its wire is dead.
func (w *Watchdog) Watch(ctx context.Context, wire *Wire, query func(ctx context.Context, tag string) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	tag := "/* tideline " + rand.Text()[:10] + " */"
	timer := time.AfterFunc(Patience/5, func() {
		for ctx.Err() == nil {
			seen := wire.reads.Load()
			select {
			case <-ctx.Done():
			case <-time.After(Patience):
				if wire.reads.Load() == seen && !w.ask(ctx, tag) && wire.reads.Load() == seen {
					cancel(ErrHung)
				}
			}
		}
	})
	defer timer.Stop()
	err := query(ctx, tag)
	if err != nil && errors.Is(context.Cause(ctx), ErrHung) {
		return ErrHung
	}
	return err
}

// ask shares a failure among all who have waited for their turn meanwhile.
func (w *Watchdog) ask(ctx context.Context, tag string) bool {
	asked := time.Now()
	select {
	case w.turn <- struct{}{}:
		defer func() { <-w.turn }()
	case <-ctx.Done():
		return false
	}
	if w.failedAt.After(asked) {
		return false
	}
	asking, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	working, err := w.working(asking, tag)
	// With no password to ask with, nothing shows that the connection is dead.
	if errors.Is(err, ErrUntold) || errors.Is(err, ErrNoPassword) {
		return true
	}
	if err != nil && ctx.Err() == nil {
		w.failedAt = time.Now()
	}
	return working
}
