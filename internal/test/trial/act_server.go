package main

import (
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// serverActions befall the whole server.
var serverActions = []action{
	{name: "restart the server", on: servers, wide: true, run: func(w *world, _ *table) {
		w.onServer(w.source.server.Stop, w.source.server.Start)
	}},
	// MySQL 5.7 may not start again after a crash that follows EXCHANGE PARTITION.
	{name: "crash the server", on: servers &^ mySQL57, wide: true, run: func(w *world, _ *table) {
		w.onServer(w.source.server.Crash, w.source.server.Start)
	}},
	{name: "back up the server's files, and later restore them", on: servers, wide: true, backdates: mysql, run: func(w *world, _ *table) {
		var restore func()
		w.onServer(func() { restore = w.source.server.Backup() })
		w.meanwhile(writer)
		w.journal.note(nil, "the restore")
		w.onServer(restore)
	}},
	{name: "crash one backend", on: postgres, wide: true, run: func(w *world, _ *table) { w.onServer(w.source.cluster().CrashBackend) }},
	{name: "clone the database, and later put the clone in its place", on: postgres, wide: true, run: func(w *world, _ *table) {
		var clone string
		w.onServer(func() { clone = w.source.cluster().Clone(w.source.name) })
		w.meanwhile(writer)
		w.journal.note(nil, "the swap")
		w.onServer(func() { w.source.cluster().SwapIn(w.source.name, clone) })
	}},
	{name: "fail over to a standby, which lacks the last commits", on: postgres, wide: true, run: failOver},
}

// onServer takes steps that end every session, and may lose commits.
func (w *world) onServer(steps ...func()) {
	down := w.dice.upTo(time.Second)
	w.change(w.tables, false, func() {
		w.closeSessions()
		for _, step := range steps {
			step()
			w.sleep(down)
		}
	})
}

func failOver(w *world, _ *table) {
	primary := w.source.cluster()
	var standby *testbed.PostgresServer
	w.onServer(func() { standby = primary.ColdStandby() })
	w.meanwhile(writer)
	w.journal.note(nil, "the standby is promoted")
	standby.Connect(w, "postgres").Exec("SELECT pg_promote()")
	w.meanwhile(writer)
	w.journal.note(nil, "the address leads to the standby")
	w.onServer(primary.Crash, func() {
		w.source.server = standby
		w.link.Target.Store(int64(standby.Port))
	})
}
