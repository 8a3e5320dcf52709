// Package replicate does what a table's workflow asks for: it pulls a page, stages it and writes it. It knows nothing of
// Temporal, and never decides to run: package plan does, from the facts that package unit keeps.
//
// A row travels through four files:
//
//  1. workflows/table.go calls PullPage, and then UpsertPage.
//  2. internal/replicate/pull.go has a page read, and stages it in memory until write.go hands it on.
//  3. internal/replicate/pull/pull.go decides which rows the page needs. The SELECT itself is in remote/scan.go.
//  4. internal/replica/commit.go writes the rows and the new checkpoint in one transaction.
//
// table.go, group.go and log.go are the three ways to read. All they read is written by write.go. What goes wrong
// with the log only brings a pass about, and a pass fails by failure.go.
package replicate

import (
	"log/slog"
	"sync"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/service/status"
)

// Engine is one replica at work. It is safe for concurrent use.
type Engine struct {
	Catalog  *catalog.Catalog
	Units    *scheduler.Set
	Reporter *status.Reporter

	replica *replica.Replica
	log     *slog.Logger
	memory  *pull.Memory

	mu      sync.Mutex
	sources map[string]*sourceState
}

// New puts a catalog's tables to work. onDemand limits that to the passes that are asked for.
func New(k *catalog.Catalog, log *slog.Logger, onDemand bool) *Engine {
	e := &Engine{Catalog: k, replica: k.Replica(), log: log, memory: pull.NewMemory(), sources: map[string]*sourceState{}}
	e.Units = scheduler.NewSet(scheduler.Options{OnDemand: onDemand, Log: log, NewWork: e.newWork})
	e.Reporter = status.New(k, e.Units, log)
	k.Watch(e.Units.Define)
	return e
}

// Close interrupts the work under way, and closes the catalog.
func (e *Engine) Close() {
	e.Catalog.Watch(func(*config.Config, []catalog.Entry) {})
	e.Units.Define(e.Catalog.Config(), nil)
	e.closeLogs(nil)
	e.Catalog.Close()
}
