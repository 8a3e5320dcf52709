package main

import (
	"encoding/json"
	"time"
)

// syncOutcome is what a sync has answered, if anything.
type syncOutcome struct {
	asked time.Time
	// killed is set for a command that did not end in time.
	killed   bool
	PerTable []struct {
		Table              string
		MorePagesAvailable bool
		Stopped            bool
	}
}

func (w *world) callSync(request string) syncOutcome {
	outcome := syncOutcome{asked: time.Now()}
	w.tideline.result(request, "", &outcome)
	return outcome
}

func (w *world) runSync(limit time.Duration, tables ...string) syncOutcome {
	outcome := syncOutcome{asked: time.Now()}
	status, output := w.tideline.command(limit, append([]string{"sync", "--json"}, tables...)...)
	outcome.killed = status < 0
	_ = json.Unmarshal(output, &outcome) // A sync that fails as a whole claims nothing.
	return outcome
}

func (w *world) syncInBackground(t *table) {
	request := "POST " + t.route("/sync?timeout=10s")
	w.inBackground(func() { w.judgeSync(request, w.callSync(request)) })
}

// syncAlone runs sync with no server, which must end.
func (w *world) syncAlone() {
	w.journal.note(nil, "tideline sync, with no server")
	w.commandsRunning.Add(1)
	defer w.commandsRunning.Add(-1)
	outcome := w.runSync(w.patience())
	if outcome.killed {
		w.fail(nil, "sync stands still: it has neither ended nor failed within %v", w.patience())
	}
	w.judgeSync("tideline sync", outcome)
}

// judgeSync reports whether the sync has claimed anything.
func (w *world) judgeSync(by string, outcome syncOutcome) bool {
	var claims []claim
	for _, result := range outcome.PerTable {
		if !result.MorePagesAvailable && !result.Stopped {
			claims = append(claims, claim{by: by, dest: result.Table, since: outcome.asked})
		}
	}
	w.fileInPlace.Lock()
	defer w.fileInPlace.Unlock()
	if r, err := readReplica(w.tideline.replicaPath()); err == nil {
		w.judgeClaims(claims, outcome.asked, r)
	}
	return claims != nil
}
