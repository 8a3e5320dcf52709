package main

import (
	"context"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/replica"
)

func (a *app) restoreCommand() *cobra.Command {
	command := &cobra.Command{Use: "restore TABLE...", Short: "Put back the rows that a change has set aside, or drop them"}
	all := command.Flags().Bool("all", false, "also those that came from another database, as after a move")
	discard := command.Flags().Bool("discard", false, "drop all the table's set-aside rows for good")
	command.RunE = do(func(ctx context.Context, args []string) error {
		tables := append(args, a.tables...)
		if len(tables) == 0 {
			return errNoTable
		}
		return a.withAPI(ctx, needReplica, func(c *apiClient) error {
			for _, name := range tables {
				var result replica.Restored
				path := c.tablePath(name, fmt.Sprintf("/restore?all=%t&discard=%t", *all, *discard))
				if err := c.call(ctx, http.MethodPost, path, nil, &result); err != nil {
					return err
				}
				a.printRestored(result, *discard)
			}
			return nil
		})
	})
	return command
}

func (a *app) printRestored(r replica.Restored, discard bool) {
	switch {
	case a.json:
		a.printJSON(r)
		return
	case discard:
		printLine(a.out, "%s: %s discarded", r.Table, count(r.Discarded, "row"))
	default:
		printLine(a.out, "%s: %s put back", r.Table, count(r.Restored, "row"))
	}
	if r.OtherDatabase > 0 {
		printLine(a.out, "%s: %s from another source left aside; --all takes those too", r.Table, count(r.OtherDatabase, "row"))
	}
	if r.Left > 0 {
		printLine(a.out, "%s: %s left aside, whose key is taken or missing, or with values that have no column now; "+
			"status names the table to read them from, and --discard drops them", r.Table, count(r.Left, "row"))
	}
}
