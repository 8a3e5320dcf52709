// Package starter is the Temporal client side of a replica: it starts, signals and queries the tables' workflows.
package starter

import (
	"context"
	"errors"
	"time"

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
	id := workflows.ID(s.replica, table)
	options := client.StartWorkflowOptions{ID: id, TaskQueue: workflows.TaskQueue(s.replica), WorkflowTaskTimeout: workflowTaskTimeout}
	_, err := s.client.SignalWithStartWorkflow(ctx, id, signal, nil, options, workflows.Type, workflows.State{Table: table})
	return err
}

// Start signals changed, and starts the table's workflow if it is not running.
func (s *Starter) Start(ctx context.Context, table string) error {
	return s.Signal(ctx, table, workflows.SignalChanged)
}

// Notify signals changed to the table's workflow, and reports whether that is running.
func (s *Starter) Notify(ctx context.Context, table string) (running bool, err error) {
	return s.signalIfRunning(ctx, table, workflows.SignalChanged)
}

// Wake signals sync to the table's workflow only if it is running.
func (s *Starter) Wake(ctx context.Context, table string) error {
	_, err := s.signalIfRunning(ctx, table, workflows.SignalSync)
	return err
}

// Nudge is Wake with the signal changed.
func (s *Starter) Nudge(ctx context.Context, table string) error {
	_, err := s.Notify(ctx, table)
	return err
}

func (s *Starter) signalIfRunning(ctx context.Context, table, signal string) (running bool, err error) {
	err = s.client.SignalWorkflow(ctx, workflows.ID(s.replica, table), "", signal, nil)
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
