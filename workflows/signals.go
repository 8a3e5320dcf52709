package workflows

import (
	"slices"

	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
)

// commands are the signals that the web UI offers.
var commands = []struct{ name, description string }{
	{SignalSync, "Compare the table with its source now."},
	{SignalPause, "Stop reading the table. Its rows stay readable."},
	{SignalResume, "End a pause."},
	{SignalResync, "Copy the table again, beside the rows that readers see."},
	{SignalRemove, "Stop replicating the table. Its rows stay."},
}

// SignalOrder returns the interceptor that ReplicateTable needs on its worker. The SDK has a channel for each signal
// name and no order across them, so a pause and a resume that arrive together could otherwise swap.
func SignalOrder() interceptor.WorkerInterceptor { return &signalOrder{} }

type signalOrder struct {
	interceptor.WorkerInterceptorBase
}

func (*signalOrder) InterceptWorkflow(_ workflow.Context, next interceptor.WorkflowInboundInterceptor) interceptor.WorkflowInboundInterceptor {
	return &signalQueue{WorkflowInboundInterceptorBase: interceptor.WorkflowInboundInterceptorBase{Next: next}}
}

// signalQueue takes the signals of one run, in the order of their arrival.
type signalQueue struct {
	interceptor.WorkflowInboundInterceptorBase
	names []string
}

type signalQueueKey struct{}

func (q *signalQueue) ExecuteWorkflow(ctx workflow.Context, in *interceptor.ExecuteWorkflowInput) (any, error) {
	return q.Next.ExecuteWorkflow(workflow.WithValue(ctx, signalQueueKey{}, q), in)
}

func (q *signalQueue) HandleSignal(ctx workflow.Context, in *interceptor.HandleSignalInput) error {
	if !slices.Contains([]string{SignalSync, SignalPause, SignalResume, SignalResync, SignalRemove, SignalChanged}, in.SignalName) {
		return q.Next.HandleSignal(ctx, in)
	}
	q.names = append(q.names, in.SignalName)
	return nil
}

// openSignals returns the run's queue. The channels stay empty: asking for one is what lists it in the web UI.
func openSignals(ctx workflow.Context) *signalQueue {
	for _, command := range commands {
		workflow.GetSignalChannelWithOptions(ctx, command.name, workflow.SignalChannelOptions{Description: command.description})
	}
	return ctx.Value(signalQueueKey{}).(*signalQueue)
}

// receiveSignals records each command in the replica, then has the loop pull, which finds it there.
// It runs beside the passes, so a command takes effect even while a pull is stuck.
func (t *table) receiveSignals(ctx, cancellable workflow.Context) {
	if t.Replaced != "" {
		t.takeOver(ctx)
	}
	for workflow.Await(ctx, func() bool { return len(t.signals.names) > 0 }) == nil {
		signal := t.signals.names[0]
		t.signals.names = t.signals.names[1:]
		t.revived = t.revived || cancellable.Err() != nil && signal != SignalChanged
		switch signal {
		case SignalChanged:
		case SignalSync:
			t.Asked = true
		default:
			t.controlling = true
			t.control(ctx, signal)
			t.controlling = false
		}
		t.wanted = true
	}
}

// takeOver comes before this run's own signals and pulls, as the replaced run's signals were sent first.
func (t *table) takeOver(ctx workflow.Context) {
	input := activities.TakeOverInput{Table: t.Table, Replaced: t.Replaced, Run: workflow.GetInfo(ctx).OriginalRunID}
	var result activities.TakeOverResult
	_ = workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, retried("the signals of the replaced run")), activities.TakeOver, input).Get(ctx, &result)
	t.Asked = result.Asked
	t.Replaced = ""
}

func (t *table) control(ctx workflow.Context, command string) {
	input := activities.ControlTableInput{Table: t.Table, Command: command, Run: workflow.GetInfo(ctx).OriginalRunID, Version: Version}
	_ = workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, retried(command)), activities.ControlTable, input).Get(ctx, nil)
}

// retried has an activity tried without end, so that it returns no error.
func retried(summary string) workflow.ActivityOptions {
	options := activityOptions
	options.RetryPolicy = &temporal.RetryPolicy{InitialInterval: firstBackoff, MaximumInterval: maxBackoff}
	options.Summary = summary
	return options
}

// signalsHandled must hold when a run ends, or a signal would be lost.
func (t *table) signalsHandled() bool {
	return t.Replaced == "" && !t.controlling && len(t.signals.names) == 0
}
