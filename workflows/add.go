package workflows

import (
	"cmp"
	"errors"
	"strings"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
)

// MemoStartedBy is the memo of each workflow that Tideline starts. The web UI copies a run's input to a new run, but not its memo.
const MemoStartedBy = "startedBy"

// addAttempts lets a source be away for about half a minute.
const addAttempts = 7

// startedByHand reports whether a run is the first of a workflow that Tideline has not started.
func startedByHand(ctx workflow.Context) bool {
	info := workflow.GetInfo(ctx)
	return info.ContinuedExecutionRunID == "" && info.Memo.GetFields()[MemoStartedBy] == nil
}

// VersionOf returns the Version of the code that has begun a run. The input of a run that was started by hand does not tell,
// so its first task records that. Earlier releases have started runs with no memo too, and their histories lack the record.
func VersionOf(ctx workflow.Context, input State) int {
	if startedByHand(ctx) {
		return int(workflow.GetVersion(ctx, "version", workflow.DefaultVersion, Version))
	}
	return input.Version
}

// add has the table replicated. It reports whether this workflow is the table's own, and so goes on.
func (t *table) add(ctx workflow.Context) (own bool, err error) {
	info := workflow.GetInfo(ctx)
	t.State = State{Table: cmp.Or(t.Table, strings.TrimPrefix(info.WorkflowExecution.ID, info.TaskQueueName+"/")), Version: VersionOf(ctx, t.State), Phase: phaseAdding}
	options := retried("add the table")
	options.RetryPolicy.MaximumAttempts = addAttempts
	var added activities.AddTableResult
	input := activities.AddTableInput{Table: t.Table, Run: info.OriginalRunID}
	err = workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, options), activities.AddTable, input).Get(ctx, &added)
	if failure, refused := errors.AsType[*temporal.ApplicationError](err); refused {
		return false, temporal.NewNonRetryableApplicationError("cannot add the table: "+failure.Message(), failure.Type(), nil)
	}
	t.Table = added.Table
	return added.Own, err
}
