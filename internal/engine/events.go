package engine

import (
	"slices"
	"strings"
)

// EventKind says what has happened to a table.
type EventKind int

// The kinds of event.
const (
	// Committed follows each commit that readers can see.
	Committed EventKind = iota
	// Synced follows a pass that changed rows.
	Synced
	// Failed and Recovered mark a change of state, not each attempt.
	Failed
	Recovered
)

// Event is something that has happened to a table.
type Event struct {
	Kind              EventKind
	Table             string
	Upserted, Deleted int64
	Cursor            *string
	// Rebuilt is set when the whole table was replaced.
	Rebuilt bool
	Error   string
}

type listener struct {
	reads   []string
	receive func(Event)
}

// Listen calls receive, which must not block, for every event until stop is called.
// The tables named in reads do not sleep meanwhile.
func (e *Engine) Listen(reads []string, receive func(Event)) (stop func()) {
	l := &listener{reads, receive}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.listeners[l] = struct{}{}
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		delete(e.listeners, l)
	}
}

func (e *Engine) publish(event Event) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for l := range e.listeners {
		l.receive(event)
	}
}

func (e *Engine) subscribed(table string) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for l := range e.listeners {
		if slices.ContainsFunc(l.reads, func(name string) bool { return strings.EqualFold(name, table) }) {
			return true
		}
	}
	return false
}
