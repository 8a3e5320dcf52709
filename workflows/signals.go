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

func (t *table) control(ctx workflow.Context, command string) {
	options := activityOptions
	options.RetryPolicy = &temporal.RetryPolicy{InitialInterval: firstBackoff, MaximumInterval: maxBackoff}
	options.Summary = command
	ctx = workflow.WithActivityOptions(ctx, options)
	input := activities.ControlTableInput{Table: t.Table, Command: command, Run: workflow.GetInfo(ctx).OriginalRunID}
	_ = workflow.ExecuteActivity(ctx, activities.ControlTable, input).Get(ctx, nil) // It is retried without end.
}

// signalsHandled must hold when a run ends, or a signal would be lost.
func (t *table) signalsHandled() bool { return !t.controlling && t.signals.Len() == 0 }
