package main

import (
	"maps"
	"regexp"
	"syscall"
)

// configActions change what the file says of one table.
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
	{name: "store the table for another reader, and reload", run: func(w *world, t *table) {
		next := maps.Clone(t.terms)
		next["reader"] = oneOf(w.dice, readers...)
		next["decimals"] = oneOf(w.dice, "real", "exact")
		w.edit(t, next)
	}},
	{name: "add or remove the table's where, and reload", run: func(w *world, t *table) {
		next := maps.Clone(t.terms)
		if t.filtered() {
			delete(next, "where")
		} else {
			next["where"] = where
		}
		w.edit(t, next)
	}},
}

// followRename gives a table another name at the source, and keeps its name in the replica.
func followRename(w *world, t *table) {
	next := maps.Clone(t.terms)
	next["destTable"] = t.dest()
	name := w.newName("side_")
	w.doubt(t)
	w.mustRun(t, "ALTER TABLE "+t.name+" RENAME TO "+name)
	w.holding(t, nothing, writer)
	w.mu.Lock()
	t.name = name
	w.mu.Unlock()
	w.edit(t, next)
}

func (w *world) edit(t *table, next terms) {
	w.journal.note(t, "its terms were "+asJSON(t.terms)+", and are now "+asJSON(next))
	w.redefine(t, next)
	w.reload()
}

func (w *world) reload() {
	w.tideline.Configure(w.config())
	w.hangUp()
}

// hangUp waits for the reload to end, as one that is under way reads the file, and adds removed tables again.
func (w *world) hangUp() {
	server := w.tideline.server.Load()
	if server == nil {
		return
	}
	reloads := func() int { return len(reloadEnded.FindAllString(server.Output(), -1)) }
	before := reloads()
	_ = server.Process.Process.Signal(syscall.SIGHUP)
	w.eventually(nil, "the reload", func() bool { return reloads() > before || w.tideline.server.Load() != server })
}

var reloadEnded = regexp.MustCompile("config reloaded|reload failed")
