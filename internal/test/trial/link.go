package main

import (
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// link is the network between Tideline and a server. A file has none, and so no proxy.
type link struct{ *testbed.Proxy }

func (w *world) drawLink() link {
	if w.source.kind == sqliteFile {
		return link{}
	}
	proxy := testbed.NewProxy(w, w.source.port)
	if len(w.tables) >= manyTables {
		// Only then is the link, and not the machine, what they all wait for.
		proxy.Delay = 200 * time.Millisecond
	} else if w.dice.percent(45) {
		proxy.Delay = oneOf[time.Duration](w.dice, 10, 40, 100, 100) * time.Millisecond
	}
	// Tables take their turns at the connections, and members of a group all at one. A run should last minutes at most.
	turns := len(w.tables) / min(w.connections(), 4)
	if w.settings["consistent"] != false {
		turns = 3 * len(w.tables)
	}
	proxy.Delay = min(proxy.Delay, 3*time.Second/time.Duration(turns+1)).Truncate(time.Millisecond)
	proxy.Tap = w.judgeWire
	return link{proxy}
}

func (l link) port() int {
	if l.Proxy == nil {
		return 0
	}
	return l.Port
}

func (l link) delay() time.Duration {
	if l.Proxy == nil {
		return 0
	}
	return l.Delay
}

// busy is how long the server has worked for Tideline.
func (l link) busy() time.Duration {
	if l.Proxy == nil {
		return 0
	}
	return time.Duration(l.Busy.Load())
}

func (w *world) stall(length time.Duration) {
	w.journal.note(nil, fmt.Sprint("nothing crosses the link for ", length.Round(time.Millisecond)))
	w.link.Stall(length)
}

var linkActions = []action{
	{name: "stall the link", on: servers, run: func(w *world, _ *table) { w.stall(w.dice.upTo(6 * time.Second)) }},
	{name: "cut every connection", on: servers, run: func(w *world, _ *table) { w.link.Cut() }},
	{name: "break the link in the middle of an answer", on: servers, run: func(w *world, _ *table) {
		mend := w.link.FailAfter(w.dice.Int64N(20000))
		w.meanwhile(writer | owner)
		mend()
	}},
	{name: "make the open connections go silent", on: servers, rare: true, run: func(w *world, _ *table) {
		// The server frees the locks of such a connection only after a minute.
		w.excusedUntil = time.Now().Add(75 * time.Second)
		w.allowAMinute()
		w.link.Hang()
	}},
}
