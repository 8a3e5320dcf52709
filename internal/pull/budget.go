package pull

import (
	"context"
	"sync"

	"github.com/tideline-sync/tideline/internal/row"
)

// A pass starts with a small page, and goes on with large ones. Each size has its own slots, so that a poll never
// queues behind copies.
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
	free func()
}

func (b *Budget) reserve(ctx context.Context, large bool) (*buffer, error) {
	slots := b.small
	page := &buffer{size: smallPageBytes}
	if large {
		slots = b.large
		page.size = largePageBytes
	}
	select {
	case slots <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	var memory *[largePageBytes]byte
	if large {
		memory, _ = b.spare.Get().(*[largePageBytes]byte)
		if memory == nil {
			memory = new([largePageBytes]byte)
		}
		page.rows = memory[:0]
	}
	page.free = sync.OnceFunc(func() {
		if large {
			b.spare.Put(memory)
		}
		<-slots
	})
	return page, nil
}

// fits lets one row of any size have a large page to itself.
func (b *buffer) fits(values row.Row) bool {
	return len(b.rows)+len(values) <= b.size || len(b.rows) == 0 && b.size == largePageBytes
}
