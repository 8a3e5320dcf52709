package workflows

import (
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
)

// writes are the UpsertPage activities under way, oldest first. The table's position follows those that succeed.
type writes struct {
	table   *table
	pending []workflow.Future
	// last and err are those of the latest write that has finished, or of the first that was not committed.
	last activities.Result
	err  error
}

func (w *writes) start(ctx workflow.Context, page activities.Result) {
	ctx = withSummary(ctx, writeSummary(w.table.pages, page.Rows))
	input := activities.UpsertPageInput{Table: w.table.Table, Checkpoint: page.To.Checkpoint}
	w.pending = append(w.pending, workflow.ExecuteActivity(ctx, activities.UpsertPage, input))
}

// awaitRoom waits until another page may be pulled, and reports whether the pass should go on.
func (w *writes) awaitRoom(ctx workflow.Context) bool {
	for len(w.pending) > writesAhead || len(w.pending) > 0 && w.pending[0].IsReady() {
		w.awaitOldest(ctx)
	}
	return w.succeeded()
}

func (w *writes) awaitAll(ctx workflow.Context) {
	for len(w.pending) > 0 {
		w.awaitOldest(ctx)
	}
}

func (w *writes) awaitOldest(ctx workflow.Context) {
	var result activities.Result
	err := w.pending[0].Get(ctx, &result)
	w.pending = w.pending[1:]
	if !w.succeeded() {
		return
	}
	if w.last, w.err = result, err; w.succeeded() {
		w.table.Position = result.To
		w.table.Rows = result.TableRows
		w.table.noteError(result.Error)
	}
}

// succeeded reports whether every write that has finished was committed.
func (w *writes) succeeded() bool { return w.err == nil && w.last.Outcome != activities.Stale }
