package main

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const mib = 1 << 20

// cost is what a command took, from its start to its exit.
type cost struct {
	// seconds is the median of the rounds.
	seconds float64
	rounds  []float64
	peakMiB int64
	// cpu is the seconds that the command itself used, in its last round.
	cpu float64
}

func (c cost) String() string {
	return fmt.Sprintf("%.1f s (%.1f to %.1f)", c.seconds, slices.Min(c.rounds), slices.Max(c.rounds))
}

func (c cost) against(pipe cost) string {
	return fmt.Sprintf("%s, %s of the pipe, %d MiB, %.1f s of CPU", c, c.ratioTo(pipe), c.peakMiB, c.cpu)
}

// ratioTo compares round by round, as the machine's speed drifts.
func (c cost) ratioTo(baseline cost) string {
	var ratios []float64
	for round, seconds := range c.rounds {
		ratios = append(ratios, seconds/baseline.rounds[round])
	}
	return fmt.Sprintf("%.2f (%.2f to %.2f)", percentile(ratios, 50), slices.Min(ratios), slices.Max(ratios))
}

func timeSync(b *bench, x *testbed.Tideline, args ...string) cost {
	return timeCommand(b, x, append([]string{"sync"}, args...)...)
}

func timeCommand(b *bench, x *testbed.Tideline, args ...string) cost {
	command := x.Command(args...)
	seconds := timed(func() { testbed.Run(b, command) })
	used := command.ProcessState
	return cost{seconds: seconds, peakMiB: used.SysUsage().(*syscall.Rusage).Maxrss >> 10, cpu: (used.UserTime() + used.SystemTime()).Seconds()}
}

func timed(do func()) float64 {
	start := time.Now()
	do()
	return time.Since(start).Seconds()
}

// compare runs the contenders in turn for each round, and returns the median time and the highest peak of each.
func compare(contenders ...func(*bench) cost) []cost {
	results := make([]cost, len(contenders))
	for range *rounds {
		for i, contender := range contenders {
			// What the last one left for the disk must not count against this one.
			syscall.Sync()
			within(func(b *bench) {
				c := contender(b)
				all := &results[i]
				all.rounds = append(all.rounds, c.seconds)
				all.seconds = percentile(all.rounds, 50)
				all.cpu = c.cpu
				all.peakMiB = max(all.peakMiB, c.peakMiB)
			})
		}
	}
	return results
}

func percentile[V cmp.Ordered](values []V, p int) V {
	return slices.Sorted(slices.Values(values))[(len(values)-1)*p/100]
}

func spread(waits []time.Duration) string {
	at := func(p int) float64 { return percentile(waits, p).Seconds() * 1000 }
	return fmt.Sprintf("p50 %.2f ms, p99 %.2f ms, max %.0f ms, of %d", at(50), at(99), at(100), len(waits))
}

func firstNumber(b *bench, pattern, text string) float64 {
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	require.NotNil(b, match, pattern)
	number, err := strconv.ParseFloat(match[1], 64)
	require.NoError(b, err)
	return number
}

// metric adds up a metric over all tables.
func metric(b *bench, s *testbed.Server, name string) (sum float64) {
	_, text := s.Call("GET /metrics", "")
	for _, line := range regexp.MustCompile(`(?m)^tideline_`+name+`[ {].*`).FindAllString(text, -1) {
		sum += firstNumber(b, `(\S+)$`, line)
	}
	return sum
}

func procFile(b *bench, pid int, name string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	require.NoError(b, err)
	return string(text)
}

func peakMiB(b *bench, s *testbed.Server) float64 {
	return firstNumber(b, `VmHWM:\s*(\d+)`, procFile(b, s.Process.Process.Pid, "status")) / 1024
}

// cpuSeconds adds the user and system time, which the kernel gives in hundredths.
func cpuSeconds(b *bench, pid int) float64 {
	stat := procFile(b, pid, "stat")
	return (firstNumber(b, `\)(?: \S+){11} (\d+)`, stat) + firstNumber(b, `\)(?: \S+){12} (\d+)`, stat)) / 100
}

func fileMiB(path string) float64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return float64(info.Size()) / mib
}
