// Package service is what the API and the command line can ask of a replica. It joins the engine, which does the
// work, with the workflows, which it reaches only through signals.
package service

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"sync"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/engine"
	"github.com/tideline-sync/tideline/internal/hooks"
	"github.com/tideline-sync/tideline/internal/query"
)

// Workflows reaches the tables' workflows.
type Workflows interface {
	// Signal starts the workflow if need be. Wake signals sync only to one that is running.
	Signal(ctx context.Context, table, signal string) error
	Wake(ctx context.Context, table string) error
}

const signalSync = "sync"

// Options describe a replica.
type Options struct {
	Config *config.Config
	// Apply makes Config's tables the replicated ones. Otherwise those on record stand.
	Apply        bool
	Dir, Replica string
	Log          *slog.Logger
	// OnDemand is set by a one-shot command. Nothing then runs unasked, and it is called once, when workflows are
	// first needed, to see to it that Run is.
	OnDemand func()
}

// Service is an open replica. It is safe for concurrent use.
type Service struct {
	options Options
	dir     *datadir.Dir
	engine  *engine.Engine
	reader  *query.Reader
	token   string

	demand sync.Once
	// running is closed once workflows is set, and stopping once Stop is called.
	running   chan struct{}
	workflows Workflows
	stopping  context.Context
	stop      context.CancelCauseFunc

	mu sync.Mutex
	// undiscovered is set until the source has listed its tables.
	undiscovered bool
}

var replicaName = regexp.MustCompile(`^[\w.-]{1,50}$`)

// Open takes the data directory and opens the replica in it.
func Open(ctx context.Context, options Options) (*Service, error) {
	options.Replica = cmp.Or(options.Replica, "default")
	if !replicaName.MatchString(options.Replica) {
		return nil, config.Errorf("the replica's name %q cannot be used; write up to 50 letters, digits, dots, dashes and underscores", options.Replica)
	}
	dir, err := datadir.Lock(cmp.Or(options.Dir, datadir.Default))
	if err != nil {
		return nil, err
	}
	e, err := engine.Open(dir.Path, options.Config, options.Log, options.OnDemand != nil)
	if err != nil {
		dir.Unlock()
		return nil, err
	}
	s := &Service{options: options, dir: dir, engine: e, token: rand.Text(), running: make(chan struct{})}
	s.stopping, s.stop = context.WithCancelCause(context.Background())
	s.reader = query.NewReader(e.Replica())
	if err := s.apply(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// apply leaves a source that is merely away to a later discovery, so that reads are served meanwhile.
func (s *Service) apply(ctx context.Context) error {
	if !s.options.Apply {
		return nil
	}
	if s.undiscovered = s.engine.Discovers(); !s.undiscovered {
		return s.engine.ApplyConfig(ctx)
	}
	if s.oneShot() || len(s.engine.Tables()) > 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	if _, err := s.discover(ctx); engine.IsLasting(err) {
		return err
	}
	return nil
}

// Close releases the data directory.
func (s *Service) Close() {
	s.Stop(nil)
	s.reader.Close()
	s.engine.Close()
	s.dir.Unlock()
}

// Stop ends every call that is waiting, with the given cause.
func (s *Service) Stop(cause error) { s.stop(cmp.Or(cause, errStopping)) }

// Stopping ends when the service stops.
func (s *Service) Stopping() context.Context { return s.stopping }

// Engine returns the engine.
func (s *Service) Engine() *engine.Engine { return s.engine }

// Config returns the configuration.
func (s *Service) Config() *config.Config { return s.options.Config }

// Dir returns the data directory.
func (s *Service) Dir() *datadir.Dir { return s.dir }

// Name is the replica's name.
func (s *Service) Name() string { return s.options.Replica }

// LocalToken gives commands on this machine the admin's rights, until the process ends.
func (s *Service) LocalToken() string { return s.token }

// Place stands for this data directory on this machine.
func (s *Service) Place() string {
	host, _ := os.Hostname()
	return fmt.Sprintf("%x", xxh3.HashString(host+"\x00"+s.dir.Path))
}

func (s *Service) oneShot() bool { return s.options.OnDemand != nil }

const (
	upkeepEvery   = 2 * time.Second
	discoverEvery = time.Minute
)

// Run keeps a workflow running for each table, until ctx ends or the replica's file is taken away.
func (s *Service) Run(ctx context.Context, workflows Workflows) error {
	defer s.Stop(nil)
	sender := hooks.Start(s.options.Config.Hooks, s.Name(), s.options.Log)
	defer sender.Stop()
	defer s.engine.Listen(nil, sender.Notify)()
	s.workflows = workflows
	close(s.running)
	if s.oneShot() {
		<-ctx.Done()
		return nil
	}

	ctx, cancel := context.WithCancel(ctx)
	var upkeep sync.WaitGroup
	defer upkeep.Wait()
	defer cancel()
	upkeep.Go(func() { s.startAll(ctx) })
	upkeep.Go(func() { s.keepDiscovering(ctx) })
	for sleep(ctx, upkeepEvery) {
		if err := s.engine.Replica().CheckInPlace(); err != nil {
			return err
		}
	}
	return nil
}

// startAll has every workflow look at its table, which may have changed while no worker ran.
func (s *Service) startAll(ctx context.Context) {
	for _, table := range s.engine.Replica().Tables() {
		if table.Stopped {
			_ = s.workflows.Wake(ctx, table.Name()) // If this fails, the workflow merely lingers until its next pull.
		} else {
			s.insist(ctx, table.Name())
		}
	}
}

func (s *Service) keepDiscovering(ctx context.Context) {
	var lastError string
	for wait := time.Duration(0); s.discovers() && sleep(ctx, wait); {
		// A source that may rest is not woken just to look for new tables.
		if wait = discoverEvery; s.discovered() && s.options.Config.Defaults.SleepAfter.Or(0) > 0 {
			continue
		}
		added, err := s.discover(ctx)
		for _, name := range added {
			s.insist(ctx, name)
		}
		if err != nil && ctx.Err() == nil && err.Error() != lastError {
			lastError = err.Error()
			s.options.Log.Error("cannot list the source's tables", "error", err)
		}
		if !s.discovered() {
			wait = upkeepEvery
		}
	}
}

func (s *Service) discovers() bool { return s.options.Apply && s.engine.Discovers() }

func (s *Service) discovered() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.undiscovered
}

func (s *Service) discover(ctx context.Context) ([]string, error) {
	added, err := s.engine.Discover(ctx)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.undiscovered = false
	return added, nil
}

// sleep reports whether ctx is still alive after the wait.
func sleep(ctx context.Context, wait time.Duration) bool {
	select {
	case <-time.After(wait):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
