package main

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/report"
)

func (a *app) exportCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "export FILE",
		Short:   "Write the replicated tables to one plain SQLite file",
		Args:    cobra.ExactArgs(1),
		Example: "  tideline export shop.db",
		RunE:    do(func(ctx context.Context, args []string) error { return a.export(ctx, args[0]) }),
	}
}

// export reads the file directly, so it needs neither the directory's lock nor its server.
func (a *app) export(ctx context.Context, target string) error {
	if len(a.tables) > 0 {
		return config.Errorf("export writes every table of the replica; leave out --table and TIDELINE_TABLE")
	}
	path, err := a.existingReplica()
	if err != nil {
		return err
	}
	target, err = filepath.Abs(target)
	if err != nil {
		return err
	}
	if datadir.Owns(a.dataDir, target) {
		return config.Errorf("%s is the replica itself, or another of Tideline's own files; export to another file", target)
	}
	rules, err := config.LoadRules(a.configPath(), a.excludeColumns)
	if err != nil {
		printLine(a.errOut, "warning: only the exclusions, masks and subset on record apply, as the config cannot be read: %v", err)
	}
	exported, err := replica.Export(ctx, path, target, rules)
	if err != nil {
		return err
	}
	exported.Warnings = append(exported.Warnings, a.statusWarnings(ctx, exported.Records)...)
	if a.json {
		a.printJSON(exported)
		return nil
	}
	for _, name := range exported.LeftOut {
		printLine(a.errOut, "warning: %s is left out, because it needs Tideline's own tables", name)
	}
	printWarnings(a.errOut, exported.Warnings)
	if exported.LagSeconds != nil {
		printLine(a.errOut, "The tables that are being replicated lag by up to %v.", time.Duration(*exported.LagSeconds)*time.Second)
	}
	printLine(a.out, "%s with %s written to %s", count(int64(exported.Tables), "table"), count(exported.Rows, "row"), exported.File)
	return nil
}

// statusWarnings returns those of the directory's server, or with none, those that the exported tables' records give.
func (a *app) statusWarnings(ctx context.Context, exported []replica.Table) (warnings []string) {
	byTable := map[string][]string{}
	for _, table := range exported {
		byTable[table.Name()] = report.RecordWarnings(table)
	}
	if server, found := datadir.FindServer(a.dataDir); found {
		ctx, cancel := context.WithTimeout(ctx, statusTimeout)
		defer cancel()
		status, err := (&apiClient{Server: server}).status(ctx)
		if err != nil {
			warnings = append(warnings, fmt.Sprintf("the server's own warnings are missing here: %v", err))
		}
		warnings = append(warnings, status.Warnings...)
		for _, table := range status.State {
			byTable[table.TableName] = table.Warnings
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byTable)) {
		for _, warning := range byTable[name] {
			warnings = append(warnings, fmt.Sprintf("table %q: %s", name, warning))
		}
	}
	return warnings
}

// statusTimeout keeps a server that hangs from holding up an export, which is written by then.
const statusTimeout = 5 * time.Second
