package workflows

import (
	"slices"

	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
)

// orderedSignals is the one channel that all signals are turned onto, with their name as the payload.
const orderedSignals = "tideline-signals"

// SignalOrder returns the interceptor that ReplicateTable needs on its worker. The SDK has a channel for each signal
// name and no order across them, so a pause and a resume that arrive together could otherwise swap.
func SignalOrder() interceptor.WorkerInterceptor { return &signalOrder{} }

type signalOrder struct {
	interceptor.WorkerInterceptorBase
}

func (*signalOrder) InterceptWorkflow(_ workflow.Context, next interceptor.WorkflowInboundInterceptor) interceptor.WorkflowInboundInterceptor {
	return &signalRouter{interceptor.WorkflowInboundInterceptorBase{Next: next}}
}

type signalRouter struct {
	interceptor.WorkflowInboundInterceptorBase
}

func (r *signalRouter) HandleSignal(ctx workflow.Context, in *interceptor.HandleSignalInput) error {
	if !slices.Contains([]string{SignalSync, SignalPause, SignalResume, SignalResync, SignalRemove, SignalChanged}, in.SignalName) {
		return r.Next.HandleSignal(ctx, in)
	}
	name, err := converter.GetDefaultDataConverter().ToPayloads(in.SignalName)
	if err != nil {
		return err
	}
	return r.Next.HandleSignal(ctx, &interceptor.HandleSignalInput{SignalName: orderedSignals, Arg: name})
}

// receiveSignals records each command in the replica, then has the loop pull, which finds it there.
// It runs beside the passes, so a command takes effect even while a pull is stuck.
func (t *table) receiveSignals(ctx, cancellable workflow.Context) {
	if t.Replaced != "" {
		t.takeOver(ctx)
	}
	for workflow.Await(ctx, func() bool { return t.signals.Len() > 0 }) == nil {
		var signal string
		t.signals.ReceiveAsync(&signal)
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
	_ = workflow.ExecuteActivity(untilDone(ctx, "the signals of the replaced run"), activities.TakeOver, input).Get(ctx, &result)
	t.Asked = result.Asked
	t.Replaced = ""
}

func (t *table) control(ctx workflow.Context, command string) {
	input := activities.ControlTableInput{Table: t.Table, Command: command, Run: workflow.GetInfo(ctx).OriginalRunID, Version: Version}
	_ = workflow.ExecuteActivity(untilDone(ctx, command), activities.ControlTable, input).Get(ctx, nil)
}

// untilDone has an activity retried without end, so that it returns no error.
func untilDone(ctx workflow.Context, summary string) workflow.Context {
	options := activityOptions
	options.RetryPolicy = &temporal.RetryPolicy{InitialInterval: firstBackoff, MaximumInterval: maxBackoff}
	options.Summary = summary
	return workflow.WithActivityOptions(ctx, options)
}

// signalsHandled must hold when a run ends, or a signal would be lost.
func (t *table) signalsHandled() bool {
	return t.Replaced == "" && !t.controlling && t.signals.Len() == 0
}
