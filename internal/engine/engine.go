package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
)

// Engine is one replica at work. It is safe for concurrent use.
type Engine struct {
	replica  *replica.Replica
	log      *slog.Logger
	onDemand bool

	budget *pull.Budget
	logDue chan struct{}

	setup atomic.Pointer[setup]
	// switching is held while setup and the definitions change together.
	switching sync.RWMutex
	// surveying is held from listing the sources to acting on that, so that an older list never undoes a newer one.
	surveying chan struct{}
	// defining is held while the set of tables changes.
	defining sync.Mutex

	// mu guards what follows.
	mu        sync.Mutex
	states    map[int64]*tableState
	sources   map[string]*sourceState
	listeners map[*listener]struct{}
	discovery discovery
}

// setup is a configuration with its sources. A reload replaces it as a whole.
type setup struct {
	config *config.Config
	links  Links
}

// Open opens the replica in a data directory that the caller has locked. It connects to no source.
// onDemand limits the work to the passes that Want asks for.
func Open(dir string, c *config.Config, log *slog.Logger, onDemand bool) (*Engine, error) {
	path := filepath.Join(dir, replica.FileName)
	links, err := connectBeside(c, path)
	if err != nil {
		return nil, err
	}
	file, err := replica.Open(path)
	if err != nil {
		return nil, err
	}
	c, err = WithRecord(c, dir)
	if err == nil {
		err = file.SaveSettings(context.Background(), c.Settings)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	e := &Engine{
		replica:   file,
		log:       log,
		onDemand:  onDemand,
		budget:    pull.NewBudget(),
		logDue:    make(chan struct{}, 1),
		surveying: make(chan struct{}, 1),
		states:    map[int64]*tableState{},
		sources:   map[string]*sourceState{},
		listeners: map[*listener]struct{}{},
		discovery: discovery{listed: map[string]bool{}},
	}
	e.setup.Store(&setup{config: c, links: links})
	return e, nil
}

// WithRecord completes a configuration that flags alone have made with the settings on record in a data directory.
func WithRecord(c *config.Config, dir string) (*config.Config, error) {
	if c.FromFile {
		return c, nil
	}
	record, err := replica.ReadSettings(filepath.Join(dir, replica.FileName))
	return c.WithRecord(record), err
}

// Config returns the configuration in force, which must not be changed.
func (e *Engine) Config() *config.Config { return e.setup.Load().config }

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
	e.CloseLogs(true)
	e.setup.Load().links.Close()
	e.replica.Close()
}

// Interrupt cancels every pull that is running, and drops the staged pages.
func (e *Engine) Interrupt() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, state := range e.states {
		state.interrupt()
	}
}

// Resolve is Links.Resolve for this replica.
func (e *Engine) Resolve(definition config.Table) (*remote.Link, config.Table, error) {
	now := e.setup.Load()
	return now.links.Resolve(now.config, definition)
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
