package replicate

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
)

// stagedFor is how long a batch waits for its UpsertPage. A workflow that has died must not hold the batch's memory.
const stagedFor = time.Minute

// stage holds a table's batches between their pull and their commit. They form a chain, oldest first: each starts at
// the checkpoint that the one before it leads to.
type stage struct {
	mu      sync.Mutex
	batches []*stagedBatch
}

type stagedBatch struct {
	*batch
	expiry *time.Timer
	// claimed is set while a write owns the batch's memory.
	claimed bool
	// gone is closed once the batch is written or dropped.
	gone chan struct{}
}

// add drops what a pull has read if that was interrupted.
func (s *stage) add(ctx context.Context, read *batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ctx.Err() != nil {
		read.release()
		return ctx.Err()
	}
	staged := &stagedBatch{batch: read, gone: make(chan struct{})}
	staged.expiry = time.AfterFunc(stagedFor, func() { s.expire(staged) })
	s.batches = append(s.batches, staged)
	return nil
}

// rewindTo makes the batch with the given token the last, and returns its page. If there is none, it drops all batches.
func (s *stage) rewindTo(token string) *replica.Page {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.find(token)
	if at >= 0 && s.batches[at].Instant != nil {
		at = -1
	}
	s.dropFrom(at + 1)
	if at < 0 {
		return nil
	}
	return s.batches[at].Pages[0]
}

// claim waits until a batch is first in the chain, and takes it for writing. It returns nil if the batch is not staged,
// or ctx ends. Otherwise the caller must call finish.
func (s *stage) claim(ctx context.Context, token string) *stagedBatch {
	for {
		claimed, ahead := s.tryClaim(token)
		if ahead == nil {
			return claimed
		}
		select {
		case <-ahead.gone:
		case <-ctx.Done():
			return nil
		}
	}
}

// tryClaim returns the batch, or else the one that must go first, or neither.
func (s *stage) tryClaim(token string) (claimed, ahead *stagedBatch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.find(token)
	if at < 0 {
		return nil, nil
	}
	first := s.batches[0]
	if at > 0 || first.claimed {
		return nil, first
	}
	first.claimed = true
	return first, nil
}

// finish frees a claimed batch, whether or not its write succeeded.
func (s *stage) finish(staged *stagedBatch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(staged)
}

func (s *stage) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropFrom(0)
}

func (s *stage) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.batches)
}

func (s *stage) expire(staged *stagedBatch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := slices.Index(s.batches, staged)
	if at >= 0 && !staged.claimed {
		s.dropFrom(at)
	}
}

// The methods below need s.mu.

func (s *stage) find(token string) int {
	return slices.IndexFunc(s.batches, func(staged *stagedBatch) bool { return staged.token == token })
}

// dropFrom drops the batches from the given index on, except any that is being written.
func (s *stage) dropFrom(index int) {
	for _, staged := range slices.Clone(s.batches[index:]) {
		if !staged.claimed {
			s.remove(staged)
		}
	}
}

func (s *stage) remove(staged *stagedBatch) {
	s.batches = slices.DeleteFunc(s.batches, func(other *stagedBatch) bool { return other == staged })
	staged.expiry.Stop()
	staged.release()
	close(staged.gone)
}
