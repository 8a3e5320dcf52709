package main

// workflowActions are what the temporal CLI and the web UI can do.
var workflowActions = []action{
	{name: "signal sync", run: func(w *world, t *table) { w.order(t, "sync") }},
	{name: "query the workflow", run: func(w *world, t *table) { w.order(t, "status") }},
	{name: "signal pause, and later resume", run: func(w *world, t *table) {
		w.whilePaused(t, func() { w.order(t, "pause") }, func() {
			if w.order(t, "resume") {
				w.eventually(t, "the signal resume", func() bool {
					statuses := w.tideline.status()
					return statuses != nil && statuses[t.dest()].Phase != "paused"
				})
			}
		})
	}},
	{name: "signal resync", run: func(w *world, t *table) {
		w.doubt(t)
		w.order(t, "resync")
		w.syncInBackground(t)
	}},
	{name: "signal remove, and later add", run: func(w *world, t *table) {
		w.whileRemoved(t, func() {
			if w.order(t, "remove") {
				w.eventually(t, "the signal remove", func() bool {
					statuses := w.tideline.status()
					_, shown := statuses[t.dest()]
					return statuses != nil && !shown
				})
			}
			// The table may have had no workflow to signal.
			w.tideline.call("DELETE "+t.route(""), "")
		})
	}},
	{name: "terminate the workflow, and later sync", run: func(w *world, t *table) {
		w.order(t, "terminate")
		w.holding(t, writes, everyone)
		w.revive(t)
	}},
	{name: "terminate the workflow, and later start it by hand", run: func(w *world, t *table) {
		w.order(t, "terminate")
		w.holding(t, writes, everyone)
		if !w.order(t, "start") {
			w.revive(t)
		}
	}},
	{name: "cancel the workflow, and later sync", run: func(w *world, t *table) {
		w.order(t, "cancel")
		w.holding(t, writes, everyone)
		w.revive(t)
	}},
	{name: "reset the workflow", run: func(w *world, t *table) {
		w.order(t, "reset")
		// A command that comes before the reset run has ended is taken for a repeated one.
		w.revive(t)
	}},
}

// order ignores a refusal, as a table that has just been made may have no workflow yet.
func (w *world) order(t *table, order string) (accepted bool) {
	err := w.tideline.server.Load().Order(t.dest(), order)
	if err != nil {
		w.journal.note(t, "refused: "+err.Error())
	}
	return err == nil
}

// revive asks for a sync, and does not wait for it.
func (w *world) revive(t *table) { w.tideline.call("POST "+t.route("/sync?timeout=3s"), "") }
