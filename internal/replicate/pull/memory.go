package pull

import (
	"context"
	"sync"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/wait"
)

// A pass starts with a small page, and goes on with large ones. Only those are shared: a table that had to wait for a
// small one would be held up by every table that has one and waits for a slow source.
const (
	smallPageBytes = 256 << 10
	largePageBytes = 8 << 20
	largePages     = 4
)

// Memory bounds the large pages that are being pulled or wait to be written.
type Memory struct{ large wait.Queue }

// NewMemory makes one with all its pages free.
func NewMemory() *Memory { return &Memory{large: wait.NewQueue(largePages)} }

var sparePages = sync.Pool{New: func() any { return new([largePageBytes]byte) }}

// buffer holds one page's rows.
type buffer struct {
	rows row.Row
	size int
	// promised is room that is kept for rows to come.
	promised int
	free     func()
}

// smallPage takes memory only as rows arrive.
func smallPage() *buffer { return &buffer{size: smallPageBytes, free: func() {}} }

func (m *Memory) largePage(ctx context.Context) (*buffer, error) {
	if err := m.large.Enter(ctx); err != nil {
		return nil, err
	}
	return m.reservedPage(), nil
}

// anyPage is a large page if one is free, and never waits.
func (m *Memory) anyPage() *buffer {
	if m.large.TryEnter() {
		return m.reservedPage()
	}
	return smallPage()
}

// reservedPage follows an entry into the queue.
func (m *Memory) reservedPage() *buffer {
	memory := sparePages.Get().(*[largePageBytes]byte)
	free := sync.OnceFunc(func() {
		sparePages.Put(memory)
		m.large.Leave()
	})
	return &buffer{rows: memory[:0], size: largePageBytes, free: free}
}

func (b *buffer) room() int { return b.size - len(b.rows) - b.promised }

// fits lets one row of any size have a large page to itself.
func (b *buffer) fits(values row.Row) bool {
	return len(values) <= b.room() || len(b.rows) == 0 && b.size == largePageBytes
}
