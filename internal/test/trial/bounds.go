package main

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"time"
)

// The bounds are wide, as several worlds share a machine. They catch what grows or waits without end.
const (
	longestHoldUp      = 20 * time.Second
	mostMemory         = 700 << 20
	mostGoroutines     = 900
	goroutinesPerTable = 8
	// mostBusy is three times the share that the manual promises.
	mostBusy = 0.3
)

func (w *world) judgeHoldUp(statement string, began time.Time) {
	if took := time.Since(began); took > longestHoldUp && began.After(w.excusedUntil) {
		w.found(nil, "the owner was held up for %v at %.80s", took.Round(time.Second), statement)
	}
}

var processMetric = regexp.MustCompile(`(?m)^tideline_(go_goroutines|process_resident_memory_bytes) (\S+)$`)

// watchBounds judges memory, goroutines and connections until the run ends.
func (w *world) watchBounds() {
	crowdedFor := 0
	for ; w.ctx.Err() == nil; w.sleep(time.Second) {
		w.mu.Lock()
		most := map[string]int{
			"go_goroutines":                 mostGoroutines + goroutinesPerTable*len(w.tables),
			"process_resident_memory_bytes": mostMemory,
		}
		w.mu.Unlock()
		status, metrics := w.tideline.call("GET /metrics", "")
		matches := processMetric.FindAllSubmatch(metrics, -1)
		if status == http.StatusOK && len(matches) != len(most) {
			w.found(nil, "the metrics lack memory or goroutines")
		}
		for _, match := range matches {
			name := string(match[1])
			if value, _ := strconv.ParseFloat(string(match[2]), 64); int(value) > most[name] {
				w.found(nil, "%s is %.0f, and should stay below %d", name, value, most[name])
			}
		}
		// A connection that is being closed may overlap with its successor.
		open := w.openConnections()
		if crowdedFor++; open <= w.mostConnections() {
			crowdedFor = 0
		}
		if crowdedFor > 8 {
			w.found(nil, "%d connections to the source stay open, and the config allows %d", open, w.mostConnections())
		}
	}
}

// openConnections is 0 while a command runs, which may open its own.
func (w *world) openConnections() int {
	if w.link.Proxy == nil || w.commandsRunning.Load() > 0 {
		return 0
	}
	open, _ := w.link.Connections()
	return open
}

// mostConnections counts one for a question about a silent query or a lock, and two for the log's stream.
func (w *world) mostConnections() int {
	if w.settings["publication"] != nil {
		return w.connections() + 3
	}
	return w.connections() + 1
}

// judgeShare lets only the writers act for a while, and measures how long the server works for Tideline.
// A table that has been quiet runs at once, so it allows for one pass over all, which firstCopy exceeds.
func (w *world) judgeShare(firstCopy time.Duration) {
	// The share covers neither polls nor a time that the config sets, so such tables are paused.
	unpaced := w.tablesThat(func(t *table) bool {
		return t.followed() && !w.grouped(t) || w.setting(t, "interval") != nil || t.terms["schedule"] != nil
	})
	// The log's stream has no requests to time.
	if w.link.Proxy == nil || logged(w, nil) || len(unpaced) == len(w.tables) || slices.ContainsFunc(unpaced, w.grouped) {
		return
	}
	w.doubt(unpaced...)
	for _, t := range unpaced {
		w.insist(t, "POST "+t.route("/pause"), "")
	}
	began := time.Now()
	before := w.link.busy()
	w.take(60, writer)
	w.sleep(10*time.Second - time.Since(began))
	if busy := w.link.busy() - before; (busy - firstCopy).Seconds() > mostBusy*time.Since(began).Seconds() {
		w.fail(nil, "in %v of plain writes, the source has worked %v for Tideline", time.Since(began), busy)
	}
	for _, t := range unpaced {
		w.insist(t, "POST "+t.route("/resume"), "")
	}
	w.settle()
}
