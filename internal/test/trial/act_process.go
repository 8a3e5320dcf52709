package main

import (
	"os"
	"syscall"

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
		w.whileStopped(os.Kill, func() {
			w.judgeFile(w.tideline.Path("temporal.db"))
			w.judgeFile(w.tideline.Path("temporal.db-wal"))
			removeDatabase(w.tideline.Path("temporal.db"))
		})
	}},
	{name: "back up the replica, and later restore it", wide: true, run: restoreReplica},
	{name: "stop Tideline, and salvage the replica", wide: true, run: func(w *world, _ *table) {
		w.whileStopped(os.Kill, func() {
			w.fileInPlace.Lock()
			defer w.fileInPlace.Unlock()
			if !w.tideline.command("salvage") {
				w.fail(nil, "salvage fails on a sound file")
			}
		})
	}},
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
		w.allowAMinute()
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
	defer w.restart()
	w.fileInPlace.Lock()
	defer w.fileInPlace.Unlock()
	w.judgeFiles(w.tideline)
	w.forgive(w.tables...)
	w.replaceFile(w.tideline.replicaPath(), backup)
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
