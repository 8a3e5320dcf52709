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

// receiveSignals records each command in the replica, then asks for a pass, whose first pull finds it there.
// It runs beside the passes, so a command takes effect even while a pull is stuck.
func (t *table) receiveSignals(ctx workflow.Context) {
	options := activityOptions
	options.RetryPolicy = &temporal.RetryPolicy{InitialInterval: firstBackoff, MaximumInterval: maxBackoff}
	ctx = workflow.WithActivityOptions(ctx, options)
	for workflow.Await(ctx, func() bool { return t.signals.Len() > 0 }) == nil {
		var signal string
		t.signals.ReceiveAsync(&signal)
		switch signal {
		case SignalChanged:
		case SignalSync:
			t.Asked = true
		default:
			t.controlling = true
			input := activities.ControlTableInput{Table: t.Table, Command: signal}
			_ = workflow.ExecuteActivity(ctx, activities.ControlTable, input).Get(ctx, nil) // It is retried without end.
			t.controlling = false
		}
		t.wanted = true
	}
}

// signalsHandled must hold when a run ends, or a signal would be lost.
func (t *table) signalsHandled() bool { return !t.controlling && t.signals.Len() == 0 }
