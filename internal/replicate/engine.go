// Package replicate does what a table's workflow asks for: it reads a batch, stages it and commits it. It knows nothing of
// Temporal, and never decides to run: package plan does, from the facts that package scheduler keeps.
//
// Every row takes one path from the source to the file:
//
//  1. workflows/pass.go calls PullPage, and then UpsertPage.
//  2. pull.go asks the scheduler what is due, and has a batch read for that.
//  3. pull/pull.go decides which rows a page needs. The SELECT itself is in source/reader/scan.go.
//  4. stage.go keeps the batch in memory until UpsertPage comes.
//  5. commit.go hands it to replica/batch.go, which writes the rows and their checkpoint in one transaction.
//
// Three producers make batches. page.go reads the next page of one table. round.go takes a snapshot for a group, has each
// member that differs read its pages through page.go, and ends with a batch that shows them all. log_batches.go reads the
// rows that a source's log has named. Whatever fails in a pass or a round goes through failure.go. What goes wrong with the
// log only brings a pass about.
package replicate

import (
	"log/slog"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// Listener hears what becomes of each table, before anyone who waits for that is woken.
type Listener interface {
	// Pulled takes a page whose pull started at the given time.
	Pulled(table replica.Table, result pull.Result, started time.Time)
	// Committed takes the table's record from before the page. ended is set if readers now see a whole pass.
	Committed(before replica.Table, written replica.Written, ended bool, reason plan.Reason)
	// Failed takes the records of the tables that one failure stops, from before it.
	Failed(before []replica.Table, failure *scheduler.Failure)
	Commanded(table replica.Table, command catalog.Command)
}

// Engine is one replica at work. It is safe for concurrent use.
type Engine struct {
	Catalog   *catalog.Catalog
	Scheduler *scheduler.Scheduler
	// Listener must be set before any other use.
	Listener Listener
	// Linger is how long a pull that applies the log waits for a further change.
	Linger time.Duration

	replica *replica.Replica
	log     *slog.Logger
	memory  *pull.Memory
	// snapshots counts the rounds that may have one open.
	snapshots sync.WaitGroup

	mu      sync.Mutex
	sources map[string]*sourceState
}

// New puts a catalog's tables to work. onDemand limits that to the passes that are asked for.
func New(k *catalog.Catalog, log *slog.Logger, onDemand bool) *Engine {
	e := &Engine{Catalog: k, Linger: 2 * time.Second, replica: k.Replica(), log: log, memory: pull.NewMemory(), sources: map[string]*sourceState{}}
	e.Scheduler = scheduler.New(scheduler.Options{OnDemand: onDemand, Log: log, NewWork: e.newTable})
	k.Watch(e.Scheduler.Define)
	return e
}

// Close interrupts the work under way, and closes the catalog.
func (e *Engine) Close() {
	e.Catalog.Watch(func(*config.Config, []catalog.Entry) {})
	e.Scheduler.Define(e.Catalog.Config(), nil)
	e.snapshots.Wait()
	e.closeLogs(nil)
	e.Catalog.Close()
}

// record returns a table's record, with its complete definition.
func (e *Engine) record(entry catalog.Entry) replica.Table {
	table, _ := e.replica.Table(entry.Name)
	table.Definition = entry.Definition
	return table
}
