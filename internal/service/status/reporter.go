// Package status tells people what becomes of each table: in status, in the log, by hooks, and by events for subscribers.
// It decides nothing, and nothing waits on it but a subscriber.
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

// Reporter keeps what this process has seen of each table. It is a replicate.Listener, and is safe for concurrent use.
type Reporter struct {
	catalog   *catalog.Catalog
	scheduler *scheduler.Scheduler
	log       *slog.Logger
	journal   *Journal

	mu        sync.Mutex
	tables    map[int64]progress
	listeners map[*listener]struct{}
	// unsynced holds, by table, the Synced event that is yet to be published.
	unsynced map[string]Event
}

// New returns a reporter that has seen nothing.
func New(k *catalog.Catalog, s *scheduler.Scheduler, log *slog.Logger) *Reporter {
	r := &Reporter{
		catalog:   k,
		scheduler: s,
		log:       log,
		journal:   NewJournal(),
		tables:    map[int64]progress{},
		listeners: map[*listener]struct{}{},
		unsynced:  map[string]Event{},
	}
	k.Replica().Observe(r)
	return r
}

// update changes a table's progress, and returns the result.
func (r *Reporter) update(id int64, change func(*progress)) progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.tables[id]
	change(&p)
	r.tables[id] = p
	return p
}

func (r *Reporter) progressOf(id int64) progress { return r.update(id, func(*progress) {}) }

// Totals returns a table's.
func (r *Reporter) Totals(table replica.Table) Totals { return r.progressOf(table.ID).Totals }

// Pulled implements replicate.Listener.
func (r *Reporter) Pulled(table replica.Table, result pull.Result, started time.Time) {
	r.update(table.ID, func(p *progress) { p.notePull(table, result, started) })
}

// Committed implements replicate.Listener.
func (r *Reporter) Committed(before replica.Table, written replica.Written, ended bool, reason plan.Reason) {
	table, _ := r.catalog.Replica().Table(before.Name())
	var pass Pass
	recovered := false
	r.update(table.ID, func(p *progress) {
		p.Add(written)
		p.running.wrote.Add(written)
		if ended {
			pass = p.endPass(reason)
		}
		if recovered = (ended || written.Upserted > 0) && (p.reported != nil || before.Error != ""); recovered {
			p.reported = nil
		}
	})
	if recovered {
		r.log.Info("table recovered", "table", table.Name())
		r.publish(Event{Kind: Recovered, Table: table.Name()})
	}
	if ended {
		r.reportPass(table, pass)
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

// Failed implements replicate.Listener. The log gets one line for all the tables.
func (r *Reporter) Failed(before []replica.Table, failure *scheduler.Failure) {
	for i, table := range before {
		r.publishSynced(table.Name())
		var previous *scheduler.Failure
		r.update(table.ID, func(p *progress) {
			previous, p.reported = p.reported, failure
			p.running.takenUp = time.Time{}
			p.Errors++
		})
		if i == 0 && !repeats(failure, previous) {
			attributes := []any{"table", table.Name(), "error", failure.Error()}
			if len(before) > 1 {
				attributes = append(attributes, "further_tables", len(before)-1)
			}
			r.log.Error("table failed", attributes...)
		}
		if table.Error == "" && previous == nil && !table.Optional() {
			r.publish(Event{Kind: Failed, Table: table.Name(), Error: failure.Error()})
		}
	}
}

// repeats reports whether a failure is no news after the previous one. Transient failures all count as one.
func repeats(failure, previous *scheduler.Failure) bool {
	if previous == nil || previous.Permanent != failure.Permanent {
		return false
	}
	return !failure.Permanent || previous.Error() == failure.Error()
}

// Commanded implements replicate.Listener.
func (r *Reporter) Commanded(table replica.Table, command catalog.Command) {
	r.log.Info("table command", "table", table.Name(), "command", command)
	r.publishSynced(table.Name())
}
