package replicate

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/replicate/changes"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

// sourceState is what the engine keeps for a source.
type sourceState struct {
	log changes.Upkeep
	// used is set from a pass until the source's connections are closed.
	used atomic.Bool
}

func (e *Engine) source(id string) *sourceState {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.sources[id] == nil {
		admit := func(ctx context.Context, publications []string) error {
			return e.Catalog.AdmitLog(ctx, id, publications)
		}
		e.sources[id] = &sourceState{log: changes.Upkeep{Log: e.log.With("source", id), Admit: admit}}
	}
	return e.sources[id]
}

// TendSources probes each source and keeps up its log, until ctx ends. A source that hangs holds up no other.
func (e *Engine) TendSources(ctx context.Context) {
	var tending sync.WaitGroup
	defer e.closeLogs(nil)
	defer tending.Wait()
	for alive := true; alive; alive = wait.Sleep(ctx, time.Second) {
		links := e.Catalog.Links()
		e.closeLogs(links)
		for id, link := range links {
			tending.Go(func() { e.TendLog(ctx, id, link, time.Now()) })
			tending.Go(func() { e.Probe(ctx, id, link) })
		}
	}
}

// HasLog reports whether a source's log is open.
func (e *Engine) HasLog(id string) bool {
	stream, _ := e.source(id).log.Stream()
	return stream != nil
}

// TendLog opens a source's log, or checks it, if that is due.
func (e *Engine) TendLog(ctx context.Context, id string, link *reader.Link, now time.Time) {
	e.source(id).log.Tend(ctx, link.Source, e.Scheduler.Publications(id), now)
}

// Probe asks a source which tables have changed. It also closes the connections of a source that no table needs now.
func (e *Engine) Probe(ctx context.Context, id string, link *reader.Link) {
	if prober, canProbe := link.Source.(source.Prober); canProbe {
		e.Scheduler.Probe(ctx, id, prober)
	}
	if (e.Scheduler.Resting(id) || e.Scheduler.Silent(id)) && e.source(id).used.Swap(false) {
		link.CloseIdle()
	}
}

// SaveCurrent puts on record how current probes and the log have shown the tables to be. A failure shows in the
// replica's health.
func (e *Engine) SaveCurrent(ctx context.Context) {
	_ = e.replica.SaveCurrent(ctx, e.Scheduler.CurrentAt())
}

// closeLogs ends the streams of all sources but the given ones.
func (e *Engine) closeLogs(except reader.Links) {
	e.mu.Lock()
	sources := maps.Clone(e.sources)
	e.mu.Unlock()
	for id, state := range sources {
		if except[id] == nil {
			state.log.Close()
		}
	}
}
