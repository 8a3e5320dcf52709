package main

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
