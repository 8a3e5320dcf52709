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

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

// stopTimeout ends a stop that is stuck. Nothing is lost by that: every commit is whole.
const stopTimeout = 8 * time.Second

// errReported is a failure that the command has already printed.
var errReported = errors.New("reported")

func main() {
	tuneRuntime()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	a := &app{out: os.Stdout, errOut: os.Stderr}
	context.AfterFunc(ctx, func() {
		stop() // A second signal kills at once.
		time.Sleep(stopTimeout)
		os.Exit(0)
	})
	os.Exit(a.run(ctx, os.Args[1:]))
}

func (a *app) run(ctx context.Context, args []string) int {
	root := a.commands()
	root.SetArgs(args)
	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errReported):
		return exitFailed
	case !a.started:
		// cobra spreads a suggestion over several lines.
		message := strings.Replace(strings.Join(strings.Fields(err.Error()), " "), " Did you mean this?", "; the nearest is", 1)
		printLine(a.errOut, "tideline: %s; see %s --help", hideURLs(message), command.CommandPath())
		return exitUsage
	case ctx.Err() != nil:
		fmt.Fprintln(a.errOut, "tideline: interrupted; what was written stays, and the next run goes on from there")
		return 0
	}
	fmt.Fprintln(a.errOut, "tideline:", printable(err.Error()))
	if config.IsError(err) || errors.Is(err, datadir.ErrInUse) {
		return exitUsage
	}
	return exitFailed
}
