package replicate

import (
	"context"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/tideline-sync/tideline/internal/apply"
	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// work is what the engine keeps for one unit. All of it may be lost in a restart.
type work struct {
	*Engine
	unit *scheduler.Unit
	// turn lets one pull run at a time, and guards bill.
	turn *pullTurn
	bill plan.Bill
	// stage holds the pages between their pull and their write.
	stage stage
	// subscriber is nil if no table has a publication.
	subscriber atomic.Pointer[apply.Subscriber]
	// tables is guarded by the set's lock.
	tables []catalog.Entry
	hub    hubFreshness

	// hurried is set while a sync signal waits for the pull under way to return.
	hurried atomic.Bool
	// cutOff counts the pulls in a row that were cancelled from outside.
	cutOff atomic.Int32
	// quiet is set if the last pass was quick and found nothing.
	quiet   atomic.Bool
	reading atomic.Pointer[Reading]
}

func (e *Engine) newWork(u *scheduler.Unit) scheduler.Work {
	return &work{
		Engine: e,
		unit:   u,
		turn:   newPullTurn(filepath.Dir(e.replica.Path())),
		hub:    hubFreshness{turn: make(chan struct{}, 1), last: map[string]hubWait{}},
	}
}

func workOf(u *scheduler.Unit) *work { return u.Work.(*work) }

func (w *work) Define(tables []catalog.Entry) {
	for _, table := range w.tables {
		w.Reporter.Redefined(table.ID)
	}
	w.tables = tables
	var next *apply.Subscriber
	if slices.ContainsFunc(tables, func(t catalog.Entry) bool { return t.Definition.Publication != "" }) {
		next = &apply.Subscriber{Replica: w.replica, Upkeep: &w.source(tables[0].SourceID).log, Tables: tables, Stir: w.unit.Stir}
	}
	if old := w.subscriber.Swap(next); old != nil {
		old.Close()
	}
}

func (w *work) Interrupt() {
	w.cutOff.Store(0)
	w.turn.cancel()
	w.stage.clear()
	w.unsubscribe(apply.ErrInterrupted)
}

func (w *work) Staged() int { return w.stage.count() }

func (w *work) Log() plan.Log {
	if s := w.subscriber.Load(); s != nil {
		return s.Log()
	}
	return plan.Log{}
}

func (w *work) LogObstacle() error {
	if s := w.subscriber.Load(); s != nil {
		return s.Obstacle()
	}
	return nil
}

func (w *work) subscribe(ctx context.Context, attempt *scheduler.Attempt) {
	if s := w.subscriber.Load(); s != nil {
		s.Subscribe(ctx, attempt.Began)
	}
}

func (w *work) unsubscribe(reason error) {
	if s := w.subscriber.Load(); s != nil {
		s.Break(reason)
	}
}
