package main

import (
	"maps"
	"os"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"
)

// processActions are done to Tideline's process and its files.
var processActions = []action{
	{name: "kill Tideline", run: func(w *world, _ *table) { w.whileStopped(os.Kill, func() {}) }},
	{name: "stop Tideline", run: func(w *world, _ *table) { w.whileStopped(syscall.SIGTERM, func() {}) }},
	{name: "stop Tideline, and sync without a server", wide: true, run: func(w *world, _ *table) {
		w.whileStopped(syscall.SIGTERM, w.syncAlone)
	}},
	{name: "lose temporal.db", run: func(w *world, _ *table) {
		w.whileStopped(os.Kill, func() { removeDatabase(w.tideline.Path("temporal.db")) })
	}},
	{name: "back up the replica, and later restore it", wide: true, run: restoreReplica},
	{name: "hold a read transaction on the replica", run: func(w *world, _ *table) {
		file, err := openReadOnly(w.tideline.replicaPath())
		require.NoError(w, err)
		defer file.close()
		require.NoError(w, file.conn.ExecAll("BEGIN", "SELECT count(*) FROM sqlite_schema"))
		w.meanwhile(everyone)
	}},
	{name: "reload with nothing changed", run: func(w *world, _ *table) { w.reload() }},
	{name: "reload a wrong file", run: func(w *world, _ *table) {
		w.tideline.Configure("{tables: [")
		w.hangUp()
		w.meanwhile(writer)
		w.reload()
	}},
}

var configActions = []action{
	{name: "give the table other terms, and reload", run: func(w *world, t *table) {
		next := w.drawTerms(t)
		// Its name in the replica stays, or it would be another table.
		delete(next, "destTable")
		if t.terms["destTable"] != nil {
			next["destTable"] = t.terms["destTable"]
		}
		if t.column("key") != "key_0" || t.column("tag") != "tag" {
			delete(next, "columns")
		}
		w.edit(t, next)
	}},
	{name: "add or remove the table's where, and reload", run: func(w *world, t *table) {
		next := maps.Clone(t.terms)
		if next["where"] = where; t.filtered() {
			delete(next, "where")
		}
		w.edit(t, next)
	}},
}

// workflowActions are what the temporal CLI and the web UI can do.
var workflowActions = []action{
	{name: "signal sync", run: func(w *world, t *table) { w.order(t, "sync") }},
	{name: "query the workflow", run: func(w *world, t *table) { w.order(t, "status") }},
	{name: "signal pause, and later resume", run: func(w *world, t *table) {
		w.whilePaused(t, func() { w.order(t, "pause") }, func() { w.order(t, "resume") })
	}},
	{name: "signal resync", run: func(w *world, t *table) {
		w.forgive(t)
		w.order(t, "resync")
		w.syncInBackground(t)
	}},
	{name: "signal remove, and later add", run: func(w *world, t *table) {
		w.whileRemoved(t, func() {
			w.order(t, "remove")
			// A signal takes effect later, and this returns only then.
			w.tideline.call("DELETE "+t.route(""), "")
		})
	}},
	{name: "terminate the workflow, and later sync", run: func(w *world, t *table) {
		w.order(t, "terminate")
		w.holding(t, writes, everyone)
		w.revive(t)
	}},
	{name: "cancel the workflow, and later sync", rare: true, run: func(w *world, t *table) {
		w.order(t, "cancel")
		w.holding(t, writes, everyone)
		if knownCancelledWorkflowSpins {
			w.order(t, "terminate")
		}
		w.revive(t)
	}},
}

// order ignores a refusal, as a table that has just been made may have no workflow yet.
func (w *world) order(t *table, order string) {
	if err := w.tideline.server.Load().Order(t.dest(), order); err != nil {
		w.journal.note(t, "refused: "+err.Error())
	}
}

// revive asks for a sync, and does not wait for it.
func (w *world) revive(t *table) { w.tideline.call("POST "+t.route("/sync?timeout=3s"), "") }

func (w *world) edit(t *table, next terms) {
	w.journal.note(t, "its terms were "+asJSON(t.terms)+", and are now "+asJSON(next))
	w.redefine(t, next)
	w.reload()
}

func (w *world) reload() {
	w.tideline.Configure(w.config())
	w.hangUp()
}

// hangUp leaves the server a moment to read the file, before anything writes it again.
func (w *world) hangUp() {
	if server := w.tideline.server.Load(); server != nil {
		_ = server.Process.Process.Signal(syscall.SIGHUP)
		w.sleep(200 * time.Millisecond)
	}
}

func (w *world) whileStopped(signal os.Signal, do func()) {
	w.tideline.stop(signal)
	w.commands.Wait()
	w.meanwhile(writer | owner)
	do()
	w.restart()
}

func (w *world) restart() {
	// Beyond 64 pulls at once, those that a stop has cut short go on only after a minute.
	if len(w.tables) > 64 {
		w.allow(time.Minute)
	}
	w.journal.note(nil, "Tideline starts")
	w.tideline.start()
}

func restoreReplica(w *world, _ *table) {
	w.commands.Wait()
	backup := w.tideline.Dir + w.newName("/backup")
	file, err := openReadOnly(w.tideline.replicaPath())
	require.NoError(w, err)
	err = file.exec("VACUUM INTO '" + backup + "'")
	file.close()
	require.NoError(w, err)
	w.meanwhile(writer)
	w.tideline.stop(os.Kill)
	w.journal.note(nil, "the restore")
	w.fileInPlace.Lock()
	w.forgive(w.tables...)
	w.replaceFile(w.tideline.replicaPath(), backup)
	w.fileInPlace.Unlock()
	w.restart()
}

func (w *world) replaceFile(path, backup string) {
	removeDatabase(path)
	require.NoError(w, os.Rename(backup, path))
}

func removeDatabase(path string) {
	for _, suffix := range []string{"", "-wal", "-shm"} {
		_ = os.Remove(path + suffix)
	}
}
