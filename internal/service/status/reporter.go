// Package status tells people what becomes of each table: in status, in the log, and by events. It decides nothing.
package status

import (
	"log/slog"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// Reporter keeps what this process has seen of each table. It is safe for concurrent use.
type Reporter struct {
	catalog *catalog.Catalog
	units   *scheduler.Set
	log     *slog.Logger
	journal *Journal

	mu        sync.Mutex
	tables    map[int64]*progress
	listeners map[*listener]struct{}
	// unsynced holds, by table, the Synced event that is yet to be published.
	unsynced map[string]Event
}

// New returns a reporter that has seen nothing.
func New(k *catalog.Catalog, units *scheduler.Set, log *slog.Logger) *Reporter {
	r := &Reporter{
		catalog:   k,
		units:     units,
		log:       log,
		journal:   NewJournal(),
		tables:    map[int64]*progress{},
		listeners: map[*listener]struct{}{},
		unsynced:  map[string]Event{},
	}
	k.Replica().Observe(r)
	return r
}

func (r *Reporter) progressOf(id int64) *progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tables[id] == nil {
		r.tables[id] = newProgress()
	}
	return r.tables[id]
}

// Pulled records a page whose pull started at the given time. table is the record with a complete definition.
func (r *Reporter) Pulled(table replica.Table, result pull.Result, started time.Time) {
	r.progressOf(table.ID).notePull(table, result, started)
}

// Commit is a page that was written.
type Commit struct {
	// Before is the table's record from before it.
	Before  replica.Table
	Page    *replica.Page
	Written replica.Written
	Reason  plan.Reason
	// Instant is set for the page that closes a round.
	Instant time.Time
}

// Committed records a commit, and tells the log and the listeners.
func (r *Reporter) Committed(c Commit) {
	table, _ := r.catalog.Replica().Table(c.Before.Name())
	pass, recovered := r.progressOf(table.ID).noteCommit(c)
	if recovered && !r.catalog.IsMember(table) || c.Before.Error != "" && table.Error == "" {
		r.log.Info("table recovered", "table", table.Name())
		r.publish(Event{Kind: Recovered, Table: table.Name()})
	}
	if pass != nil {
		r.reportPass(table, *pass)
		r.publishSynced(table.Name())
	}
}

func (r *Reporter) reportPass(table replica.Table, pass Pass) {
	if pass.Upserted+pass.Deleted == 0 {
		r.log.Debug("table unchanged", "table", table.Name(), "reason", pass.Reason, "seconds", pass.Seconds)
		return
	}
	r.log.Info("table synced", "table", table.Name(), "upserted", pass.Upserted, "deleted", pass.Deleted, "rows", table.Rows(),
		"seconds", pass.Seconds, "reason", pass.Reason)
}

// CaughtUp records that the log has brought a table all that was committed before a time.
func (r *Reporter) CaughtUp(id int64, at time.Time) {
	r.progressOf(id).update(func(now *Progress) { now.caughtUp = at })
}

// Failed records an attempt that began at the given time. table is the record from before it. Only a failure of the
// table's own goes to the log and the listeners.
func (r *Reporter) Failed(table replica.Table, failure *scheduler.Failure, tried time.Time, own bool) {
	r.publishSynced(table.Name())
	previous := r.progressOf(table.ID).noteFailure(failure, tried)
	if own && !repeats(failure, previous) {
		r.log.Error("table failed", "table", table.Name(), "error", failure.Error())
	}
	if own && table.Error == "" && previous == nil && !table.Optional() {
		r.publish(Event{Kind: Failed, Table: table.Name(), Error: failure.Error()})
	}
}

// repeats reports whether a failure is no news after the previous one. Passing failures all count as one.
func repeats(failure, previous *scheduler.Failure) bool {
	if previous == nil || previous.Permanent != failure.Permanent {
		return false
	}
	return !failure.Permanent || previous.Error() == failure.Error()
}

// Commanded records a command that the replica has taken.
func (r *Reporter) Commanded(table replica.Table, command catalog.Command) {
	r.log.Info("table command", "table", table.Name(), "command", command)
	r.publishSynced(table.Name())
	r.progressOf(table.ID).update(func(now *Progress) { now.Commands[command]++ })
}

// Redefined has those who wait for a table look at its record again.
func (r *Reporter) Redefined(id int64) { r.progressOf(id).update(func(*Progress) {}) }

// Restored tells of rows that were put back or discarded.
func (r *Reporter) Restored(table replica.Table, result replica.Restored) {
	r.log.Info("rows restored", "table", table.Name(), "restored", result.Restored, "discarded", result.Discarded)
}
