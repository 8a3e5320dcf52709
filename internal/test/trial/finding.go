package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// finding is a fault. It ends the run.
type finding struct {
	// table is nil if it concerns no one table.
	table *table
	text  string
	at    time.Time
}

func (f *finding) Error() string { return f.text }

// found may be called from any goroutine. The first finding counts.
func (w *world) found(t *table, format string, args ...any) {
	w.end(&finding{t, fmt.Sprintf(format, args...), time.Now()})
}

// fail is found, for the goroutine that takes actions. It does not return.
func (w *world) fail(t *table, format string, args ...any) {
	w.found(t, format, args...)
	panic(halt{})
}

func (w *world) stopIfOver() {
	if w.ctx.Err() != nil {
		panic(halt{})
	}
}

// describe tells a finding, and saves all that may help to understand it.
func (w *world) describe(f *finding) string {
	var text strings.Builder
	fmt.Fprintf(&text, "FAULT in %s\n", w)
	if f.table != nil {
		fmt.Fprintf(&text, "  table %s, with %s\n", asJSON(f.table.entry()), f.table.shape)
	}
	fmt.Fprintf(&text, "  at %s: %s\n", f.at.Format(clockFormat), f.text)
	again := fmt.Sprintf("scripts/trial -seed %d -seeds 1", w.seed)
	if *onlyStrain {
		again += " -strain"
	}
	fmt.Fprintf(&text, "  again: %s\n", again)
	if dir, err := w.save(); err == nil {
		fmt.Fprintf(&text, "  all SQL, the config, the log and the replica: %s\n", dir)
	} else {
		fmt.Fprintf(&text, "  nothing more is saved: %v\n", err)
	}
	return text.String() + w.journal.leadingTo(f.table)
}

func (w *world) save() (dir string, err error) {
	if dir, err = os.MkdirTemp("", fmt.Sprintf("tideline-trial-%d-", w.seed)); err != nil {
		return "", err
	}
	files := map[string]string{"source.sql": w.journal.whole()}
	if x := w.tideline; x != nil {
		files["status.json"] = x.lastStatus()
		files["serve.log"] = x.dumpAndStop()
		if err := os.CopyFS(dir, os.DirFS(x.Dir)); err != nil {
			return "", err
		}
	}
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			return "", err
		}
	}
	return dir, nil
}

// lastStatus asks although the run is over.
func (x *tideline) lastStatus() string {
	server := x.server.Load()
	if server == nil {
		return ""
	}
	overdue := time.AfterFunc(10*time.Second, func() { _ = server.Process.Process.Signal(syscall.SIGQUIT) })
	defer overdue.Stop()
	_, status := server.Call("GET "+x.prefix+"/status", "")
	return status
}

// dumpAndStop returns the log, which then ends with every goroutine's stack.
func (x *tideline) dumpAndStop() string {
	x.stop(syscall.SIGQUIT)
	return x.output()
}
