package pull

import (
	"context"
	"sync"

	"github.com/tideline-sync/tideline/internal/row"
)

// A pass starts with a small page, and goes on with large ones. Each size has its own slots.
const (
	smallPageBytes = 256 << 10
	smallPages     = 32
	largePageBytes = 8 << 20
	largePages     = 4
)

// Budget bounds the memory of all pages that are being pulled or wait to be written.
type Budget struct {
	small, large chan struct{}
	spare        sync.Pool
}

// NewBudget makes the budget of one worker.
func NewBudget() *Budget {
	return &Budget{small: make(chan struct{}, smallPages), large: make(chan struct{}, largePages)}
}

// buffer holds one page's rows.
type buffer struct {
	rows row.Row
	size int
	// promised is room that is kept for rows to come.
	promised int
	// claim waits for the page's slot, if it has none yet. It fails only when the pull is cancelled.
	claim func() bool
	free  func()
}

// smallPage takes its slot only with its first row, so that tables which wait for a slow source hold none.
func (b *Budget) smallPage(ctx context.Context) *buffer {
	claimed := false
	page := &buffer{size: smallPageBytes}
	page.claim = sync.OnceValue(func() bool {
		claimed = take(ctx, b.small) == nil
		return claimed
	})
	page.free = sync.OnceFunc(func() {
		if claimed {
			<-b.small
		}
	})
	return page
}

func (b *Budget) largePage(ctx context.Context) (*buffer, error) {
	if err := take(ctx, b.large); err != nil {
		return nil, err
	}
	return b.fillLargeSlot(), nil
}

// anyPage is a large page if one is free, and never waits.
func (b *Budget) anyPage(ctx context.Context) *buffer {
	select {
	case b.large <- struct{}{}:
		return b.fillLargeSlot()
	default:
		return b.smallPage(ctx)
	}
}

func (b *Budget) fillLargeSlot() *buffer {
	memory, _ := b.spare.Get().(*[largePageBytes]byte)
	if memory == nil {
		memory = new([largePageBytes]byte)
	}
	free := sync.OnceFunc(func() {
		b.spare.Put(memory)
		<-b.large
	})
	return &buffer{rows: memory[:0], size: largePageBytes, claim: func() bool { return true }, free: free}
}

func take(ctx context.Context, slots chan struct{}) error {
	select {
	case slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b *buffer) room() int { return b.size - len(b.rows) - b.promised }

// fits lets one row of any size have a large page to itself.
func (b *buffer) fits(values row.Row) bool {
	return len(values) <= b.room() || len(b.rows) == 0 && b.size == largePageBytes
}
