package replicate

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// readPage reads the next page of a table that is in no group.
func (w *work) readPage(ctx context.Context, read *delivery, from string) error {
	entry := read.attempt.Tables[0]
	if entry.Err != nil {
		return entry.Err
	}
	// A page leaves the stage after its commit, so the record is read second.
	after := w.stage.rewindTo(from)
	table, _ := w.replica.Table(entry.Name)
	table.Definition = entry.Definition
	if table.Token == from {
		after = nil
	}
	request := pull.Request{Replica: w.replica, Link: entry.Link, Memory: w.memory, Spool: &w.turn.spool, Table: table, After: after}
	if entry.Definition.Followed() {
		checkpoint := table.Checkpoint
		if after != nil {
			checkpoint = after.Checkpoint
		}
		request.Recheck.Due, request.Recheck.Unsliced = w.unit.RecheckDue(w.recheckOf(table, checkpoint))
	}
	result, usage, err := w.pullPage(ctx, request)
	read.usage = usage
	if err != nil {
		return err
	}
	w.bill.Add(usage)
	read.attempt.Whole = read.attempt.Whole || result.Began
	read.own = result.Page
	read.pages = []*replica.Page{result.Page}
	read.store = w.storeAlone
	read.release = result.Release
	read.rows = result.Count
	read.began = result.Began
	// A page that follows a staged one must wait for it.
	read.mustStage = result.Page.ChangesRows() || after != nil
	if result.Page.End != nil {
		read.findings = w.findingsOf(ctx, read.attempt, table, result)
	}
	return nil
}

func (w *work) storeAlone(ctx context.Context, pages []*replica.Page, _ time.Time) ([]replica.Written, error) {
	written, err := w.replica.Commit(ctx, pages[0])
	if err != nil {
		return nil, err
	}
	return []replica.Written{written}, nil
}

// findingsOf takes the last page of a pass.
func (w *work) findingsOf(ctx context.Context, attempt *scheduler.Attempt, table replica.Table, result pull.Result) *scheduler.Findings {
	link := attempt.Tables[0].Link
	if w.bill.NeedsHiddenRows(time.Now()) {
		// After a failure the old figure serves, and the next pass asks again.
		if rows, err := reader.HiddenRows(ctx, link, table.Definition); err == nil {
			w.bill.SetHiddenRows(rows, time.Now())
		}
	}
	w.bill.EndPass(table.Definition, result.Copy || table.AwaitsCopy())
	findings := &scheduler.Findings{
		Whole:       attempt.Whole,
		Stamps:      []source.ChangeToken{result.ChangeToken},
		OnHub:       result.Described.OnHub,
		Compares:    result.Page.End.Protection == string(source.Comparison),
		ReconcileAt: pull.ReconcileAt(table.Definition, result.Page.Checkpoint),
	}
	findings.Cost, _ = w.bill.Costs(table.Definition, table.Rows())
	// A copy says nothing of the time that the next pass will take.
	if !result.Copy {
		findings.Cost.Time = result.Busy
	}
	if table.Definition.Followed() {
		findings.Recheck = w.recheckOf(table, result.Page.Checkpoint)
	}
	return findings
}

func (w *work) recheckOf(table replica.Table, checkpoint []byte) plan.Recheck {
	stored := pull.RechecksOf(checkpoint)
	recheck := plan.Recheck{Began: stored.Began, UnderWay: stored.UnderWay}
	_, recheck.Cost = w.bill.Costs(table.Definition, table.Rows())
	recheck.Cost.Time = stored.Busy
	return recheck
}
