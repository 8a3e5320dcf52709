package httpsql

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/tideline-sync/tideline/internal/source"
)

// Bounds on a batch, well within what D1 takes in one call.
const (
	maxBatchStatements = 25
	maxBatchSQL        = 90 << 10
)

// errAlone tells a statement that its batch has failed, perhaps through another's fault.
var errAlone = errors.New("the statement must be sent alone")

// Batcher is a Service that allows few calls.
type Batcher interface {
	// QueryBatched is Query for a statement with a small reply, which may share a call with others.
	QueryBatched(ctx context.Context, sql string) ([][]any, error)
}

// batcher has one call under way at a time. The statements that arrive meanwhile go together in the next, so a lone
// statement waits for nothing.
type batcher struct {
	pace *pace
	// send makes one call without waiting for the pace, and returns a result for each statement.
	send func(ctx context.Context, statements []string) ([]result, error)

	mu      sync.Mutex
	waiting []*waiter
	sending bool
}

type waiter struct {
	sql string
	// result and err are set before done is closed.
	result result
	err    error
	done   chan struct{}
}

func (b *batcher) query(ctx context.Context, sql string) (result, error) {
	w := &waiter{sql: sql, done: make(chan struct{})}
	b.add(w)
	select {
	case <-w.done:
		return w.result, w.err
	case <-ctx.Done():
		b.remove(w)
		return result{}, ctx.Err()
	}
}

func (b *batcher) add(w *waiter) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = append(b.waiting, w)
	if !b.sending {
		b.sending = true
		go b.sendAll()
	}
}

func (b *batcher) remove(w *waiter) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = slices.DeleteFunc(b.waiting, func(other *waiter) bool { return other == w })
}

// sendAll runs until no statement waits. A call belongs to no one caller, so only callTimeout ends it early.
func (b *batcher) sendAll() {
	ctx := context.Background()
	for b.goOn() {
		err := b.pace.wait(ctx)
		batch := b.take()
		if err == nil && len(batch) > 0 {
			err = b.run(ctx, batch)
		}
		for _, w := range batch {
			w.err = err
			close(w.done)
		}
	}
}

func (b *batcher) goOn() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sending = len(b.waiting) > 0
	return b.sending
}

func (b *batcher) take() (batch []*waiter) {
	b.mu.Lock()
	defer b.mu.Unlock()
	size := 0
	for _, w := range b.waiting {
		size += len(w.sql)
		if len(batch) == maxBatchStatements || len(batch) > 0 && size > maxBatchSQL {
			break
		}
		batch = append(batch, w)
	}
	b.waiting = b.waiting[len(batch):]
	return batch
}

func (b *batcher) run(ctx context.Context, batch []*waiter) error {
	statements := make([]string, len(batch))
	for i, w := range batch {
		statements[i] = w.sql
	}
	results, err := b.send(ctx, statements)
	if len(batch) > 1 && (errors.As(err, new(*SQLError)) || errors.Is(err, source.ErrReplyTooLarge)) {
		return errAlone
	}
	for i, result := range results {
		batch[i].result = result
	}
	return err
}
