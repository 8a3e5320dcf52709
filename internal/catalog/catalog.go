// Package catalog knows which tables a replica has, and how each is defined: by the configuration in force, by what
// patterns find in the sources, and by people's commands. It keeps that in the replica, and moves no rows.
package catalog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

// Catalog is an open replica with its sources. It is safe for concurrent use.
type Catalog struct {
	replica *replica.Replica
	log     *slog.Logger
	setup   atomic.Pointer[setup]

	// discovering is held from listing the sources to acting on that, so that an older list never undoes a newer one.
	discovering wait.Queue
	// defining is held while the tables change, and guards watcher.
	defining sync.Mutex
	watcher  func(*config.Config, []Entry)
	// absentMembers are those of absent that a round looks for.
	absent, absentMembers atomic.Pointer[[]replica.Table]
	// validated names the rules that a discovery has checked against the sources.
	validated atomic.Pointer[[]string]
	rules     atomic.Pointer[ruleState]
	// ownsHistory is set once the embedded Temporal server is started.
	ownsHistory atomic.Bool
	// auditing is held while a subset's rows are counted.
	auditing sync.Mutex

	mu            sync.Mutex
	lastDiscovery lastDiscovery
}

// setup is a configuration with its sources. A reload replaces it as a whole.
type setup struct {
	config *config.Config
	links  reader.Links
}

// Open opens the replica in a data directory that the caller has locked. It connects to no source.
func Open(dir string, c *config.Config, log *slog.Logger) (*Catalog, error) {
	path := filepath.Join(dir, replica.FileName)
	links, err := reader.Beside(c, path)
	if err != nil {
		return nil, err
	}
	if replica.NeedsUpgrade(path) {
		log.Info("upgrading the replica's format, which rewrites the tables that have times or decimals")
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
	k := &Catalog{
		replica:       file,
		log:           log,
		discovering:   wait.NewQueue(1),
		watcher:       func(*config.Config, []Entry) {},
		lastDiscovery: lastDiscovery{listings: map[string]listing{}},
	}
	k.setup.Store(&setup{config: c, links: links})
	k.validated.Store(new(replica.ReadValidated(path)))
	k.rules.Store(newRuleState(c, file.Tables()))
	k.absent.Store(new([]replica.Table))
	k.absentMembers.Store(k.absent.Load())
	return k, nil
}

// WithRecord completes a configuration that flags alone have made with the settings on record in a data directory.
func WithRecord(c *config.Config, dir string) (*config.Config, error) {
	if c.FromFile {
		return c, nil
	}
	record, err := replica.ReadSettings(filepath.Join(dir, replica.FileName))
	return c.WithRecord(record), err
}

// Close closes the sources and the replica.
func (k *Catalog) Close() {
	k.Links().Close()
	k.replica.Close()
}

// Config returns the configuration in force, which must not be changed.
func (k *Catalog) Config() *config.Config { return k.setup.Load().config }

// Links returns the sources in force, which must not be changed.
func (k *Catalog) Links() reader.Links { return k.setup.Load().links }

// Replica returns the open file.
func (k *Catalog) Replica() *replica.Replica { return k.replica }

// Resolve is Links.Resolve for this replica.
func (k *Catalog) Resolve(definition config.Table) (*reader.Link, config.Table, error) {
	return k.setup.Load().resolve(definition)
}

func (s *setup) resolve(definition config.Table) (*reader.Link, config.Table, error) {
	return s.links.Resolve(s.config, definition)
}

// ErrNotReplicated reports a table that is unknown or stopped.
var ErrNotReplicated = errors.New("is not replicated")

// Find returns the record of a table that is being replicated.
func (k *Catalog) Find(name string) (replica.Table, error) {
	table, found := k.replica.Table(name)
	if !found || table.Stopped {
		return table, fmt.Errorf("table %q %w; status lists the tables that are", name, ErrNotReplicated)
	}
	return table, nil
}

// Tables returns the records of the tables that are being replicated.
func (k *Catalog) Tables() []replica.Table {
	var tables []replica.Table
	for _, table := range k.replica.Tables() {
		if !table.Stopped {
			tables = append(tables, table)
		}
	}
	return tables
}
