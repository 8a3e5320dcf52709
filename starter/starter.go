// Package starter is the Temporal client side of a replica: it starts, signals and queries the tables' workflows.
package starter

import (
	"context"
	"errors"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"

	"github.com/tideline-sync/tideline/workflows"
)

// workflowTaskTimeout is how long a workflow task that a dead worker took holds its table up.
const workflowTaskTimeout = 5 * time.Second

// Starter addresses the workflows of one replica.
type Starter struct {
	client  client.Client
	replica string
}

// New returns a Starter for the replica with the given name.
func New(c client.Client, replica string) *Starter { return &Starter{c, replica} }

// Signal sends one of the signals named in package workflows, and starts the table's workflow if it is not running.
// It returns before the signal takes effect. The table must be defined in the replica, or its workflow ends at once.
func (s *Starter) Signal(ctx context.Context, table, signal string) error {
	return s.signalWithStart(ctx, signal, workflows.State{Table: table}, enums.WORKFLOW_ID_CONFLICT_POLICY_USE_EXISTING)
}

// Replace terminates the table's workflow and starts it again, in one step. The new run first takes over the signals of
// the run with the given ID. The worker calls it for a run of another workflows.Version.
func (s *Starter) Replace(ctx context.Context, table, run string) error {
	state := workflows.State{Table: table, Replaced: run}
	return s.signalWithStart(ctx, workflows.SignalChanged, state, enums.WORKFLOW_ID_CONFLICT_POLICY_TERMINATE_EXISTING)
}

func (s *Starter) signalWithStart(ctx context.Context, signal string, state workflows.State, ifRunning enums.WorkflowIdConflictPolicy) error {
	state.Version = workflows.Version
	options := client.StartWorkflowOptions{
		ID:                       workflows.ID(s.replica, state.Table),
		TaskQueue:                workflows.TaskQueue(s.replica),
		WorkflowTaskTimeout:      workflowTaskTimeout,
		WorkflowIDConflictPolicy: ifRunning,
		Memo:                     map[string]any{workflows.MemoStartedBy: "tideline"},
	}
	_, err := s.client.SignalWithStartWorkflow(ctx, options.ID, signal, nil, options, workflows.Type, state)
	return err
}

// Start signals changed, and starts the table's workflow if it is not running.
func (s *Starter) Start(ctx context.Context, table string) error {
	return s.Signal(ctx, table, workflows.SignalChanged)
}

// Notify signals changed to the table's workflow, and reports whether that is running.
func (s *Starter) Notify(ctx context.Context, table string) (running bool, err error) {
	err = s.client.SignalWorkflow(ctx, workflows.ID(s.replica, table), "", workflows.SignalChanged, nil)
	if notFound := new(serviceerror.NotFound); errors.As(err, &notFound) {
		return false, nil
	}
	return err == nil, err
}

// Status asks the table's workflow for its state.
func (s *Starter) Status(ctx context.Context, table string) (workflows.State, error) {
	var state workflows.State
	answer, err := s.client.QueryWorkflow(ctx, workflows.ID(s.replica, table), "", workflows.QueryStatus)
	if err == nil {
		err = answer.Get(&state)
	}
	return state, err
}
