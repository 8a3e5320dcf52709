package engine

import (
	"context"
	"runtime"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
)

const (
	// With up to manyTables, polls cost little, and each stays a full activity that the web UI shows as it runs.
	manyTables = 20
	quickPass  = 200 * time.Millisecond
	// busyReads is how many reads in a second make a copy give way, on a machine with fewer than ampleCores.
	busyReads  = 20
	ampleCores = 4
)

// quiet reports whether an empty pass that took the given time is worth making cheaper.
func (e *Engine) quiet(took time.Duration) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return took < quickPass && len(e.trackers) > manyTables
}

// crowded reports that a copy at full speed would take the cores that reads need.
func (e *Engine) crowded() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return runtime.NumCPU() < ampleCores && time.Since(e.busyAt) < time.Second
}

// giveWay has a table pull and write by turns while the machine is crowded, which leaves a core to the reads.
func (e *Engine) giveWay(ctx context.Context, table replica.Table, from string) error {
	var written chan struct{}
	e.track(table, func(t *tracker) {
		if at := t.findStaged(from); at >= 0 {
			written = t.staged[at].gone
		}
	})
	if written == nil || !e.crowded() {
		return nil
	}
	select {
	case <-written:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
