package replicate

import (
	"context"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// A batch is what commits together: a page of one table, the closing pages of a round, or rows from the log.
type batch struct {
	replica.Batch
	task scheduler.Task
	// committed, if set, tells the scheduler what the batch has ended.
	committed func()

	// The rest is for a batch that a pull hands on.

	// token is what the workflow knows the batch by. cursor is the one that it leads to, if it has any.
	token  string
	cursor *string
	// last is set if the table's workflow has nothing to pull after it.
	last      bool
	mustStage bool
	rows      int
	// usage is what reading it has taken of the source.
	usage source.Usage
	// release frees its memory.
	release func()
}

// commit writes a batch, and tells the listener and then the scheduler. Neither hears of a part of it.
func (e *Engine) commit(ctx context.Context, b *batch) (sum replica.Written, err error) {
	before := make([]replica.Table, len(b.Pages))
	for i, page := range b.Pages {
		before[i], _ = e.replica.Table(page.Table)
	}
	written, err := e.replica.Commit(ctx, b.Batch)
	if err != nil {
		return sum, wasteful{commitError{err}, b.usage}
	}
	for i, page := range b.Pages {
		e.Listener.Committed(before[i], written[i], page.End != nil && !b.Held, b.task.Attempt.Reason)
		sum.Add(written[i])
	}
	if sum.Upserted > 0 {
		b.task.Attempt.Progressed()
	}
	if b.committed != nil {
		b.committed()
	}
	return sum, nil
}

// Upsert commits the staged batch with the given token, after the batches before it.
func (e *Engine) Upsert(ctx context.Context, name, token string) (Result, error) {
	call := e.Scheduler.Enter(name)
	if call == nil {
		return Result{Outcome: Stale}, nil
	}
	defer call.Leave()
	result, err := call.Work.(*table).upsert(ctx, name, token)
	return e.conclude(ctx, call, name, result, err)
}

func (t *table) upsert(ctx context.Context, name, token string) (result Result, err error) {
	result.Outcome = Written
	staged := t.stage.claim(ctx, token)
	if staged == nil {
		// An earlier attempt of the activity may have written it.
		if record, _ := t.replica.Table(name); record.Token != token {
			return result, replica.ErrStale
		}
		return result, nil
	}
	if staged.last {
		result.Outcome = Idle
	}
	if result.Written, err = t.commitStaged(ctx, staged); err != nil {
		return result, t.fail(ctx, staged.task, err)
	}
	return result, nil
}

// commitStaged frees the batch, also after a panic.
func (t *table) commitStaged(ctx context.Context, staged *stagedBatch) (written replica.Written, err error) {
	defer t.stage.finish(staged)
	defer wait.Recover(&err)
	// A page of rows is worth writing whatever has become of its pass. An instant is not.
	if staged.Instant != nil {
		var cancel context.CancelFunc
		ctx, cancel = within(ctx, staged.task.Attempt)
		defer cancel()
	}
	return t.commit(ctx, staged.batch)
}
