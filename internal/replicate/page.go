package replicate

import (
	"cmp"
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// readPage reads the page of a table that follows the checkpoint named from. request needs only its Link, Memory, Member and Round.
func (t *table) readPage(ctx context.Context, a *scheduler.Attempt, m scheduler.Member, request pull.Request, from string) (*batch, pull.Result, error) {
	// A page leaves the stage after its commit, so the record is read second.
	request.After = t.stage.rewindTo(from)
	request.Table = t.record(m.Entry)
	if request.Table.Token == from {
		request.After = nil
	}
	request.Spool = &t.turn.spool
	result, err := t.pullPage(ctx, a, m, request)
	if err != nil {
		request.Spool.Close()
		return nil, result, err
	}
	page := result.Page
	b := &batch{
		Batch: replica.Batch{Pages: []*replica.Page{page}, Held: result.Held},
		token: page.To,
		rows:  result.Count,
		last:  page.End != nil,
		// A page that follows a staged one must wait for it.
		mustStage: page.ChangesRows() || request.After != nil,
		release:   result.Release,
	}
	if b.last {
		b.cursor = page.End.Cursor
	}
	return b, result, nil
}

// pullPage is pull.Next, with what the planner and the listener have to do with it.
func (t *table) pullPage(ctx context.Context, a *scheduler.Attempt, m scheduler.Member, request pull.Request) (pull.Result, error) {
	started := time.Now()
	request.Replica = t.replica
	if m.Definition.Followed() {
		checkpoint := request.Table.Checkpoint
		if request.After != nil {
			checkpoint = request.After.Checkpoint
		}
		request.Checks = a.Checks(m, t.checksOf(request.Table, checkpoint))
	}
	result, err := pull.Next(ctx, request)
	if err != nil {
		return result, err
	}
	t.Listener.Pulled(request.Table, result, started)
	t.outline.Store(new(result.Reader.Outline()))
	reading := Reading{Rows: int64(result.Count)}
	if result.Copy {
		reading.Total = result.Total
	}
	if before := t.reading.Load(); before != nil && !result.Began {
		reading.Rows += before.Rows
	}
	t.reading.Store(&reading)
	return result, nil
}

func (t *table) checksOf(record replica.Table, checkpoint []byte) plan.LastChecks {
	checks := pull.ChecksOf(checkpoint)
	_, billed := t.bill.Costs(record.Definition, record.Rows())
	checks.Recheck.Cost = checks.Recheck.Cost.Plus(billed)
	return checks
}

// readOwnPage reads a page with no snapshot: for a table that moves alone, or for a member that catches up.
func (t *table) readOwnPage(ctx context.Context, task scheduler.Task, from string) (*batch, error) {
	a, m := task.Attempt, task.Member
	if m.Err != nil {
		return nil, m.Err
	}
	if task.IsNew {
		_ = t.subscriber.subscribe(ctx, t.replica, a.Began) // Status shows a refusal.
	}
	alone := cmp.Or(m.Alone, t.excludedFor())
	ctx, meter := source.WithMeter(ctx)
	b, result, err := t.readPage(ctx, a, m, pull.Request{Link: m.Link, Memory: t.memory, Member: alone == ""}, from)
	if err != nil {
		t.bill.Fail()
		return nil, wasteful{err, meter.Usage()}
	}
	b.usage = meter.Usage()
	t.bill.Add(b.usage)
	a.Whole = a.Whole || result.Began
	if b.last {
		result.Page.End.Alone = cmp.Or(alone, result.Reader.Table.NoSnapshot)
		found := t.findings(ctx, m, result)
		b.committed = func() { a.Finish(found, result.Held) }
	}
	return b, nil
}

// findings takes the last page of a table's own pass.
func (t *table) findings(ctx context.Context, m scheduler.Member, result pull.Result) scheduler.Findings {
	record := t.record(m.Entry)
	if t.bill.NeedsHiddenRows(time.Now()) {
		// After a failure the old figure serves, and the next pass asks again.
		if rows, err := reader.HiddenRows(ctx, m.Link, m.Definition); err == nil {
			t.bill.SetHiddenRows(rows, time.Now())
		}
	}
	t.bill.EndPass(m.Definition, result.Copy || record.AwaitsCopy())
	found := scheduler.Findings{
		Token:    result.ChangeToken,
		OnHub:    result.Reader.Table.OnHub,
		Compares: result.Page.End.Protection == string(source.Comparison),
		Checks:   t.checksOf(record, result.Page.Checkpoint),
		Cursor:   result.Page.End.Cursor,
	}
	found.Cost, _ = t.bill.Costs(m.Definition, record.Rows())
	// A copy says nothing of the time that the next pass will take.
	if !result.Copy {
		found.Cost.Time = result.Busy
	}
	return found
}
