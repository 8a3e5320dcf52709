package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
)

// app holds the flags that commands share.
type app struct {
	out, errOut io.Writer
	// started is set once the command line has been accepted.
	started bool

	configFile, source, dataDir, replica string
	tables, exclude, excludeColumns      []string
	json, verbose                        bool
	publication                          string
	consistent                           optionalFlag
	temporal                             temporalFlags
}

// optionalFlag is a boolean flag that tells false from unset.
type optionalFlag struct{ value *bool }

func (f *optionalFlag) isTrue() bool { return f.value != nil && *f.value }

func (f *optionalFlag) String() string { return strconv.FormatBool(f.isTrue()) }

func (f *optionalFlag) Type() string { return "bool" }

func (f *optionalFlag) IsBoolFlag() bool { return true }

func (f *optionalFlag) Set(text string) error {
	value, err := strconv.ParseBool(text)
	f.value = &value
	return err
}

func (a *app) commands() *cobra.Command {
	root := &cobra.Command{
		Use:   "tideline",
		Short: "Keep a local SQLite file up to date with tables in another database",
		Long: "Tideline keeps a local SQLite file up to date with tables in PostgreSQL, MySQL, Cloudflare D1, Turso,\n" +
			"StarbaseDB or SQLite, and serves reads from it. It needs only SELECT.\n\n" +
			"Each flag can also be set as a variable: --temporal-listen is TIDELINE_TEMPORAL_LISTEN.",
		Example:           "  tideline demo\n  tideline sync --source postgres://reader:PASSWORD@localhost/shop",
		Version:           versionText(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: a.readEnvironment,
	}
	root.SetOut(a.out)
	root.SetErr(a.errOut)
	flags := root.PersistentFlags()
	flags.StringVar(&a.configFile, "config", "", "config `FILE` (default "+config.DefaultFile+", .yml or .json, if present)")
	flags.StringVar(&a.source, "source", "", "`URL` of the source database")
	flags.StringArrayVar(&a.tables, "table", nil, "only the table with this `NAME`; may be repeated")
	flags.StringArrayVar(&a.exclude, "exclude", nil, "leave out the tables that match this `PATTERN`; may be repeated")
	flags.StringArrayVar(&a.excludeColumns, "exclude-column", nil, "never copy this `COLUMN` or table.column; may be repeated")
	flags.VarPF(&a.consistent, "consistent", "", "hold all tables back while one cannot move; with =false, each moves alone; the replica remembers it").NoOptDefVal = "true"
	flags.StringVar(&a.publication, "publication", "", "learn of changes from the PostgreSQL publication with this `NAME`")
	flags.StringVar(&a.dataDir, "data", datadir.Default, "`DIR` that holds replica.db")
	flags.BoolVar(&a.json, "json", false, "print JSON")
	flags.BoolVar(&a.verbose, "verbose", false, "log more, Temporal's own errors included")
	flags.StringVar(&a.replica, "replica", "default", "`NAME` of this replica on the Temporal cluster")
	a.temporal.register(flags)
	root.AddCommand(a.demoCommand(), a.syncCommand(), a.serveCommand(), a.checkCommand(), a.verifyCommand(), a.statusCommand(),
		a.addCommand(), a.removeCommand(), a.restoreCommand(), a.queryCommand(), a.exportCommand(), a.salvageCommand(), a.versionCommand())
	root.AddCommand(a.signalCommands()...)
	return root
}

// readEnvironment gives each flag that was not passed the value of its TIDELINE_ variable.
func (a *app) readEnvironment(command *cobra.Command, _ []string) (err error) {
	a.warnOfIgnoredFlags(command)
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		name := "TIDELINE_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		values := []string{os.Getenv(name)}
		if flag.Changed || values[0] == "" {
			return
		}
		if flag.Value.Type() == "stringArray" {
			values = strings.Split(values[0], ",")
		}
		for _, value := range values {
			if command.Flags().Set(flag.Name, value) != nil {
				err = fmt.Errorf("%s is not a valid %s", name, flag.Value.Type())
			}
		}
	})
	a.started = err == nil
	return err
}

// do adapts a command's body to cobra.
func do(body func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		for _, arg := range args {
			if command.Name() != "query" && anyURL.MatchString(arg) {
				return config.Errorf("a URL stands where a table's name should; pass it with --source")
			}
		}
		return body(command.Context(), args)
	}
}

var anyURL = regexp.MustCompile(`[\w+]+://.*`)

// hideURLs is for messages that repeat a mistyped argument, which may hold a password.
func hideURLs(message string) string {
	return anyURL.ReplaceAllString(message, "(a URL, which belongs after --source)")
}

func (a *app) loadConfig(tables []string) (*config.Config, error) {
	return config.Load(a.configPath(), config.Overrides{
		Source:         a.source,
		Tables:         tables,
		Exclude:        a.exclude,
		ExcludeColumns: a.excludeColumns,
		Consistent:     a.consistent.value,
		Publication:    a.publication,
	})
}

// printWarnings prints those that concern the replica as a whole.
func printWarnings(out io.Writer, warnings []string) {
	for _, warning := range warnings {
		printLine(out, "warning: %s", warning)
	}
}

func (a *app) logger(level slog.Level) *slog.Logger {
	if a.verbose {
		level = slog.LevelDebug
	}
	options := &slog.HandlerOptions{Level: level}
	if a.json {
		return slog.New(slog.NewJSONHandler(a.errOut, options))
	}
	return slog.New(slog.NewTextHandler(a.errOut, options))
}
