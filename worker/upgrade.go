package worker

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/starter"
	"github.com/tideline-sync/tideline/workflows"
)

const (
	replacementsAtOnce = 8
	replacementTimeout = time.Minute
)

// upgrader replaces each run of another workflows.Version, whose history this code could not replay. As an interceptor
// it learns of such a run from the run's own tasks, so an ordinary start costs nothing.
//
//  1. The run's workflow tasks and ControlTable activities fail, so it carries out no more commands.
//  2. The commands that it has left undone are recorded in the replica, as its history expires once it has ended.
//  3. One call ends it and starts a new run, so every signal reaches one of the two.
//  4. The new run begins with TakeOver, which records what has reached the old one since step 2.
//
// After an error or a crash, Temporal repeats the failed task, and so these steps.
type upgrader struct {
	interceptor.WorkerInterceptorBase
	client     client.Client
	replica    string
	activities *activities.Activities
	log        *slog.Logger

	queue chan outdatedRun
	// queued has each run as a key until its replacement has ended, so that no two overlap.
	queued sync.Map
}

type outdatedRun struct {
	table string
	workflow.Execution
}

func newUpgrader(c client.Client, replica string, a *activities.Activities, log *slog.Logger) *upgrader {
	return &upgrader{client: c, replica: replica, activities: a, log: log, queue: make(chan outdatedRun, config.MaxTables)}
}

// checkVersion fails for a run of another version, and has it replaced. It never blocks.
func (u *upgrader) checkVersion(version int, run outdatedRun) error {
	if version == workflows.Version {
		return nil
	}
	if _, known := u.queued.LoadOrStore(run, nil); !known {
		select {
		case u.queue <- run:
		default:
			u.queued.Delete(run)
		}
	}
	return fmt.Errorf("this run has version %d of the workflow and the worker has version %d, so a new run takes its place; see the latest run of %s",
		version, workflows.Version, workflows.ID(u.replica, run.table))
}

// start replaces the queued runs, until stop is called.
func (u *upgrader) start(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	for range replacementsAtOnce {
		running.Go(func() {
			for {
				select {
				case <-ctx.Done():
					return
				case run := <-u.queue:
					if err := u.replace(ctx, run); err != nil && ctx.Err() == nil {
						u.log.Warn("cannot replace a workflow of another release, and will try again; check that Temporal is running and the replica writable",
							"table", run.table, "error", err)
					}
					u.queued.Delete(run)
				}
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func (u *upgrader) replace(ctx context.Context, run outdatedRun) error {
	ctx, cancel := context.WithTimeout(ctx, replacementTimeout)
	defer cancel()
	// A query also brings a task, even for a run that has ended.
	latest, err := u.client.DescribeWorkflow(ctx, workflows.ID(u.replica, run.table), "")
	if err != nil || latest.WorkflowExecution != run.Execution || latest.Status != enums.WORKFLOW_EXECUTION_STATUS_RUNNING {
		return err
	}
	if _, err := activities.RecordUndone(ctx, u.activities, u.client, run.table, run.Execution); err != nil {
		return err
	}
	if err := starter.New(u.client, u.replica).Replace(ctx, run.table, run.RunID); err != nil {
		return err
	}
	u.log.Info("replaced a workflow of another release", "table", run.table)
	return nil
}

func (u *upgrader) InterceptWorkflow(_ workflow.Context, next interceptor.WorkflowInboundInterceptor) interceptor.WorkflowInboundInterceptor {
	return &workflowCheck{interceptor.WorkflowInboundInterceptorBase{Next: next}, u}
}

type workflowCheck struct {
	interceptor.WorkflowInboundInterceptorBase
	upgrader *upgrader
}

func (c *workflowCheck) ExecuteWorkflow(ctx workflow.Context, in *interceptor.ExecuteWorkflowInput) (any, error) {
	version, run := workflows.VersionOf(ctx, in.Args[0].(workflows.State)), workflow.GetInfo(ctx).WorkflowExecution
	if err := c.upgrader.checkVersion(version, outdatedRun{strings.TrimPrefix(run.ID, workflows.ID(c.upgrader.replica, "")), run}); err != nil {
		// A panic fails only the task. An error would end the run, and lose its signals.
		panic(err)
	}
	return c.Next.ExecuteWorkflow(ctx, in)
}

func (u *upgrader) InterceptActivity(_ context.Context, next interceptor.ActivityInboundInterceptor) interceptor.ActivityInboundInterceptor {
	return &activityCheck{interceptor.ActivityInboundInterceptorBase{Next: next}, u}
}

type activityCheck struct {
	interceptor.ActivityInboundInterceptorBase
	upgrader *upgrader
}

func (c *activityCheck) ExecuteActivity(ctx context.Context, in *interceptor.ExecuteActivityInput) (any, error) {
	if command, ok := in.Args[0].(activities.ControlTableInput); ok {
		if err := c.upgrader.checkVersion(command.Version, outdatedRun{command.Table, activity.GetInfo(ctx).WorkflowExecution}); err != nil {
			return nil, err
		}
	}
	return c.Next.ExecuteActivity(ctx, in)
}
