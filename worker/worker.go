// Package worker runs a replica: it opens the data directory, and serves the table workflows and their activities
// on the replica's task queue.
package worker

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/interceptor"
	sdk "go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/starter"
	"github.com/tideline-sync/tideline/workflows"
)

// Options say what to replicate, and where to. They mean what the command line's flags do.
type Options struct {
	// ConfigFile, Source or both must be set.
	ConfigFile string
	Source     string
	Tables     []string
	// DataDir defaults to tideline-data, Replica to default, and Logger to slog.Default().
	DataDir string
	Replica string
	Logger  *slog.Logger
	// Exclude and ExcludeColumns add to the keys of those names.
	Exclude, ExcludeColumns []string
	// Consistent and Publication, if set, replace the keys at the top of the file.
	Consistent  *bool
	Publication string
}

// Worker owns a data directory from Open to Close.
type Worker service.Service

// Open locks the data directory, opens the replica and applies the configuration. The API serves reads from then on.
func Open(ctx context.Context, options Options) (*Worker, error) {
	load := func() (*config.Config, error) {
		return config.Load(options.ConfigFile, config.Overrides{
			Source:         options.Source,
			Tables:         options.Tables,
			Exclude:        options.Exclude,
			ExcludeColumns: options.ExcludeColumns,
			Consistent:     options.Consistent,
			Publication:    options.Publication,
		})
	}
	c, err := load()
	if err != nil {
		return nil, err
	}
	s, err := service.Open(ctx, service.Options{
		Config:  c,
		Load:    load,
		Apply:   true,
		Dir:     options.DataDir,
		Replica: options.Replica,
		Log:     cmp.Or(options.Logger, slog.Default()),
	})
	return (*Worker)(s), err
}

// Reload reads the config file again, and applies it. After an error, the earlier configuration still applies.
func (w *Worker) Reload(ctx context.Context) error { return (*service.Service)(w).Reload(ctx) }

// Close releases the data directory. Call it after Run has returned.
func (w *Worker) Close() { (*service.Service)(w).Close() }

// Run replicates until ctx ends, and then returns nil. It fails if another worker runs under this replica's name.
// The client must use Temporal's default data converter. Call Run once.
func (w *Worker) Run(ctx context.Context, c client.Client) error {
	s := (*service.Service)(w)
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)

	self := newPresence(c, s.Name(), s.Place())
	stopAnswering, err := self.answerPings()
	if err != nil {
		return err
	}
	defer stopAnswering()
	if err := self.checkAlone(ctx, true); err != nil {
		return failure(ctx, err)
	}

	own := (*activities.Activities)(s.Engine())
	upgrades := newUpgrader(c, s.Name(), own, s.Log())
	defer upgrades.start(ctx)()
	tasks := sdk.New(c, workflows.TaskQueue(s.Name()), sdk.Options{
		Identity:     self.identity(),
		Interceptors: []interceptor.WorkerInterceptor{upgrades, workflows.SignalOrder()},
		// The engine bounds connections and memory. A slot limit could leave writes waiting behind pulls that wait for them.
		MaxConcurrentActivityExecutionSize: 8 * config.MaxTables,
		// A deep queue of started workflow tasks would run into their timeout.
		MaxConcurrentWorkflowTaskExecutionSize: 32,
		// After a crash, work resumes once these have run out.
		StickyScheduleToStartTimeout: time.Second,
		MaxHeartbeatThrottleInterval: time.Second,
		DeadlockDetectionTimeout:     4 * time.Second,
		WorkerStopTimeout:            3 * time.Second,
		OnFatalError:                 func(err error) { fail(&fatal{fmt.Errorf("the Temporal worker stopped: %w", err)}) },
	})
	tasks.RegisterWorkflowWithOptions(workflows.ReplicateTable, workflow.RegisterOptions{Name: workflows.Type})
	tasks.RegisterActivity(own)
	if err := tasks.Start(); err != nil {
		return fmt.Errorf("start the Temporal worker: %w", err)
	}
	defer tasks.Stop()
	go func() { fail(&fatal{self.watch(ctx)}) }()
	return failure(ctx, s.Run(ctx, starter.New(c, s.Name())))
}

// fatal marks a cause of cancellation as this worker's own failure.
type fatal struct{ error }

func failure(ctx context.Context, err error) error {
	if own, ok := context.Cause(ctx).(*fatal); ok { //nolint:errorlint // The cause is never wrapped.
		return own.error
	}
	if ctx.Err() != nil {
		return nil //nolint:nilerr // Being told to stop is no failure.
	}
	return err
}
