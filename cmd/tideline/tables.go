package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/service/status"
)

var errNoTable = config.Errorf("no table is named; give its name after the command")

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status [TABLE...]",
		Short: "Show each table's phase, rows, lag and last error",
		RunE: do(func(ctx context.Context, args []string) error {
			return a.withAPI(ctx, needReplica, func(c *apiClient) error { return a.status(ctx, c, append(args, a.tables...)) })
		}),
	}
}

func (a *app) status(ctx context.Context, c *apiClient, tables []string) (failed error) {
	whole, err := c.status(ctx)
	if err != nil {
		return err
	}
	if len(tables) > 0 {
		whole.Tables = tables
		whole.State = make([]status.Table, len(tables))
		for i, name := range tables {
			if err := c.call(ctx, http.MethodGet, c.tablePath(name, ""), nil, &whole.State[i]); err != nil {
				return err
			}
		}
	}
	if slices.ContainsFunc(whole.State, func(t status.Table) bool { return t.Phase == status.PhaseFailing }) {
		failed = errReported
	}
	if a.json {
		a.printJSON(whole)
		return failed
	}
	rows := [][]string{{"TABLE", "MODE", "PHASE", "ROWS", "LAG", "WAY", "CURSOR", "LATE COMMITS", "LAST PASS", "NEXT PASS"}}
	for _, t := range whole.State {
		lag := "-"
		cursor := "-"
		if t.LagSeconds != nil {
			lag = time.Duration(*t.LagSeconds * float64(time.Second)).Round(100 * time.Millisecond).String()
		}
		if t.CursorValue != nil {
			cursor = *t.CursorValue
		}
		rows = append(rows, []string{t.TableName, t.Mode, t.Phase, fmt.Sprint(t.Rows), lag, t.Way, cursor, cmp.Or(t.Protection, "-"), lastPass(t), nextPass(t)})
	}
	a.printTable(rows)
	alone := loneTables{}
	for _, t := range whole.State {
		alone.add(t.TableName, t.AloneReason)
		if t.Progress != nil {
			printLine(a.out, "%s: %s", t.TableName, describeCopy(*t.Progress))
		}
		if t.Where != "" && len(tables) > 0 {
			printLine(a.out, "%s: where %s", t.TableName, t.Where)
		}
		if t.WayReason != "" {
			printLine(a.out, "%s: the log is not used: %s", t.TableName, t.WayReason)
		}
		if t.LastError != nil {
			printLine(a.out, "%s: %s", t.TableName, *t.LastError)
		}
		for _, warning := range t.Warnings {
			printLine(a.out, "%s: warning: %s", t.TableName, warning)
		}
	}
	printGroups(a.out, whole.Groups)
	alone.print(a.out, "")
	printWarnings(a.out, whole.Warnings)
	if !c.served {
		printLine(a.out, "No server is running for %s.", a.dataDir)
	}
	return failed
}

func lastPass(t status.Table) string {
	if len(t.Passes) == 0 {
		return "-"
	}
	return string(t.Passes[len(t.Passes)-1].Reason)
}

func nextPass(t status.Table) string {
	if t.NextRunTS == nil {
		return "-"
	}
	wait := max(time.Until(time.UnixMilli(*t.NextRunTS)), 0)
	return fmt.Sprintf("%s in %v", t.NextRunReason, wait.Round(time.Second))
}

func printGroups(out io.Writer, groups []catalog.Group) {
	for _, group := range groups {
		if group.InstantTS != nil {
			instant := time.UnixMilli(*group.InstantTS).UTC().Format("2006-01-02 15:04:05.000 UTC")
			printLine(out, "The group of source %q (%s) stands at %s.", group.SourceID, count(int64(len(group.Tables)), "table"), instant)
		}
	}
}

// loneTables names the tables that do not move with the others, by reason.
type loneTables map[string][]string

func (l loneTables) add(table, reason string) {
	if reason != "" {
		l[reason] = append(l[reason], table)
	}
}

func (l loneTables) print(out io.Writer, indent string) {
	for _, reason := range slices.Sorted(maps.Keys(l)) {
		printLine(out, "%sNot in step with the others, as %s: %s", indent, reason, policy.NameSome(l[reason]))
	}
}

// eachTable makes one call for each table that the command line names.
func (a *app) eachTable(ctx context.Context, args []string, needs need, done string, call func(c *apiClient, name string, result *any) error) error {
	tables := append(args, a.tables...)
	if len(tables) == 0 {
		return errNoTable
	}
	return a.withAPI(ctx, needs, func(c *apiClient) error {
		for _, name := range tables {
			var result any
			if err := call(c, name, &result); err != nil {
				return err
			}
			if a.json {
				a.printJSON(result)
			} else {
				printLine(a.out, "%s: %s", name, done)
			}
		}
		return nil
	})
}

func (a *app) addCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "add TABLE...",
		Short:   "Check a table against the source, and replicate it from now on",
		Example: "  tideline add orders --cursor-column updated_at --reconcile 1h",
	}
	// Each flag sets the key of a tables entry that has the same name.
	flags := command.Flags()
	texts := map[string]*string{
		"destTable":    flags.String("dest-table", "", "the table's `NAME` in the replica"),
		"cursorColumn": flags.String("cursor-column", "", "follow this `COLUMN`, instead of mirroring the table"),
		"where":        flags.String("where", "", "only rows for which this `EXPRESSION` holds"),
		"interval":     flags.String("interval", "", "`TIME` between passes"),
		"schedule":     flags.String("schedule", "", "`CRON` expression, instead of an interval"),
		"lookback":     flags.String("lookback", "", "`TIME` for which a cursor value stays unsettled"),
		"reconcile":    flags.String("reconcile", "", "`TIME` between mirror passes of a followed table"),
		"recheck":      flags.String("recheck", "", "`TIME` between full comparisons, or off"),
		"publication":  &a.publication,
		"source":       flags.String("from", "", "`NAME` of one of several sources"),
	}
	lists := map[string]*[]string{
		"primaryKey":     flags.StringSlice("primary-key", nil, "the key's `COLUMNS`, with commas"),
		"columns":        flags.StringSlice("columns", nil, "only these `COLUMNS`, with commas"),
		"excludeColumns": &a.excludeColumns,
	}
	command.RunE = do(func(ctx context.Context, args []string) error {
		entry := map[string]any{}
		for key, text := range texts {
			if *text != "" {
				entry[key] = *text
			}
		}
		for key, list := range lists {
			entry[key] = *list
		}
		entry["consistent"] = a.consistent.value
		return a.eachTable(ctx, args, needNewTable, "added; it is copied by the running server, or by the next sync or serve", func(c *apiClient, name string, result *any) error {
			entry["table"] = name
			return c.call(ctx, http.MethodPost, c.PathPrefix+"/tables", entry, result)
		})
	})
	return command
}

func (a *app) removeCommand() *cobra.Command {
	command := &cobra.Command{Use: "remove TABLE...", Short: "Stop replicating a table; its rows stay unless --drop is given"}
	drop := command.Flags().Bool("drop", false, "delete the table's rows too")
	command.RunE = do(func(ctx context.Context, args []string) error {
		done := map[bool]string{false: "removed; its rows stay", true: "removed, with its rows"}[*drop]
		return a.eachTable(ctx, args, needReplica, done, func(c *apiClient, name string, result *any) error {
			var removed service.Removed
			err := c.call(ctx, http.MethodDelete, c.tablePath(name, fmt.Sprint("?drop=", *drop)), nil, &removed)
			if removed.Warning != "" {
				printWarnings(a.errOut, []string{removed.Warning})
			}
			*result = removed
			return err
		})
	})
	return command
}

func (a *app) signalCommands() []*cobra.Command {
	signal := func(name, short, done string) *cobra.Command {
		return &cobra.Command{
			Use:   name + " TABLE...",
			Short: short,
			RunE: do(func(ctx context.Context, args []string) error {
				return a.eachTable(ctx, args, needReplica, done, func(c *apiClient, table string, result *any) error {
					return c.call(ctx, http.MethodPost, c.tablePath(table, "/"+name), nil, result)
				})
			}),
		}
	}
	return []*cobra.Command{
		signal("pause", "Stop pulling a table until it is resumed", "paused"),
		signal("resume", "Go on with a paused table", "resumed"),
		{Use: "resync TABLE...", Short: "Copy a table afresh, and set its kept rows aside", RunE: do(a.resync)},
	}
}

func (a *app) resync(ctx context.Context, args []string) error {
	tables := append(args, a.tables...)
	if len(tables) == 0 {
		return errNoTable
	}
	return a.withAPI(ctx, needSource, func(c *apiClient) error {
		a.warnIfServerIgnores(c)
		for _, name := range tables {
			if err := c.call(ctx, http.MethodPost, c.tablePath(name, "/resync"), nil, nil); err != nil {
				return err
			}
		}
		return a.sync(ctx, c, tables)
	})
}
