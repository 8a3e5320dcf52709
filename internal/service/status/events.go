package status

// EventKind says what has happened to a table.
type EventKind int

// The kinds of event.
const (
	// Synced sums up the changes to a table's rows since the last such event.
	Synced EventKind = iota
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
	// Rebuilt and Dropped are those of replica.Change.
	Rebuilt, Dropped bool
	Error            string
}

type listener struct{ receive func(Event) }

// Listen calls receive, which must not block, for every event until stop is called.
func (r *Reporter) Listen(receive func(Event)) (stop func()) {
	l := &listener{receive}
	r.mu.Lock()
	r.listeners[l] = struct{}{}
	r.mu.Unlock()
	r.publishAllSynced()
	return func() {
		r.publishAllSynced()
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.listeners, l)
	}
}

func (r *Reporter) publish(event Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for l := range r.listeners {
		l.receive(event)
	}
}
