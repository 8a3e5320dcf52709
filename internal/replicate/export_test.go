package replicate

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// A test's pull returns as soon as nothing is due.
func init() { lingerFor = 0 }

// CatchUpWithLog does a server's tending at once, and returns when the stream has all that is durably committed.
// It gives up on a slot that open transactions hold up.
func (e *Engine) CatchUpWithLog(id string) {
	link := e.Catalog.Links()[id]
	if link == nil {
		return
	}
	e.CheckLog(id)
	if stream, _ := e.source(id).log.Stream(); stream == nil {
		ctx, cancel := context.WithTimeout(context.Background(), 300*time.Millisecond)
		defer cancel()
		e.tendLog(ctx, id, link, time.Now().Add(time.Hour))
	}
}

// Probe is that of TendSources.
func (e *Engine) Probe(id string) { e.probe(context.Background(), id, e.Catalog.Links()[id]) }

// CheckLog has the stream checked once, and opens no other.
func (e *Engine) CheckLog(id string) {
	if stream, _ := e.source(id).log.Stream(); stream != nil {
		e.tendLog(context.Background(), id, e.Catalog.Links()[id], time.Now().Add(time.Hour))
	}
}

// LogOf is how a table's unit stands with the log.
func (e *Engine) LogOf(name string) plan.Log { return workOf(e.Units.Of(name)).Log() }
