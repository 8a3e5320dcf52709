package engine

import (
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/pull"
)

// stagedFor is how long a page waits for its UpsertPage. A workflow that has died must not hold the budget.
const stagedFor = time.Minute

// stagedPage is a page between its pull and its write. A table's staged pages form a chain, oldest first.
type stagedPage struct {
	pull.Result
	expiry *time.Timer
	// claimed is set while a write owns the page's memory.
	claimed bool
	// gone is closed once the page is written or dropped.
	gone chan struct{}
}

func (e *Engine) stage(t *tracker, result pull.Result) {
	page := &stagedPage{Result: result, gone: make(chan struct{})}
	page.expiry = time.AfterFunc(stagedFor, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if i := slices.Index(t.staged, page); i >= 0 && !page.claimed {
			t.dropStaged(i)
		}
	})
	t.staged = append(t.staged, page)
}

func (t *tracker) findStaged(token string) int {
	return slices.IndexFunc(t.staged, func(page *stagedPage) bool { return page.Page.To == token })
}

// dropStaged drops the pages from the given index on, except any that is being written.
func (t *tracker) dropStaged(from int) {
	for _, page := range slices.Clone(t.staged[from:]) {
		if !page.claimed {
			t.unstage(page)
		}
	}
}

func (t *tracker) unstage(page *stagedPage) {
	t.staged = slices.DeleteFunc(t.staged, func(other *stagedPage) bool { return other == page })
	page.expiry.Stop()
	page.Release()
	close(page.gone)
}
