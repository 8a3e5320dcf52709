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
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/service/tenant"
)

func (a *app) exportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "export {FILE | --tenant ID FILE | --each DIR}",
		Short:   "Write the replicated tables to one plain SQLite file, or to one for each tenant",
		Example: "  tideline export shop.db\n  tideline export --tenant 7 account.db\n  tideline export --each accounts",
	}
	flags := command.Flags()
	id := flags.String("tenant", "", "write only the rows of the tenant with this `ID`, by the config's tenants")
	dir := flags.String("each", "", "write each tenant's rows to `DIR`/ID.db")
	command.Args = func(command *cobra.Command, args []string) error {
		if flags.Changed("each") {
			return cobra.NoArgs(command, args)
		}
		return cobra.ExactArgs(1)(command, args)
	}
	command.RunE = do(func(ctx context.Context, args []string) error {
		switch {
		case flags.Changed("each") && flags.Changed("tenant"):
			return config.Errorf("--each writes every tenant's file; leave out --tenant, or give that a FILE instead")
		case flags.Changed("each"):
			return a.exportEach(ctx, *dir)
		// An empty ID, as from a variable that is not set, must not export every tenant's rows.
		case flags.Changed("tenant"):
			return a.exportFile(ctx, args[0], func(ctx context.Context, path, target string, rules *config.Config) (replica.Exported, error) {
				return tenant.Export(ctx, path, *id, target, rules)
			})
		default:
			return a.exportFile(ctx, args[0], replica.Export)
		}
	})
	return command
}

// exportInput returns the replica's path, and the rules that apply beside those on record. An export reads the file directly,
// so it needs neither the directory's lock nor its server.
func (a *app) exportInput() (string, *config.Config, error) {
	if len(a.tables) > 0 {
		return "", nil, config.Errorf("export writes every table of the replica; leave out --table and TIDELINE_TABLE")
	}
	path, err := a.existingReplica()
	if err != nil {
		return "", nil, err
	}
	rules, err := config.LoadRules(a.configPath(), a.excludeColumns)
	if err != nil {
		printLine(a.errOut, "warning: only the exclusions, masks, subset and tenants on record apply, as the config cannot be read: %v", err)
	}
	return path, rules, nil
}

type exporter func(ctx context.Context, path, target string, rules *config.Config) (replica.Exported, error)

func (a *app) exportFile(ctx context.Context, target string, export exporter) error {
	path, rules, err := a.exportInput()
	if err != nil {
		return err
	}
	if target, err = filepath.Abs(target); err != nil {
		return err
	}
	if datadir.Owns(a.dataDir, target) {
		return config.Errorf("%s is the replica itself, or another of Tideline's own files; export to another file", target)
	}
	exported, err := export(ctx, path, target, rules)
	if err != nil {
		return err
	}
	a.reportExport(ctx, &exported, &exported, fmt.Sprintf("%s with %s written to %s", count(int64(exported.Tables), "table"), count(exported.Rows, "row"), target))
	return nil
}

func (a *app) exportEach(ctx context.Context, dir string) error {
	path, rules, err := a.exportInput()
	if err != nil {
		return err
	}
	if dir == "" || datadir.Owns(a.dataDir, filepath.Join(dir, replica.FileName)) {
		return config.Errorf("--each needs a directory other than the data directory")
	}
	if dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	each, err := tenant.ExportEach(ctx, path, dir, rules)
	if err != nil {
		return err
	}
	a.reportExport(ctx, &each.Exported, &each, fmt.Sprintf("%s with %s in %s: %d written, %d unchanged, %d removed",
		count(int64(each.Tenants), "tenant"), count(each.Rows, "row"), dir, each.Written, each.Unchanged, each.Removed))
	return nil
}

// reportExport prints the summary, or as JSON the result, of which exported is a part.
func (a *app) reportExport(ctx context.Context, exported *replica.Exported, result any, summary string) {
	for _, warning := range a.statusWarnings(ctx, exported.Records) {
		if !slices.Contains(exported.Warnings, warning) {
			exported.Warnings = append(exported.Warnings, warning)
		}
	}
	if a.json {
		a.printJSON(result)
		return
	}
	for _, name := range exported.LeftOut {
		printLine(a.errOut, "warning: %s is left out, because it needs Tideline's own tables", name)
	}
	printWarnings(a.errOut, exported.Warnings)
	if exported.LagSeconds != nil {
		printLine(a.errOut, "The tables that are being replicated lag by up to %v.", time.Duration(*exported.LagSeconds)*time.Second)
	}
	printLine(a.out, "%s", summary)
}

// statusWarnings returns those of the directory's server, or with none, those that the exported tables' records give.
func (a *app) statusWarnings(ctx context.Context, exported []replica.Table) (warnings []string) {
	byTable := map[string][]string{}
	for _, table := range exported {
		byTable[table.Name()] = status.RecordWarnings(table)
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
