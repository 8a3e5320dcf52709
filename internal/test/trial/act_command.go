package main

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// commandActions are Tideline's commands and routes.
var commandActions = []action{
	{name: "POST sync", run: (*world).syncInBackground},
	{name: "POST run", run: func(w *world, _ *table) {
		w.inBackground(func() { w.judgeSync("run", w.callSync("POST ~/run?timeout=10s")) })
	}},
	{name: "tideline sync", run: func(w *world, _ *table) {
		w.inBackground(func() { w.syncByCommand(commandLimit) })
	}},
	{name: "interrupt tideline sync", run: (*world).interruptSync},
	{name: "a fresh query", run: freshQueryInBackground},
	{name: "a fresh query", run: freshQueryInBackground},
	{name: "a query", run: func(w *world, t *table) { w.call("POST /query", testbed.SQL("SELECT * FROM "+sqlite.Quote(t.dest()))) }},
	{name: "tideline query", run: func(w *world, t *table) { w.command("query", "SELECT * FROM "+sqlite.Quote(t.dest())) }},
	{name: "tideline status", run: func(w *world, _ *table) { w.command("status") }},
	{name: "tideline check", run: func(w *world, t *table) { w.command("check", t.dest()) }},
	{name: "tideline verify", run: func(w *world, t *table) { w.command("verify", t.dest()) }},
	{name: "POST verify", run: func(w *world, t *table) { w.call("POST "+t.route("/verify"), "") }},
	// A repair could mend what the trial should have found.
	{name: "tideline verify --repair", rare: true, run: func(w *world, t *table) { w.command("verify", "--repair", t.dest()) }},
	{name: "GET what only tells", run: func(w *world, t *table) {
		for _, path := range []string{t.route(""), "/healthz", "/openapi.yaml", "/", "/dashboard/main.js"} {
			w.call("GET "+path, "")
		}
		w.command("version")
	}},
	{name: "subscribe", run: subscribe},
	{name: "tideline export", run: func(w *world, _ *table) {
		path := w.newName("export")
		w.inBackground(func() { w.export(path) })
	}},

	{name: "POST pause, and later resume", run: func(w *world, t *table) {
		w.whilePaused(t, func() { w.tideline.call("POST "+t.route("/pause"), "") }, func() {})
	}},
	{name: "tideline pause, and later resume", run: func(w *world, t *table) {
		w.whilePaused(t, func() { w.tideline.command("pause", t.dest()) }, func() { w.tideline.command("resume", t.dest()) })
	}},
	{name: "POST resync", run: func(w *world, t *table) {
		w.doubt(t)
		w.call("POST "+t.route("/resync"), "")
	}},
	{name: "tideline resync", run: func(w *world, t *table) {
		w.doubt(t)
		w.command("resync", t.dest())
	}},
	{name: "POST restore", run: func(w *world, t *table) { w.call("POST "+t.route("/restore"), "") }},
	{name: "tideline restore --all", run: func(w *world, t *table) { w.command("restore", "--all", t.dest()) }},
	{name: "tideline restore --discard", run: func(w *world, t *table) {
		w.forgive(t)
		w.command("restore", "--discard", t.dest())
	}},
	{name: "tideline remove, and later add", run: func(w *world, t *table) {
		w.whileRemoved(t, func() { w.tideline.command("remove", t.dest()) })
	}},
	{name: "DELETE with drop, and later add", run: func(w *world, t *table) {
		w.forgive(t)
		w.whileRemoved(t, func() { w.tideline.call("DELETE "+t.route("?drop=true"), "") })
	}},
}

func (t *table) route(rest string) string { return "~/tables/" + url.PathEscape(t.dest()) + rest }

// inBackground lets the other actions go on while an operator waits.
func (w *world) inBackground(do func()) {
	w.commandsRunning.Add(1)
	w.commands.Go(func() {
		defer w.commandsRunning.Add(-1)
		do()
	})
}

func (w *world) call(request, body string) { w.inBackground(func() { w.tideline.call(request, body) }) }

func (w *world) command(args ...string) {
	w.inBackground(func() { w.tideline.command(args...) })
}

// eventually repeats something until it succeeds.
func (w *world) eventually(t *table, what string, succeeds func() bool) {
	if !w.holdsWithin(w.patience(), succeeds) {
		w.fail(t, "%s keeps failing", what)
	}
}

// holdsWithin reports whether a condition comes to hold in time.
func (w *world) holdsWithin(patience time.Duration, condition func() bool) bool {
	for began := time.Now(); !condition(); w.sleep(500 * time.Millisecond) {
		w.stopIfOver()
		if time.Since(began) > patience {
			return false
		}
	}
	return true
}

// insist repeats a call until it succeeds, or finds nothing left to do.
func (w *world) insist(t *table, request, body string) {
	w.eventually(t, request, func() bool {
		status, _ := w.tideline.call(request, body)
		return status/100 == 2 || status == http.StatusConflict || status == http.StatusNotFound && !t.judged()
	})
}

func (w *world) whilePaused(t *table, pause, resume func()) {
	setPausedUntil := func(moment time.Time) {
		w.mu.Lock()
		defer w.mu.Unlock()
		t.pausedUntil = moment
	}
	setPausedUntil(time.Now().Add(time.Hour))
	pause()
	w.holding(t, writes, everyone)
	w.journal.note(t, "resume")
	resume()
	// A restart may have swallowed that, and a signal does not say when it has taken effect.
	w.insist(t, "POST "+t.route("/resume"), "")
	setPausedUntil(time.Now())
}

func (w *world) whileRemoved(t *table, remove func()) {
	w.doubt(t)
	remove()
	w.holding(t, writes, everyone)
	w.journal.note(t, "add")
	t.added = true
	if len(t.terms) == 0 && w.dice.percent(50) {
		w.tideline.command("add", t.name)
	} else if !t.isView() && !strings.HasPrefix(t.name, "side_") && w.dice.percent(50) {
		w.order(t, "start")
		w.sleep(w.dice.upTo(time.Second))
	}
	w.insist(t, "POST ~/tables", asJSON(t.entry()))
}
