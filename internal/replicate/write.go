package replicate

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// A delivery is pages that commit together: one of a table, the closing ones of a round, or a batch from the log.
type delivery struct {
	pages []*replica.Page
	store func(context.Context, []*replica.Page, time.Time) ([]replica.Written, error)
	// instant is when a group's snapshot was taken.
	instant time.Time
	reason  plan.Reason

	// The rest is set only for what a pull hands on.

	attempt *scheduler.Attempt
	// findings is set if it ends the attempt, and began if it has the first page of a pass.
	findings *scheduler.Findings
	began    bool
	// own is the page that the workflow knows it by.
	own       *replica.Page
	mustStage bool
	rows      int
	// usage is what reading it has taken of the source.
	usage source.Usage
	// release frees its memory.
	release func()
}

// ending returns what a delivery will end once it is written. It takes nil.
func (d *delivery) ending() (*scheduler.Attempt, *scheduler.Findings) {
	if d == nil {
		return nil, nil
	}
	return d.attempt, d.findings
}

// write commits a delivery, and tells the unit and the reporter. Listeners hear of it only once it is whole.
func (w *work) write(ctx context.Context, d *delivery) (sum replica.Written, err error) {
	commits := make([]status.Commit, len(d.pages))
	for i, page := range d.pages {
		commits[i] = status.Commit{Page: page, Reason: d.reason}
		commits[i].Before, _ = w.replica.Table(page.Table)
		if d.findings != nil {
			commits[i].Instant = d.instant
		}
	}
	written, err := d.store(ctx, d.pages, d.instant)
	if err == nil && d.attempt != nil {
		w.unit.Wrote(d.attempt, d.findings)
	}
	for i := range written {
		if end := d.pages[i].End; end != nil && end.Cursor != nil {
			w.Units.NoteCursor(d.pages[i].Table, *end.Cursor)
		}
		commits[i].Written = written[i]
		w.Reporter.Committed(commits[i])
		sum.Add(written[i])
	}
	return sum, err
}

// Upsert writes the staged page with the given token, after the pages before it. It returns replica.ErrStale if the
// page is lost, or no longer follows the checkpoint.
func (e *Engine) Upsert(ctx context.Context, name, token string) (replica.Written, error) {
	call := e.Units.Enter(name)
	if call == nil {
		return replica.Written{}, replica.ErrStale
	}
	defer call.Leave()
	tried := time.Now()
	w := workOf(call.Unit)
	page, err := w.stage.claim(ctx, token)
	if err != nil {
		return replica.Written{}, err
	}
	if page == nil {
		return replica.Written{}, e.checkWritten(name, token)
	}
	written, err := w.writeStaged(ctx, page)
	if err == nil || ctx.Err() != nil || errors.Is(err, replica.ErrStale) {
		return written, err
	}
	failure := classify(err)
	if !w.fail(ctx, page.delivery, tried, failure) {
		return written, replica.ErrStale
	}
	return written, withRetry(failure, call, name)
}

// writeStaged frees the page. A panic fails the unit like any other error.
func (w *work) writeStaged(ctx context.Context, page *stagedPage) (written replica.Written, err error) {
	defer w.stage.finish(page)
	defer wait.Recover(&err)
	return w.write(ctx, page.delivery)
}

// checkWritten tells a page that an earlier attempt has written from one that is lost.
func (e *Engine) checkWritten(name, token string) error {
	table, _ := e.replica.Table(name)
	if table.Token != token {
		return replica.ErrStale
	}
	return nil
}
