package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/check"
)

func (a *app) checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check [TABLE...]",
		Short: "Try the config and the source, and say what each table will do and cost",
		RunE: do(func(ctx context.Context, args []string) (failed error) {
			c, err := a.loadConfig(append(args, a.tables...))
			if err != nil {
				return err
			}
			if c, err = catalog.WithRecord(c, a.dataDir); err != nil {
				return err
			}
			path := filepath.Join(a.dataDir, replica.FileName)
			records, err := replica.ReadTables(path)
			if err != nil {
				return err
			}
			report, err := check.Run(ctx, c, catalog.Past{Tables: records, Validated: replica.ReadValidated(path)})
			if err != nil {
				return err
			}
			if slices.ContainsFunc(report.Tables, func(t check.Table) bool { return t.Error != "" }) {
				failed = errReported
			}
			if a.json {
				a.printJSON(report)
			} else {
				a.printCheckReport(report)
			}
			return failed
		}),
	}
}

func (a *app) printCheckReport(report check.Report) {
	for _, t := range report.Tables {
		a.printCheck(t)
	}
	printWarnings(a.out, report.Warnings)
	if len(report.OwnerSQL) > 0 {
		printLine(a.out, "To let Tideline use the log, the source's owner can run:")
	}
	for _, statement := range report.OwnerSQL {
		printLine(a.out, "  %s", statement)
	}
	if report.RowsReadPerDay > 0 {
		printLine(a.out, "A hosted service will bill about %d rows read a day, plus the rows that change. "+
			"Cloudflare's free plan allows 5000000.", report.RowsReadPerDay)
	}
	a.printCheckSummary(report)
}

// printCheckSummary comes last, as the tables' own lines can run to thousands.
func (a *app) printCheckSummary(report check.Report) {
	if len(report.Tables) == 0 {
		printLine(a.out, "There are no tables to replicate.")
		return
	}
	var failed, warned []string
	var rows int64
	kinds := map[string]int{}
	alone := loneTables{}
	for _, t := range report.Tables {
		if t.Error != "" {
			failed = append(failed, t.Table)
			continue
		}
		if len(t.Warnings) > 0 {
			warned = append(warned, t.Table)
		}
		rows += t.Rows
		alone.add(t.Table, t.AloneReason)
		way := "polled"
		if t.Watched {
			way = "watched"
		}
		kinds[t.Mode+" and "+way]++
	}
	total := len(report.Tables)
	printLine(a.out, "Summary: %d of %s can be replicated, with about %s; %s about the replica as a whole.",
		total-len(failed), count(int64(total), "table"), count(rows, "row"), count(int64(len(report.Warnings)), "warning"))
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		printLine(a.out, "  %d %s", kinds[kind], kind)
	}
	alone.print(a.out, "  ")
	if len(warned) > 0 {
		printLine(a.out, "  %d with warnings: %s", len(warned), policy.NameSome(warned))
	}
	if len(failed) > 0 {
		printLine(a.out, "  %d failed: %s", len(failed), policy.NameSome(failed))
	}
}

func (a *app) printCheck(t check.Table) {
	if t.Error != "" {
		printLine(a.out, "%s: failed: %s", t.Table, t.Error)
		return
	}
	printLine(a.out, "%s: %s from %s, about %s", t.Table, t.Mode, t.Source, count(t.Rows, "row"))
	key := t.KeyOrigin
	if len(t.Key) > 0 {
		key = fmt.Sprintf("%s (%s)", strings.Join(t.Key, ", "), t.KeyOrigin)
	}
	every := t.Every
	if t.Watched {
		every += ", and soon after each change, as a server watches it"
	}
	rows := [][]string{
		{"  key", key}, {"  sees", t.Sees}, {"  will not see", t.Misses},
		{"  late commits", cmp.Or(t.Protection, "seen by the next pass")}, {"  every", every}, {"  a poll costs", t.Cost},
	}
	if t.AloneReason != "" {
		rows = append(rows, []string{"  moves alone", t.AloneReason})
	}
	if t.Log != "" {
		rows = append(rows, []string{"  the log is", t.Log})
	}
	if len(t.LeftOut) > 0 {
		rows = append(rows, []string{"  leaves out", strings.Join(t.LeftOut, ", ")})
	}
	if len(t.Masked) > 0 {
		rows = append(rows, []string{"  masks", strings.Join(t.Masked, ", ")})
	}
	for _, difference := range t.Differences {
		rows = append(rows, []string{"  differs in SQLite", strings.Join(difference.Columns, ", ") + ": " + difference.How})
	}
	if t.Where != "" {
		rows = append(rows, []string{"  where", t.Where})
	}
	if t.RowsReadPerDay > 0 {
		rows = append(rows, []string{"  rows read a day", fmt.Sprint("about ", t.RowsReadPerDay)})
	}
	for _, warning := range t.Warnings {
		rows = append(rows, []string{"  warning", warning})
	}
	a.printTable(rows)
}
