package replicate

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/apply"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/wait"
)

// While the log serves a unit, one pull applies many small batches, as a turn through Temporal for each would cost too much.
const (
	// applyFor is when such a pull returns, so that the workflow stays in charge.
	applyFor = 5 * time.Second
	// batchGap lets changes gather between two batches.
	batchGap = 15 * time.Millisecond
)

// lingerFor is how long it waits for a further change.
var lingerFor = 2 * time.Second

// applyLog never fails. It ends the subscription instead, and the pass that follows mends what is wrong, or reports it.
func (w *work) applyLog(ctx context.Context, step plan.Step) Pulled {
	pulled := Pulled{Reason: step.Reason, Began: true, Done: true}
	s := w.subscriber.Load()
	if s == nil {
		return pulled
	}
	store := w.storeAlone
	if first := s.Tables[0]; first.Definition.IsConsistent() {
		store = func(ctx context.Context, pages []*replica.Page, instant time.Time) ([]replica.Written, error) {
			// Only a batch has an instant, and it holds a lane.
			if !instant.IsZero() {
				if err := w.Catalog.CheckAbsentMembers(ctx, first.SourceID); err != nil {
					return nil, err
				}
			}
			return w.replica.Advance(ctx, pages, instant)
		}
	}
	batches, err := s.Batches(func(ctx context.Context, pages []*replica.Page, instant time.Time) error {
		_, err := w.write(ctx, &delivery{pages: pages, store: store, instant: instant, reason: plan.Logged})
		return err
	})
	if err == nil {
		err = w.applyBatches(ctx, s, batches, step)
	}
	if err != nil {
		s.Break(err)
		return pulled
	}
	pulled.LogPosition = batches.Position()
	return pulled
}

func (w *work) applyBatches(ctx context.Context, s *apply.Subscriber, batches *apply.Batches, step plan.Step) error {
	until := time.Now().Add(applyFor)
	for more := true; more; step, more = w.nextBatch(ctx, until) {
		catchUp := step.Reason == plan.Fresh
		if err := batches.Next(ctx, catchUp); err != nil {
			return err
		}
		if catchUp {
			w.unit.CaughtUp(step.At)
			for _, table := range s.Tables {
				w.Reporter.CaughtUp(table.ID, step.At)
			}
		}
	}
	return batches.End(ctx)
}

// nextBatch waits for one, unless it is time to return to the workflow.
func (w *work) nextBatch(ctx context.Context, until time.Time) (plan.Step, bool) {
	quiet := time.Now().Add(lingerFor)
	wait.Sleep(ctx, batchGap)
	for ctx.Err() == nil && time.Now().Before(until) && !w.hurried.Load() {
		step, due := w.unit.Next()
		if due || !time.Now().Before(quiet) {
			return step, step.Apply
		}
		select {
		case <-w.unit.Stirred:
		case <-time.After(50 * time.Millisecond):
		}
	}
	return plan.Step{}, false
}

// Hurry has a pull that applies the log return, as its workflow has been signalled.
func (e *Engine) Hurry(name string) {
	if u := e.Units.Of(name); u != nil {
		workOf(u).hurried.Store(true)
	}
}
