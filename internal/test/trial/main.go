// Command trial runs the built binary against real servers, under random actions, and judges it from outside.
//
// One seed gives one world (world.go): a server (server.go), tables (table.go), a config (config.go) and a link (link.go). A run
// (run.go) has a few acts. In each, one goroutine takes actions (action.go), and records each state of the source in
// the table's history (history.go). Another reads the replica all the while, and holds what Tideline claims against that
// history (judge.go). An act ends when the replica has come to equal the source (settle.go).
//
// Some seeds give a strained world instead (strain.go): simple values and few actions, on a source that is large or cramped.
package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

var (
	length     = flag.Duration("for", 10*time.Minute, "start no further seed after this `time`")
	firstSeed  = flag.Uint64("seed", 0, "the first seed; the others follow it (default a fresh one)")
	seeds      = flag.Uint64("seeds", 0, "run this many seeds, however long that takes")
	binary     = flag.String("binary", "", "the `path` of a tideline to try (default a build of this checkout)")
	jobs       = flag.Int("jobs", 5, "how many seeds run side by side")
	onlyStrain = flag.Bool("strain", false, "make every seed a strained world")
)

func main() {
	flag.Parse()
	if flag.NArg() > 0 || *jobs < 1 {
		flag.Usage()
		os.Exit(2)
	}
	os.Exit(try())
}

// try returns the exit status.
func try() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	defer testbed.StopShared()
	path, err := findBinary()
	if err != nil {
		fmt.Fprintln(os.Stderr, "trial: no binary to try:", err)
		return 2
	}
	if *firstSeed == 0 {
		*firstSeed = 1 + rand.Uint64N(1e9)
	}
	began := time.Now()
	var next, ran, faults atomic.Uint64
	var workers sync.WaitGroup
	for range *jobs {
		workers.Go(func() {
			for ctx.Err() == nil {
				i := next.Add(1) - 1
				if *seeds > 0 && i >= *seeds || *seeds == 0 && i > 0 && time.Since(began) > *length {
					break
				}
				report, clean := run(ctx, *firstSeed+i, path)
				fmt.Printf("%7s %s\n", time.Since(began).Round(time.Second), report)
				ran.Add(1)
				if !clean {
					faults.Add(1)
				}
			}
		})
	}
	workers.Wait()
	fmt.Printf("%d seeds from %d in %s: %d with a fault\n", ran.Load(), *firstSeed, time.Since(began).Round(time.Second), faults.Load())
	if faults.Load() > 0 || ctx.Err() != nil {
		return 1
	}
	return 0
}

func findBinary() (path string, err error) {
	if *binary == "" {
		err = new(scope).within(func(s *scope) { path = testbed.Binary(s) })
		return path, err
	}
	if _, err := os.Stat(*binary); err != nil {
		return "", err
	}
	return filepath.Abs(*binary)
}
