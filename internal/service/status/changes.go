package status

import (
	"maps"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
)

// Each change goes into the journal at once, and into one Synced event. The changes of a pass share that event, which
// waits until the pass ends, fails or is cut short.

// Journal holds the latest changes.
func (r *Reporter) Journal() *Journal { return r.journal }

// WantsKeys implements replica.Observer.
func (r *Reporter) WantsKeys(table string) bool { return r.journal.WantsKeys(table) }

// Changed implements replica.Observer.
func (r *Reporter) Changed(changes []replica.Change) {
	r.journal.Append(changes)
	for _, change := range changes {
		if change.ChangesRows() {
			r.addUnsynced(change)
		}
		if !change.MidPass {
			r.publishSynced(change.Table)
		}
	}
}

func (r *Reporter) addUnsynced(change replica.Change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	sum := r.unsynced[change.Table]
	sum.Upserted += change.Upserted
	sum.Deleted += change.Deleted
	sum.Rebuilt = sum.Rebuilt || change.Rebuilt
	sum.Dropped = change.Dropped
	r.unsynced[change.Table] = sum
}

// publishSynced keeps the event for the first listener, if there is none yet.
func (r *Reporter) publishSynced(name string) {
	r.mu.Lock()
	event, waits := r.unsynced[name]
	due := waits && len(r.listeners) > 0
	if due {
		delete(r.unsynced, name)
	}
	r.mu.Unlock()
	if due {
		table, _ := r.catalog.Replica().Table(name)
		event.Kind = Synced
		event.Table = name
		event.Cursor = table.Cursor
		r.publish(event)
	}
}

func (r *Reporter) publishAllSynced() {
	r.mu.Lock()
	names := slices.Sorted(maps.Keys(r.unsynced))
	r.mu.Unlock()
	for _, name := range names {
		r.publishSynced(name)
	}
}
