package engine

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// assumedPoll stands for a poll that has not been measured yet.
var assumedPoll = source.Usage{Rows: 100, Statements: 3}

// bill is what a billed source has charged for a table's passes in this process.
type bill struct {
	mu sync.Mutex
	// running is the pass under way. last and beforeLast are passes other than copies, and dearest is any pass.
	running, last, beforeLast, dearest source.Usage
	// hidden is HiddenRows, as it was at hiddenAt.
	hidden   int64
	hiddenAt time.Time
	warning  string
}

func (b *bill) add(usage source.Usage) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.running = b.running.Plus(usage)
}

func (b *bill) endPass(definition config.Table, copied bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	pass := WithHiddenRows(b.running, definition, b.hidden)
	b.running = source.Usage{}
	if copied {
		// A copy reads the table twice, as it ends with a count.
		pass.Rows /= 2
		pass.Statements /= 2
		b.dearest = pass
		b.last = source.Usage{}
		b.beforeLast = source.Usage{}
		return
	}
	b.beforeLast = b.last
	b.last = pass
	if pass.Rows > b.dearest.Rows {
		b.dearest = pass
	}
}

// cost takes the cheaper of a followed table's last two passes for its poll, since the other may hold a recheck.
// A recheck is what the dearest pass has cost beyond a poll.
func (b *bill) cost(table replica.Table, definition config.Table) Cost {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !definition.Followed() {
		copied := cmp.Or(b.dearest, assumedPoll)
		copied.Rows = max(copied.Rows, table.Rows(), b.hidden)
		return Cost{Definition: definition, Poll: cmp.Or(b.last, copied)}
	}
	poll := cmp.Or(b.last, assumedPoll)
	if b.beforeLast.Statements > 0 && b.beforeLast.Rows < poll.Rows {
		poll = b.beforeLast
	}
	full := source.Usage{
		Rows:       max(b.dearest.Rows-poll.Rows, table.Rows(), b.hidden),
		Statements: max(b.dearest.Statements-poll.Statements, 1),
	}
	// An estimate takes each query for a scan, which the queries of a recheck are not.
	if b.dearest.Estimated {
		full.Rows = max(table.Rows(), b.hidden)
	}
	return Cost{Definition: definition, Poll: poll, Full: full}
}

// hiddenIsDue reports, once a day, that hidden must be looked up.
func (b *bill) hiddenIsDue() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.running.Estimated && time.Since(b.hiddenAt) >= day
}

func (b *bill) setHidden(rows int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.hidden = rows
	b.hiddenAt = time.Now()
}

func (b *bill) setWarning(warning string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.warning = warning
}

func (b *bill) warnings() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.warning == "" {
		return nil
	}
	return []string{b.warning}
}

// HiddenRows is how many rows a table's query may read without returning them: all that the source's table has, if
// there is a where or the cursor has no index.
func HiddenRows(ctx context.Context, link *remote.Link, definition config.Table) (int64, error) {
	filtered := definition.Where != ""
	if !filtered && !definition.Followed() {
		return 0, nil
	}
	definition.Where = ""
	reader, err := remote.NewReader(ctx, link, definition)
	if err != nil || !filtered && reader.CursorIndexed() {
		return 0, err
	}
	return reader.Count(ctx)
}

// WithHiddenRows completes the usage of a pass, where the service does not report it. A mirror pass goes over the
// table once. Each query of a poll, other than that of the catalog, may do so.
func WithHiddenRows(pass source.Usage, definition config.Table, hidden int64) source.Usage {
	switch {
	case !pass.Estimated:
	case definition.Followed():
		pass.Rows += hidden * (pass.Statements - 1)
	default:
		pass.Rows = max(pass.Rows, hidden)
	}
	return pass
}
