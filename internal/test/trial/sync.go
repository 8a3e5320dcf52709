package main

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"syscall"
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

func (w *world) runSync(ctx context.Context, tables ...string) syncOutcome {
	outcome := syncOutcome{asked: time.Now()}
	status, output := w.tideline.commandUntil(ctx, append([]string{"sync", "--json"}, tables...)...)
	outcome.killed = status < 0
	_ = json.Unmarshal(output, &outcome) // A sync that fails as a whole claims nothing.
	return outcome
}

func (w *world) syncByCommand(limit time.Duration, tables ...string) (succeeded bool) {
	ctx, cancel := context.WithTimeout(w.ctx, limit)
	defer cancel()
	return w.judgeSync("tideline sync", w.runSync(ctx, tables...))
}

func (w *world) syncInBackground(t *table) {
	request := "POST " + t.route("/sync?timeout=10s")
	w.inBackground(func() { w.judgeSync(request, w.callSync(request)) })
}

// interruptSync stops the command at some point. It may exit with 0 only if it has reported on the tables.
func (w *world) interruptSync(*table) {
	after := w.dice.upTo(500 * time.Millisecond)
	w.inBackground(func() {
		var output bytes.Buffer
		command := w.tideline.Command("sync", "--json")
		command.Stdout = &output
		if command.Start() != nil {
			return
		}
		w.sleep(after)
		_ = command.Process.Signal(syscall.SIGTERM)
		if command.Wait() == nil && !json.Valid(output.Bytes()) {
			w.found(nil, "a sync that was interrupted after %v has exited with 0", after)
		}
	})
}

// syncAlone runs sync with no server, which must end.
func (w *world) syncAlone() {
	w.journal.note(nil, "tideline sync, with no server")
	w.commandsRunning.Add(1)
	defer w.commandsRunning.Add(-1)
	ctx, cancel := context.WithTimeout(w.ctx, 4*w.patience())
	defer cancel()
	go w.cancelIfStill(ctx, cancel)
	outcome := w.runSync(ctx)
	if outcome.killed {
		w.fail(nil, "sync stands still: it has neither ended nor failed after %v", time.Since(outcome.asked).Round(time.Second))
	}
	w.judgeSync("tideline sync", outcome)
}

// cancelIfStill cancels once the replica has not been written for longer than a pull that was cut short can wait.
func (w *world) cancelIfStill(ctx context.Context, cancel func()) {
	for written := time.Now(); ctx.Err() == nil; w.sleep(time.Second) {
		if log, err := os.Stat(w.tideline.replicaPath() + "-wal"); err == nil && log.ModTime().After(written) {
			written = log.ModTime()
		}
		if time.Since(written) > leastPatience*3/2 {
			cancel()
		}
	}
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
