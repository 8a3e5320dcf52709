package workflows

import (
	"cmp"

	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
)

// writes are the UpsertPage activities under way, oldest first. The table's position follows those that succeed.
type writes struct {
	table   *table
	pending []write
	stale   bool
	err     error
}

type write struct {
	to     activities.Position
	result workflow.Future
}

func (w *writes) start(ctx workflow.Context, page activities.PullPageResult) {
	ctx = withSummary(ctx, writeSummary(w.table.pages, page.Rows))
	input := activities.UpsertPageInput{Table: w.table.Table, Checkpoint: page.To.Checkpoint}
	w.pending = append(w.pending, write{page.To, workflow.ExecuteActivity(ctx, activities.UpsertPage, input)})
}

// awaitRoom waits until another page may be pulled. After a failed or stale write the pass ends, so it waits for all.
func (w *writes) awaitRoom(ctx workflow.Context) {
	for len(w.pending) > writesAhead {
		w.awaitOldest(ctx)
	}
	if !w.succeeded() {
		w.awaitAll(ctx)
	}
}

func (w *writes) awaitAll(ctx workflow.Context) {
	for len(w.pending) > 0 {
		w.awaitOldest(ctx)
	}
}

func (w *writes) awaitOldest(ctx workflow.Context) {
	oldest := w.pending[0]
	var result activities.UpsertPageResult
	err := oldest.result.Get(ctx, &result)
	w.pending = w.pending[1:]
	w.err = cmp.Or(w.err, err)
	w.stale = w.stale || result.Stale
	if w.succeeded() {
		w.table.Position = oldest.to
		w.table.Rows = result.TableRows
	}
}

// succeeded reports whether every write that has finished was committed.
func (w *writes) succeeded() bool { return w.err == nil && !w.stale }
