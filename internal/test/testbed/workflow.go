package testbed

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"
)

// Order does to a table's workflow what the temporal CLI can: "cancel", "terminate", the query "status", or a signal.
func (s *Server) Order(table, order string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 15*time.Second)
	defer cancel()
	c, err := client.DialContext(ctx, client.Options{HostPort: s.Temporal, Logger: log.NewStructuredLogger(slog.New(slog.DiscardHandler))})
	if err != nil {
		return err
	}
	defer c.Close()
	id := "tideline/default/" + table
	switch order {
	case "start":
		_, err := c.ExecuteWorkflow(ctx, client.StartWorkflowOptions{ID: id, TaskQueue: "tideline/default"}, "ReplicateTable", table)
		return err
	case "cancel":
		return c.CancelWorkflow(ctx, id, "")
	case "terminate":
		return c.TerminateWorkflow(ctx, id, "", "by hand")
	case "reset":
		return reset(ctx, c, id)
	case "status":
		_, err := c.QueryWorkflow(ctx, id, "", order)
		return err
	default:
		return c.SignalWorkflow(ctx, id, "", order, nil)
	}
}

// reset goes back to the run's first task, so Temporal delivers all of its signals again.
func reset(ctx context.Context, c client.Client, id string) error {
	for events := c.GetWorkflowHistory(ctx, id, "", false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		event, err := events.Next()
		if err != nil {
			return err
		}
		if event.GetEventType() == enums.EVENT_TYPE_WORKFLOW_TASK_COMPLETED {
			_, err = c.ResetWorkflowExecution(ctx, &workflowservice.ResetWorkflowExecutionRequest{
				Namespace:                 client.DefaultNamespace,
				WorkflowExecution:         &common.WorkflowExecution{WorkflowId: id},
				WorkflowTaskFinishEventId: event.GetEventId(),
				Reason:                    "by hand",
			})
			return err
		}
	}
	return errors.New("the run has completed no task")
}
