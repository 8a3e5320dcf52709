// Package changes collects, from a source's log, the keys of the rows that have changed. It takes nothing else from the log:
// package pull reads those rows with the SELECT that every pass uses.
//
// A table subscribes, and then makes one ordinary pass. From then on it needs to read only its pending keys. A key is pending
// from when the log brings its transaction until the row has been read under a snapshot that sees that transaction.
// For example, the log brings transaction 70, which has updated row 5. A snapshot just after may not see 70 yet, so 5
// stays pending. The next one does, the row is read, and 5 is done.
//
// The invariant: while a subscription is not broken, each committed change is seen by its first pass, or is pending, or has
// been read, or is still to come in the log. Whatever would make that false breaks the subscription instead: a
// truncation, a migration, too many keys, or the end of the stream. The table then subscribes again and makes another pass.
package changes

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// maxBehindTime is how far behind a stream may be before it is dropped.
const maxBehindTime = 15 * time.Second

// Stream is one source's log, with its subscriptions. It is safe for concurrent use.
type Stream struct {
	log source.Log

	// mu also guards every subscription.
	mu         sync.Mutex
	byRelation map[uint32][]*Subscription
	all        map[*Subscription]bool
	restsUntil time.Time
	// receiving is the transaction that is coming in, and touched the subscriptions that it has keys for.
	receiving uint32
	touched   []*Subscription
	// unseen are the transactions that have begun to come, and that no look has seen yet.
	unseen   []uint32
	keyBytes int

	position uint64
	// moved is closed and replaced when position moves, and at the end.
	moved chan struct{}
	// caughtUpAt is a time before which every durable commit has been received.
	caughtUpAt time.Time
	ended      error
}

// Start receives from a log until that fails, or Close is called.
func Start(log source.Log) *Stream {
	s := &Stream{
		log:        log,
		byRelation: map[uint32][]*Subscription{},
		all:        map[*Subscription]bool{},
		moved:      make(chan struct{}),
	}
	go func() { s.Close(log.Receive(handler{s})) }()
	return s
}

// Close ends the stream for the given reason, and breaks every subscription.
func (s *Stream) Close(reason error) {
	defer s.log.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended != nil {
		return
	}
	s.ended = fmt.Errorf("the stream has ended: %w", reason)
	for subscription := range s.all {
		subscription.breakOff(s.ended)
	}
	s.announce()
}

// Err is nil while the stream is live.
func (s *Stream) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ended
}

// Position is how far the log has been received, in PostgreSQL's notation.
func (s *Stream) Position() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return fmt.Sprintf("%X/%X", s.position>>32, uint32(s.position))
}

// Snapshot begins one for reading pending keys. What it has read counts only if Confirm succeeds after it.
func (s *Stream) Snapshot(ctx context.Context) (source.Snapshot, source.LogView, error) {
	return s.log.Snapshot(ctx)
}

// Check looks for migrations, and waits for the stream to reach the source's present position. It ends a stream that
// cannot be trusted, or is too far behind. It must be called every few seconds, or the source ends the stream.
func (s *Stream) Check(ctx context.Context) error {
	began := time.Now()
	ctx, cancel := context.WithTimeoutCause(ctx, maxBehindTime, fmt.Errorf("it was over %v behind", maxBehindTime))
	defer cancel()
	s.mu.Lock()
	subscriptions := slices.Collect(maps.Keys(s.all))
	s.mu.Unlock()

	err := s.log.AskPosition()
	var look source.LogLook
	if err == nil {
		look, err = s.look(ctx, subscriptions)
	}
	rest := min(checkRest*time.Since(began), longestCheckRest)
	if err == nil {
		err = s.Await(ctx, look.Position)
	}
	if err != nil {
		s.Close(err)
		return s.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.caughtUpAt = began
	s.restsUntil = began.Add(rest)
	return nil
}

// The source rests checkRest times as long as its catalog took to look through, which is long with many partitions.
const (
	checkRest        = 100
	longestCheckRest = 4 * time.Second
)

func (s *Stream) resting(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ended == nil && now.Before(s.restsUntil)
}

// Confirm fails if any of the subscriptions is broken, as by a migration of its table.
func (s *Stream) Confirm(ctx context.Context, subscriptions []*Subscription) error {
	if _, err := s.look(ctx, subscriptions); err != nil {
		return err
	}
	for _, subscription := range subscriptions {
		if err := subscription.Err(); err != nil {
			return err
		}
	}
	return nil
}

var errMigrated = errors.New("the table was altered")

func (s *Stream) look(ctx context.Context, subscriptions []*Subscription) (source.LogLook, error) {
	tables := make([]string, len(subscriptions))
	for i, subscription := range subscriptions {
		tables[i] = subscription.table
	}
	look, err := s.log.Look(ctx, tables)
	if err != nil {
		return look, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unseen = slices.DeleteFunc(s.unseen, look.Sees)
	for _, subscription := range subscriptions {
		if subscription.revision != "" && look.Revisions[subscription.table] != subscription.revision {
			subscription.breakOff(errMigrated)
		}
	}
	return look, nil
}

// Await returns once the stream has reached a position.
func (s *Stream) Await(ctx context.Context, position uint64) error {
	// A server that has nothing to send says where it is only when asked.
	for ask := 2 * time.Millisecond; ; ask = min(2*ask, 100*time.Millisecond) {
		s.mu.Lock()
		reached := s.position >= position
		ended := s.ended
		moved := s.moved
		s.mu.Unlock()
		if ended != nil || reached {
			return ended
		}
		select {
		case <-moved:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(ask):
			if err := s.log.AskPosition(); err != nil {
				return err
			}
		}
	}
}

// announce needs s.mu.
func (s *Stream) announce() {
	close(s.moved)
	s.moved = make(chan struct{})
}
