package testbed

import (
	"context"
	"log/slog"
	"time"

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
	case "cancel":
		return c.CancelWorkflow(ctx, id, "")
	case "terminate":
		return c.TerminateWorkflow(ctx, id, "", "by hand")
	case "status":
		_, err := c.QueryWorkflow(ctx, id, "", order)
		return err
	default:
		return c.SignalWorkflow(ctx, id, "", order, nil)
	}
}
