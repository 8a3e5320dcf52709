// Command tideline keeps a local SQLite file up to date with tables in another database, and serves reads from it.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
)

const (
	exitFailed = 1
	exitUsage  = 2
	// exitSignalled plus the signal's number is what a shell reports for a command that a signal has killed.
	exitSignalled = 128
)

// stopTimeout ends a stop that is stuck. Nothing is lost by that: every commit is whole.
const stopTimeout = 8 * time.Second

// errReported is a failure that the command has already printed.
var errReported = errors.New("reported")

func main() {
	tuneRuntime()
	a := &app{out: os.Stdout, errOut: os.Stderr}
	os.Exit(a.run(os.Args[1:]))
}

// interruption is the cause with which SIGINT or SIGTERM ends a command's context.
type interruption struct{ syscall.Signal }

func (i interruption) Error() string { return "interrupted" }

// untilSignal returns a context that the first SIGINT or SIGTERM ends. A second one kills the process at once.
func untilSignal() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		received := <-signals
		signal.Stop(signals)
		cancel(interruption{received.(syscall.Signal)})
	}()
	return ctx
}

// statusAfterSignal is 0 for serve and demo, which a signal ends normally. Any other command may have left work undone,
// whatever it has returned, so `sync && export` must not go on.
func statusAfterSignal(ctx context.Context, command *cobra.Command) int {
	if command.Name() == "serve" || command.Name() == "demo" {
		return 0
	}
	cause, _ := errors.AsType[interruption](context.Cause(ctx))
	return exitSignalled + int(cause.Signal)
}

func (a *app) run(args []string) int {
	ctx := untilSignal()
	root := a.commands()
	root.SetArgs(args)
	named, _, _ := root.Find(args)
	context.AfterFunc(ctx, func() {
		time.Sleep(stopTimeout)
		// Nothing is printed here, as a full pipe may be what the command is stuck on.
		os.Exit(statusAfterSignal(ctx, named))
	})
	command, err := root.ExecuteContextC(ctx)
	switch {
	case ctx.Err() != nil:
		status := statusAfterSignal(ctx, command)
		if status != 0 {
			fmt.Fprintln(a.errOut, "tideline: interrupted; what was written stays, and the next run goes on from there")
		}
		return status
	case err == nil:
		return 0
	case errors.Is(err, errReported):
		return exitFailed
	case !a.started:
		// cobra spreads a suggestion over several lines.
		message := strings.Replace(strings.Join(strings.Fields(err.Error()), " "), " Did you mean this?", "; the nearest is", 1)
		printLine(a.errOut, "tideline: %s; see %s --help", hideURLs(message), command.CommandPath())
		return exitUsage
	}
	fmt.Fprintln(a.errOut, "tideline:", printable(err.Error()))
	if config.IsError(err) || errors.Is(err, datadir.ErrInUse) {
		return exitUsage
	}
	return exitFailed
}
