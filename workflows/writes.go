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

func (w *writes) start(ctx workflow.Context, to activities.Position) {
	input := activities.UpsertPageInput{Table: w.table.Table, Checkpoint: to.Checkpoint}
	w.pending = append(w.pending, write{to, workflow.ExecuteActivity(ctx, activities.UpsertPage, input)})
}

// await waits until at most the given number of writes are pending.
func (w *writes) await(ctx workflow.Context, pending int) {
	for ; len(w.pending) > pending; w.pending = w.pending[1:] {
		var result activities.UpsertPageResult
		w.err = cmp.Or(w.err, w.pending[0].result.Get(ctx, &result))
		if w.stale = w.stale || result.Stale; w.err == nil && !w.stale {
			w.table.Position = w.pending[0].to
		}
	}
}
