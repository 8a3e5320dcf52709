package replicate

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
)

// stagedFor is how long a page waits for its UpsertPage. A workflow that has died must not hold the page's memory.
const stagedFor = time.Minute

// stage holds a unit's pages between their pull and their write. They form a chain, oldest first: each starts at
// the checkpoint that the one before it leads to. A page goes by the token of the checkpoint that it leads to.
type stage struct {
	mu    sync.Mutex
	pages []*stagedPage
}

type stagedPage struct {
	*delivery
	expiry *time.Timer
	// claimed is set while a write owns the page's memory.
	claimed bool
	// gone is closed once the page is written or dropped.
	gone chan struct{}
}

// add drops what a pull has read if that was interrupted.
func (s *stage) add(ctx context.Context, read *delivery) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ctx.Err() != nil {
		read.release()
		return ctx.Err()
	}
	page := &stagedPage{delivery: read, gone: make(chan struct{})}
	page.expiry = time.AfterFunc(stagedFor, func() { s.expire(page) })
	s.pages = append(s.pages, page)
	return nil
}

// rewindTo makes the page with the given token the last, and returns it. If there is none, it drops all pages.
func (s *stage) rewindTo(token string) *replica.Page {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.find(token)
	s.dropFrom(at + 1)
	if at < 0 {
		return nil
	}
	return s.pages[at].own
}

// claim waits until a page is first in the chain, and takes it for writing. It returns nil if the page is not staged.
// Otherwise the caller must call finish.
func (s *stage) claim(ctx context.Context, token string) (*stagedPage, error) {
	for {
		claimed, ahead := s.tryClaim(token)
		if ahead == nil {
			return claimed, nil
		}
		select {
		case <-ahead.gone:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// tryClaim returns the page, or else the one that must go first, or neither.
func (s *stage) tryClaim(token string) (claimed, ahead *stagedPage) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.find(token)
	if at < 0 {
		return nil, nil
	}
	first := s.pages[0]
	if at > 0 || first.claimed {
		return nil, first
	}
	first.claimed = true
	return first, nil
}

// finish frees a claimed page, whether or not its write succeeded.
func (s *stage) finish(page *stagedPage) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(page)
}

func (s *stage) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropFrom(0)
}

func (s *stage) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.pages)
}

func (s *stage) expire(page *stagedPage) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := slices.Index(s.pages, page)
	if at >= 0 && !page.claimed {
		s.dropFrom(at)
	}
}

// The methods below need s.mu.

func (s *stage) find(token string) int {
	return slices.IndexFunc(s.pages, func(page *stagedPage) bool { return page.own.To == token })
}

// dropFrom drops the pages from the given index on, except any that is being written.
func (s *stage) dropFrom(index int) {
	for _, page := range slices.Clone(s.pages[index:]) {
		if !page.claimed {
			s.remove(page)
		}
	}
}

func (s *stage) remove(page *stagedPage) {
	s.pages = slices.DeleteFunc(s.pages, func(other *stagedPage) bool { return other == page })
	page.expiry.Stop()
	page.release()
	close(page.gone)
}
