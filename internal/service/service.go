// Package service takes people's requests, from the API and the command line: sync, add, pause, a query. It turns
// each into a signal to a table's workflow, and waits until the scheduler shows the result. It moves no rows itself.
package service

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/replica/query"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

// Workflows reaches the tables' workflows.
type Workflows interface {
	// Signal starts the workflow if need be.
	Signal(ctx context.Context, table, signal string) error
	scheduler.Workflows
}

const (
	signalSync    = "sync"
	signalChanged = "changed"
)

// Options describe a replica.
type Options struct {
	Config *config.Config
	// Load, if set, reads the configuration again for Reload.
	Load func() (*config.Config, error)
	// Apply makes Config's tables the replicated ones. Otherwise those on record stand.
	Apply        bool
	Dir, Replica string
	// HookLog, if set, takes the place of Log for hooks that fail.
	Log, HookLog *slog.Logger
	// OnDemand is set by a one-shot command. Nothing then runs unasked, and it is called once, when workflows are
	// first needed, to see to it that Run is.
	OnDemand func()
}

// Service is an open replica. It is safe for concurrent use.
type Service struct {
	options   Options
	dir       *datadir.Dir
	catalog   *catalog.Catalog
	scheduler *scheduler.Scheduler
	reporter  *status.Reporter
	engine    *replicate.Engine
	reader    *query.Reader
	token     string
	cutting   wait.Queue

	demand sync.Once
	// running is closed once workflows is set, and stopping once Stop is called.
	running   chan struct{}
	workflows Workflows
	stopping  context.Context
	stop      context.CancelCauseFunc

	// reloading is held during a reload, and guards hooks, which is set while Run is.
	reloading sync.Mutex
	hooks     *status.Sender

	mu sync.Mutex
	// reloadWarning says what the last reload has not done.
	reloadWarning string
}

var replicaName = regexp.MustCompile(`^[\w.-]{1,50}$`)

// Open takes the data directory and opens the replica in it.
func Open(ctx context.Context, options Options) (*Service, error) {
	options.Replica = cmp.Or(options.Replica, "default")
	options.HookLog = cmp.Or(options.HookLog, options.Log)
	if !replicaName.MatchString(options.Replica) {
		return nil, config.Errorf("the replica's name %q cannot be used; write up to 50 letters, digits, dots, dashes and underscores", options.Replica)
	}
	dir, err := datadir.Lock(cmp.Or(options.Dir, datadir.Default))
	if err != nil {
		return nil, err
	}
	k, err := catalog.Open(dir.Path, options.Config, options.Log)
	if err != nil {
		dir.Unlock()
		return nil, err
	}
	e := replicate.New(k, options.Log, options.OnDemand != nil)
	reporter := status.New(k, e.Scheduler, options.Log)
	e.Listener = reporter
	s := &Service{
		options:   options,
		dir:       dir,
		catalog:   k,
		scheduler: e.Scheduler,
		reporter:  reporter,
		engine:    e,
		token:     rand.Text(),
		running:   make(chan struct{}),
		cutting:   wait.NewQueue(tenantFilesAtOnce),
	}
	s.stopping, s.stop = context.WithCancelCause(context.Background())
	s.reader = query.NewReader(k.Replica(), k.Unreadable)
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
	if err := s.catalog.ApplyConfig(ctx); err != nil {
		return err
	}
	if s.oneShot() || len(s.unresolvedPatterns()) == 0 && !s.catalog.Unvalidated() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	// One source that refuses the login does not stop the tables of another.
	if err := s.catalog.Discover(ctx); config.IsError(err) || reader.IsPermanent(err) && len(s.catalog.Tables()) == 0 {
		return err
	}
	return nil
}

// Close releases the data directory.
func (s *Service) Close() {
	s.Stop(nil)
	s.reloading.Lock()
	defer s.reloading.Unlock()
	s.sendOwedHooks()
	s.reader.Close()
	s.engine.Close()
	s.dir.Unlock()
}

// Stop ends every call that is waiting, with the given cause.
func (s *Service) Stop(cause error) { s.stop(cmp.Or(cause, errStopping)) }

// Stopping ends when the service stops.
func (s *Service) Stopping() context.Context { return s.stopping }

// Engine returns the engine.
func (s *Service) Engine() *replicate.Engine { return s.engine }

// Catalog returns the catalog.
func (s *Service) Catalog() *catalog.Catalog { return s.catalog }

// Config returns the configuration in force.
func (s *Service) Config() *config.Config { return s.catalog.Config() }

// SourceHeader has, in a command's requests to a running server, the digest of the source that its flag names.
const SourceHeader = "Tideline-Source"

// CheckSource keeps a command from passing one source's rows off as another's. An empty digest asks for none.
func (s *Service) CheckSource(digest string) error {
	isIt := func(source config.Source) bool { return source.Digest() == digest }
	if digest == "" || slices.ContainsFunc(slices.Collect(maps.Values(s.Config().Sources)), isIt) {
		return nil
	}
	return config.Errorf("the server of this data directory reads another source than --source names, or has another URL for it; " +
		"leave out --source to use the server's, or choose another directory with --data")
}

// Dir returns the data directory.
func (s *Service) Dir() *datadir.Dir { return s.dir }

// Log returns the logger.
func (s *Service) Log() *slog.Logger { return s.options.Log }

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
	upkeepEvery = 2 * time.Second
	// saveCurrentEvery bounds how much a restart adds to the lag.
	saveCurrentEvery = 10 * time.Second
)

// Run keeps a workflow running for each table, until ctx ends or the replica's file is taken away.
func (s *Service) Run(ctx context.Context, workflows Workflows) error {
	defer s.Stop(nil)
	defer s.startHooks()()
	s.workflows = workflows
	close(s.running)

	ctx, cancel := context.WithCancel(ctx)
	var upkeep sync.WaitGroup
	defer upkeep.Wait()
	defer cancel()
	upkeep.Go(func() {
		// Until new rules are validated, each table would only fail. Status reports what goes wrong here.
		if !s.oneShot() && s.discovers() && s.catalog.Unvalidated() {
			_ = s.catalog.Discover(ctx)
		}
		s.scheduler.Run(ctx, workflows)
	})
	if s.oneShot() {
		<-ctx.Done()
		return nil
	}
	upkeep.Go(func() { s.keepLoggingWarnings(ctx) })
	upkeep.Go(func() { s.scheduler.KeepDiscovering(ctx, s.catalog) })
	upkeep.Go(func() { s.scheduler.KeepFindingReturned(ctx, s.catalog) })
	upkeep.Go(func() { s.engine.TendSources(ctx) })
	upkeep.Go(func() {
		for wait.Sleep(ctx, saveCurrentEvery) {
			s.engine.SaveCurrent(ctx)
			// Status says so while bytes remain.
			_ = s.catalog.Replica().Scrub(ctx)
		}
	})
	for wait.Sleep(ctx, upkeepEvery) {
		if err := s.catalog.Replica().CheckInPlace(); err != nil {
			return err
		}
	}
	return nil
}
