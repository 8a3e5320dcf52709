// Command bench measures the whole tideline process beside a baseline, on servers that it starts. It needs Linux.
package main

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

var (
	rounds   = flag.Int("rounds", 3, "how often each copy is timed; the median is shown")
	million  = flag.Int("million", 1_000_000, "the rows that stand for a million, for a quick try")
	beside   = flag.String("beside", "", "a commit, such as a past release, to run each part on too")
	soakTime = flag.Duration("soak", 6*time.Minute, "how long the soak runs")
)

type part struct {
	name string
	run  func(*bench)
}

var parts = []part{
	{"copy", firstCopy}, {"pass", nextPass}, {"cluster", copyOnCluster}, {"reads", readsDuringCopy}, {"scale", scale}, {"uuid", uuidKeys},
	{"memory", memory}, {"mariadb", copyFromMariaDB}, {"mysql", copyFromMySQL},
	{"lag", lag}, {"restart", restart}, {"tables", manyTables}, {"poll", pollCost}, {"soak", soak},
	{"unchanged", unchangedPass}, {"distant", distantSource}, {"transfers", transfers}, {"quiet", mostlyQuiet},
	{"mysqltransfers", transfersInMySQL}, {"mixed", mixedSizes}, {"mysqlmixed", mixedSizesInMySQL},
	{"consistent", consistentTransfers}, {"log", loggedTransfers}, {"far", manyDistantTables}, {"thousands", thousandsOfTables},
	{"subset", oneTenant}, {"tenants", eachTenant}, {"hub", oneHub}, {"fleet", fleet}, {"uuidpass", nextPassByKey}, {"large", largeRows}, {"wide", wideTable},
}

// bench owns what one part starts. Any failure ends the run.
type bench struct{ cleanups []func() }

func (*bench) Helper()                           {}
func (*bench) Errorf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
func (*bench) FailNow()                          { panic("the benchmark failed") }
func (b *bench) Cleanup(cleanup func())          { b.cleanups = append(b.cleanups, cleanup) }

// within runs do, and then stops and deletes what it made.
func within(do func(*bench)) {
	b := &bench{}
	defer func() {
		for _, cleanup := range slices.Backward(b.cleanups) {
			cleanup()
		}
	}()
	do(b)
}

// figurePrefix marks the figures of a past release.
var figurePrefix string

func figure(measure, format string, args ...any) {
	fmt.Printf("%-58s %s\n", figurePrefix+measure, fmt.Sprintf(format, args...))
}

func main() {
	flag.Parse()
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	if slices.ContainsFunc(flag.Args(), func(name string) bool { return !slices.Contains(names, name) }) {
		fmt.Fprintln(os.Stderr, "bench: unknown part; choose among", names)
		os.Exit(2)
	}
	defer testbed.StopShared()
	figure("Machine", "%d cores, %s, %s", runtime.NumCPU(), runtime.GOARCH, runtime.Version())
	within(func(b *bench) {
		var past string
		if *beside != "" {
			past = buildPast(b, *beside)
		}
		for _, p := range parts {
			if flag.NArg() > 0 && !slices.Contains(flag.Args(), p.name) {
				continue
			}
			within(p.run)
			if past != "" {
				runPast(p, *beside, past)
			}
		}
	})
}
