package main

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service"
)

// untilDone waits as long as a copy takes, but not for a source that stays away.
var untilDone = fmt.Sprintf("?timeout=3650d&giveUp=%v", service.GiveUpAfter)

func (a *app) syncCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "sync [TABLE...]",
		Short: "Catch up once and exit",
		RunE: do(func(ctx context.Context, args []string) error {
			// Unlike --table, a name here picks among the replicated tables, and leaves the others as they are.
			return a.withAPI(ctx, needConfig, func(c *apiClient) error {
				if c.served {
					args = append(args, a.tables...)
				}
				a.warnIfServerIgnores(c)
				if c.served && a.consistent.isTrue() {
					if err := checkServesGroup(ctx, c); err != nil {
						return err
					}
				}
				return a.sync(ctx, c, args)
			})
		}),
	}
}

// checkServesGroup keeps --consistent from promising what a running server does not do.
func checkServesGroup(ctx context.Context, c *apiClient) error {
	status, err := c.status(ctx)
	if err != nil {
		return err
	}
	for _, table := range status.State {
		if !table.Consistent {
			return config.Errorf("the running server does not keep %q consistent; set consistent: true in its config and send it SIGHUP, or use another --data", table.TableName)
		}
	}
	return nil
}

// sync syncs the named tables, or all, and reports on them.
func (a *app) sync(ctx context.Context, c *apiClient, tables []string) error {
	paths := []string{c.PathPrefix + "/run"}
	if len(tables) > 0 {
		paths = nil
		for _, name := range tables {
			paths = append(paths, c.tablePath(name, "/sync"))
		}
	}
	var result service.SyncResult
	err := a.showProgress(ctx, c, func() error {
		for _, path := range paths {
			var part service.SyncResult
			if err := c.call(ctx, http.MethodPost, path+untilDone, nil, &part); err != nil {
				return err
			}
			if result.StartedAt != 0 {
				part.StartedAt = result.StartedAt
				part.PerTable = append(result.PerTable, part.PerTable...)
			}
			result = part
		}
		return nil
	})
	if err != nil {
		return err
	}
	status, err := c.status(ctx)
	if err != nil {
		return err
	}
	return a.reportSync(result, status)
}

func (a *app) reportSync(result service.SyncResult, status service.Status) (failed error) {
	if a.json {
		a.printJSON(result)
	}
	done := 0
	total := len(result.PerTable)
	for _, t := range result.PerTable {
		var rows int64
		if i := slices.Index(status.Tables, t.Table); i >= 0 {
			rows = status.State[i].Rows
			for _, warning := range status.State[i].Warnings {
				printLine(a.errOut, "%s: warning: %s", t.Table, warning)
			}
		}
		switch {
		case t.Error != "":
			printLine(a.errOut, "%s: failed: %s", t.Table, t.Error)
			failed = errReported
		case a.json:
		case t.Stopped || t.MorePagesAvailable && !t.Paused:
			// It is a discovered table, for which a warning speaks.
			total--
		case t.Paused:
			printLine(a.out, "%s: paused, and left as it is", t.Table)
		default:
			printLine(a.out, "%s: %s, %d new or changed, %d deleted", t.Table, count(rows, "row"), t.RowsPulled, t.RowsDeleted)
			done++
		}
	}
	printWarnings(a.errOut, status.Warnings)
	if len(result.PerTable) == 0 {
		printLine(a.errOut, "There are no tables to replicate; check the source's default schema and the login's rights, or name tables with --table.")
	} else if !a.json {
		printGroups(a.out, status.Groups)
		printLine(a.out, "%d of %s up to date in %v. The replica is %s", done, count(int64(total), "table"),
			time.Duration(result.FinishedAt-result.StartedAt)*time.Millisecond, filepath.Join(a.dataDir, replica.FileName))
	}
	return failed
}
