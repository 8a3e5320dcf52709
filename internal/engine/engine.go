// Package engine does the work of one replica: it pulls, stages and writes pages, and keeps track of each table.
// It knows nothing of Temporal, whose workflows decide when it is called.
package engine

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/plan"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
)

// Engine is one replica at work. It is safe for concurrent use.
type Engine struct {
	config   *config.Config
	replica  *replica.Replica
	log      *slog.Logger
	onDemand bool

	links  Links
	budget *pull.Budget

	// defining is held while the set of tables changes.
	defining sync.Mutex

	// mu guards what follows, and every tracker.
	mu        sync.Mutex
	trackers  map[int64]*tracker
	listeners map[*listener]struct{}
	// busyAt is when a read last came faster than reads allows.
	reads  *rate.Limiter
	busyAt time.Time
}

// Open opens the replica in a data directory that the caller has locked. It connects to no source.
// onDemand limits the work to the passes that Want asks for.
func Open(dir string, c *config.Config, log *slog.Logger, onDemand bool) (*Engine, error) {
	links, err := Connect(c)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, replica.FileName)
	for _, s := range c.Sources {
		if s.Kind == config.SQLite && sameFile(s.URL, path) {
			return nil, config.Errorf("the source is the replica itself; choose another directory with --data")
		}
	}
	file, err := replica.Open(path)
	if err != nil {
		return nil, err
	}
	return &Engine{
		config: c, replica: file, log: log, onDemand: onDemand, links: links, budget: pull.NewBudget(),
		trackers: map[int64]*tracker{}, listeners: map[*listener]struct{}{}, reads: rate.NewLimiter(busyReads, busyReads),
	}, nil
}

// Replica returns the open file.
func (e *Engine) Replica() *replica.Replica { return e.replica }

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// Close interrupts the work under way, and closes the sources and the replica.
func (e *Engine) Close() {
	e.Interrupt()
	e.links.Close()
	e.replica.Close()
}

// Interrupt cancels every pull that is running, and drops the staged pages.
func (e *Engine) Interrupt() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, t := range e.trackers {
		t.interrupt()
	}
}

// Resolve is Links.Resolve for this replica.
func (e *Engine) Resolve(definition config.Table) (*plan.Link, config.Table, error) {
	return e.links.Resolve(e.config, definition)
}

// ErrNotReplicated reports a table that is unknown or stopped.
var ErrNotReplicated = errors.New("is not replicated")

// Find returns the record of a table that is being replicated.
func (e *Engine) Find(name string) (replica.Table, error) {
	table, found := e.replica.Table(name)
	if !found || table.Stopped {
		return table, fmt.Errorf("table %q %w; status lists the tables that are", name, ErrNotReplicated)
	}
	return table, nil
}

// Tables returns the records of the tables that are being replicated.
func (e *Engine) Tables() []replica.Table {
	var tables []replica.Table
	for _, table := range e.replica.Tables() {
		if !table.Stopped {
			tables = append(tables, table)
		}
	}
	return tables
}

func millis(t time.Time) *int64 {
	if t.IsZero() {
		return nil
	}
	return new(t.UnixMilli())
}
