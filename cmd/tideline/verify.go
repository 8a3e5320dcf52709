package main

import (
	"context"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/service/verify"
)

// keysShown is how many keys of each kind are printed without --json.
const keysShown = 20

func (a *app) verifyCommand() *cobra.Command {
	command := &cobra.Command{Use: "verify [TABLE...]", Short: "Compare the replica's real rows with the source"}
	repair := command.Flags().Bool("repair", false, "repair the tables that differ")
	command.RunE = do(func(ctx context.Context, args []string) error {
		return a.withAPI(ctx, needSource, func(c *apiClient) error { return a.verify(ctx, c, append(args, a.tables...), *repair) })
	})
	return command
}

func (a *app) verify(ctx context.Context, c *apiClient, tables []string, repair bool) (failed error) {
	a.warnIfServerIgnores(c)
	if len(tables) == 0 {
		status, err := c.status(ctx)
		if err != nil {
			return err
		}
		tables = status.Tables
	}
	reports := make([]verify.Report, len(tables))
	for i, name := range tables {
		report := &reports[i]
		if err := c.call(ctx, http.MethodPost, c.tablePath(name, fmt.Sprint("/verify?repair=", repair)), nil, report); err != nil {
			return err
		}
		if !report.Equal && !report.OnlyUnjudged() && !report.Repaired {
			failed = errReported
		}
		if !a.json {
			a.printReport(*report, repair)
		}
	}
	if a.json {
		a.printJSON(map[string]any{"tables": reports})
	}
	return failed
}

func (a *app) printReport(r verify.Report, repair bool) {
	switch {
	case r.Error != "":
		printLine(a.out, "%s: failed: %s", r.Table, r.Error)
		return
	case r.Equal && r.Kept > 0:
		printLine(a.out, "%s: equal, %s; it also keeps %d that the source has deleted", r.Table, count(r.Rows, "row"), r.Kept)
	case r.Equal:
		printLine(a.out, "%s: equal, %s", r.Table, count(r.Rows, "row"))
	case r.OnlyUnjudged():
		printLine(a.out, "%s: no fault found in %s, but %d kept changing and could not be judged", r.Table, count(r.Rows, "row"), r.Unjudged.Count)
	case r.Problem != "":
		printLine(a.out, "%s: differs: %s", r.Table, r.Problem)
	default:
		printLine(a.out, "%s: differs: %d missing, %d extra, %d different", r.Table, r.Missing.Count, r.Extra.Count, r.Different.Count)
	}
	if r.Faulty && r.Unjudged.Count > 0 {
		printLine(a.out, "%s: %s kept changing and could not be judged", r.Table, count(r.Unjudged.Count, "row"))
	}
	a.printKeys("missing", r.Missing)
	a.printKeys("extra", r.Extra)
	a.printKeys("different", r.Different)
	a.printKeys("unjudged", r.Unjudged)
	switch {
	case r.Repaired:
		printLine(a.out, "%s: repaired", r.Table)
	case r.Equal, r.OnlyUnjudged():
	case repair:
		printLine(a.out, "%s: still differs after the repair; resync copies it afresh", r.Table)
	default:
		printLine(a.out, "%s: sync brings what the source has changed since the last pass, and verify --repair corrects the rest", r.Table)
	}
}

func (a *app) printKeys(kind string, rows verify.Faults) {
	shown := rows.Keys[:min(len(rows.Keys), keysShown)]
	for _, key := range shown {
		printLine(a.out, "  %s: %s", kind, key[1:len(key)-1])
	}
	if more := rows.Count - int64(len(shown)); more > 0 && len(shown) > 0 {
		printLine(a.out, "  %s: %d more", kind, more)
	}
}
