package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/wait"
)

// The soft limit on memory. Below what the tables' workflows hold, it would keep the garbage collector running.
const (
	leastMemory    = 200 << 20
	memoryPerTable = 300 << 10
)

// tuneRuntime leaves alone what the environment has set.
func tuneRuntime() {
	// Reads must not queue behind a copy that keeps every core busy. With threads to spare, the kernel preempts for them.
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < 4 {
		runtime.GOMAXPROCS(4)
	}
	limitMemory(0)
}

func limitMemory(tables int) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(leastMemory, int64(tables)*memoryPerTable))
	}
}

// followTables keeps the limit in step with the number of tables, until the service stops.
func followTables(s *service.Service) {
	for alive := true; alive; alive = wait.Sleep(s.Stopping(), time.Second) {
		limitMemory(s.Engine().Scheduler.Size())
	}
}
