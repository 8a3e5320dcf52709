package activities

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/history/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/internal/catalog"
)

// TakeOver records the commands that a replaced run has left undone. Repeating it is harmless.
func (a *Activities) TakeOver(ctx context.Context, in TakeOverInput) (TakeOverResult, error) {
	ctx, stop := a.keepAlive(ctx, in.Table)
	defer stop()
	own := activity.GetInfo(ctx).WorkflowExecution
	if in.Run != own.RunID {
		return TakeOverResult{}, nil
	}
	asked, err := RecordUndone(ctx, a, activity.GetClient(ctx), in.Table, workflow.Execution{ID: own.ID, RunID: in.Replaced})
	// The replaced run's history may have expired. Its commands were recorded before it was replaced.
	if _, expired := errors.AsType[*serviceerror.NotFound](err); expired {
		return TakeOverResult{Asked: true}, nil
	}
	return TakeOverResult{Asked: asked}, err
}

// RecordUndone records, in order and once each, the commands that a run was sent and has not carried out. It reports
// whether a sync signal is undone too. Nothing else may record a command of the table's workflow meanwhile.
func RecordUndone(ctx context.Context, a *Activities, c client.Client, table string, run workflow.Execution) (asked bool, err error) {
	left := undone{run: run.RunID}
	for events := c.GetWorkflowHistory(ctx, run.ID, run.RunID, false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		event, err := events.Next()
		if err == nil {
			err = left.read(event)
		}
		if err != nil {
			return false, fmt.Errorf("read the history of run %s: %w", run.RunID, err)
		}
	}
	if left.reset {
		return true, nil
	}
	record, _ := a.engine().Catalog.Replica().Table(table)
	left.dropThrough(func(c sentCommand) bool { return c.id == record.LastCommand })
	for _, command := range left.commands {
		if err := a.engine().ControlOnce(ctx, table, command.name, command.id); err != nil {
			return false, err
		}
	}
	return left.asked || left.askingPull != 0, nil
}

// undone holds the signals in a run's history that have had no effect yet. It reads histories of every version, and
// relies on two things: commands go through ControlTable one at a time and in order, and a sync goes with the next pull.
type undone struct {
	run      string
	commands []sentCommand
	// asked is set from a sync signal until a pull is scheduled. askingPull is that pull's event, until it has ended.
	asked      bool
	askingPull int64
	// reset is set from a reset until the run's next completed task. A reset delivers signals again that have had their
	// effect, so no command of such a run counts, as in the workflow.
	reset bool
}

type sentCommand struct {
	name catalog.Command
	id   string
	// scheduled is the event of the command's ControlTable, or 0 if there is none yet.
	scheduled int64
}

func (u *undone) read(event *history.HistoryEvent) error {
	switch event.GetEventType() {
	case enums.EVENT_TYPE_WORKFLOW_EXECUTION_STARTED:
		var state struct{ Asked bool }
		// The input of a run that was started by hand may be a bare name.
		_ = converter.GetDefaultDataConverter().FromPayloads(event.GetWorkflowExecutionStartedEventAttributes().GetInput(), &state)
		u.asked = state.Asked
	case enums.EVENT_TYPE_WORKFLOW_EXECUTION_SIGNALED:
		u.signalled(event.GetWorkflowExecutionSignaledEventAttributes().GetSignalName(), event.GetEventId())
	case enums.EVENT_TYPE_ACTIVITY_TASK_SCHEDULED:
		return u.scheduled(event.GetActivityTaskScheduledEventAttributes(), event.GetEventId())
	case enums.EVENT_TYPE_ACTIVITY_TASK_COMPLETED, enums.EVENT_TYPE_ACTIVITY_TASK_FAILED:
		ended := cmp.Or(event.GetActivityTaskCompletedEventAttributes().GetScheduledEventId(), event.GetActivityTaskFailedEventAttributes().GetScheduledEventId())
		u.dropThrough(func(c sentCommand) bool { return c.scheduled == ended })
		if ended == u.askingPull {
			u.askingPull = 0
		}
	case enums.EVENT_TYPE_WORKFLOW_TASK_FAILED:
		u.reset = u.reset || event.GetWorkflowTaskFailedEventAttributes().GetCause() == enums.WORKFLOW_TASK_FAILED_CAUSE_RESET_WORKFLOW
	case enums.EVENT_TYPE_WORKFLOW_TASK_COMPLETED:
		u.reset = false
	}
	return nil
}

func (u *undone) signalled(name string, event int64) {
	switch command := catalog.Command(name); command {
	case "sync":
		u.asked = true
	case catalog.Pause, catalog.Resume, catalog.Resync, catalog.Remove:
		u.commands = append(u.commands, sentCommand{name: command, id: commandID(u.run, fmt.Sprint("signal-", event))})
	}
}

func (u *undone) scheduled(task *history.ActivityTaskScheduledEventAttributes, event int64) error {
	switch task.GetActivityType().GetName() {
	case PullPage:
		if u.asked {
			u.asked, u.askingPull = false, event
		}
	case ControlTable:
		var in ControlTableInput
		if err := converter.GetDefaultDataConverter().FromPayloads(task.GetInput(), &in); err != nil {
			return err
		}
		if i := slices.IndexFunc(u.commands, func(c sentCommand) bool { return c.scheduled == 0 }); i >= 0 && in.Command != Cancelled {
			u.commands[i].scheduled = event
			u.commands[i].id = commandID(u.run, task.GetActivityId())
		}
	}
	return nil
}

// dropThrough drops a command that is done, and so all before it.
func (u *undone) dropThrough(done func(sentCommand) bool) {
	u.commands = u.commands[slices.IndexFunc(u.commands, done)+1:]
}
