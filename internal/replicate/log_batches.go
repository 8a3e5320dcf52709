package replicate

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/changes"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// While the log serves a unit, one pull commits many small batches, as an UpsertPage for each would double their delay.
const (
	// applyFor is when such a pull returns, so that the workflow stays in charge.
	applyFor = 5 * time.Second
	// batchGap lets changes gather between two batches.
	batchGap = 15 * time.Millisecond
	// batchBytes bounds the rows of one batch. More than that goes by a pass.
	batchBytes = 8 << 20
	// catchUpPatience is how long a batch waits for the log to reach its snapshot. The log stays behind when a
	// transaction that is still open has written last, since only a commit flushes it.
	catchUpPatience = 2 * time.Second
)

// logBatches are those of one pull.
type logBatches struct {
	*Engine
	task   scheduler.Task
	stream *changes.Stream
	tables []*loggedTable
}

type loggedTable struct {
	scheduler.Member
	*subscription
	// taken is set while keys of the table are being read, and written once any batch has had its rows.
	taken, written bool
}

// applyLog returns how far the log has been read. It never fails, but ends a subscription instead.
func (t *table) applyLog(ctx context.Context, task scheduler.Task) (position string) {
	l := &logBatches{Engine: t.Engine, task: task}
	for _, m := range task.Attempt.Members {
		s, _, _ := tableOf(m).subscriber.current()
		if s == nil || s.err() != nil {
			return ""
		}
		l.stream = s.stream
		l.tables = append(l.tables, &loggedTable{Member: m, subscription: s})
	}
	var err error
	until := time.Now().Add(applyFor)
	for step, more := task.Step, true; more; step, more = t.nextBatch(ctx, task.Attempt, until) {
		if err = l.apply(ctx, step); err != nil {
			break
		}
	}
	if err == nil {
		err = l.end(ctx)
	}
	if err == nil {
		return l.stream.Position()
	}
	// Keys that were taken are lost. Any one broken subscription brings a pass about.
	for _, table := range l.tables {
		if table.taken {
			table.close(err)
		}
	}
	if !slices.ContainsFunc(l.tables, func(table *loggedTable) bool { return table.err() != nil }) {
		l.tables[0].close(err)
	}
	return ""
}

// nextBatch waits until one is due, unless it is time to return to the workflow.
func (t *table) nextBatch(ctx context.Context, a *scheduler.Attempt, until time.Time) (plan.Step, bool) {
	quiet := time.Now().Add(t.Linger)
	wait.Sleep(ctx, batchGap)
	for ctx.Err() == nil && time.Now().Before(until) && !t.hurried.Load() {
		step, due := a.NextBatch(min(50*time.Millisecond, time.Until(quiet)))
		if due || !time.Now().Before(quiet) {
			return step, step.Apply
		}
	}
	return plan.Step{}, false
}

// apply reads the rows of the pending keys under one snapshot, and commits them together. For a fresh read, that is all
// which was committed before the call.
func (l *logBatches) apply(ctx context.Context, step plan.Step) error {
	fresh := step.Reason == plan.Fresh
	// The lane is held until the rows are committed, which bounds the memory of all batches.
	err := l.task.Member.Link.Briefly(ctx, func() error {
		// A snapshot can see a commit that the log has not brought yet. A group would show a part of it.
		b, err := l.read(ctx, fresh || l.task.Attempt.IsGroup)
		if err != nil || len(b.Pages) == 0 && !fresh {
			return err
		}
		all := make([]*changes.Subscription, len(l.tables))
		for i, t := range l.tables {
			all[i] = t.keys
		}
		if err := l.stream.Confirm(ctx, all); err != nil || len(b.Pages) == 0 {
			return err
		}
		_, err = l.commit(ctx, b)
		return err
	})
	if err != nil {
		return err
	}
	for _, t := range l.tables {
		if t.taken {
			t.keys.Written()
			t.taken = false
		}
	}
	if fresh {
		l.task.Attempt.CaughtUp(step.At)
	}
	return nil
}

// newBatch is one with no page yet. For a group, it keeps the members together at an instant.
func (l *logBatches) newBatch(at time.Time, position source.Position) *batch {
	b := &batch{task: l.task}
	if l.task.Attempt.IsGroup {
		b.Instant = &replica.Instant{SourceID: l.task.Member.SourceID, At: at, Position: position, Tables: map[string]string{}}
		for _, t := range l.tables {
			record, _ := l.replica.Table(t.Name)
			b.Instant.Tables[t.Name] = record.Token
		}
	}
	return b
}

var errReturned = errors.New("a member of its group has returned to the source")

func (l *logBatches) read(ctx context.Context, catchUp bool) (*batch, error) {
	began := time.Now()
	snapshot, view, err := l.stream.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	b := l.newBatch(began, snapshot.Position())
	if absent := l.Catalog.AbsentMembers(l.task.Member.SourceID); b.Instant != nil && len(absent) > 0 {
		if returned, err := snapshot.DescribeAll(ctx, absent); err != nil || len(returned) > 0 {
			return nil, errors.Join(err, errReturned)
		}
	}
	if catchUp {
		waiting, cancel := context.WithTimeoutCause(ctx, catchUpPatience, errors.New("the log has not reached a snapshot in time"))
		defer cancel()
		if err := l.stream.Await(waiting, view.Position); err != nil {
			return nil, err
		}
	}
	room := batchBytes
	for _, t := range l.tables {
		keys, err := t.keys.Take(view)
		if t.taken = len(keys) > 0; err != nil {
			return nil, err
		}
		if !t.taken {
			continue
		}
		logged, err := l.logged(ctx, t, snapshot)
		if err != nil {
			return nil, err
		}
		page, err := logged.Rows(ctx, keys, &room)
		if err != nil {
			return nil, err
		}
		b.Pages = append(b.Pages, page)
		t.written = true
	}
	return b, nil
}

var errOtherShape = errors.New("its pass has given it other columns or another key")

func (l *logBatches) logged(ctx context.Context, t *loggedTable, through source.Reader) (pull.Logged, error) {
	record, _ := l.replica.Table(t.Name)
	if !record.Active() || record.Building != nil || record.Holding || record.Resync || record.Repair {
		return pull.Logged{}, errInterrupted
	}
	table, err := pull.NewReader(ctx, t.Link.Under(through, t.described), record, t.Definition)
	if err != nil {
		return pull.Logged{}, err
	}
	if record.Live == nil || !slices.Equal(table.KeyNames(), t.key) || !record.Live.Layout.Equal(pull.Layout(table)) {
		return pull.Logged{}, errOtherShape
	}
	return pull.Logged{Replica: l.replica, Table: record, Reader: table}, nil
}

// end puts the batches on record as one pass of each table that they have written to.
func (l *logBatches) end(ctx context.Context) error {
	last := l.replica.Instant(l.task.Member.SourceID)
	b := l.newBatch(last.At, last.Position)
	currentAt := time.Now()
	for _, t := range l.tables {
		if at := t.keys.CurrentAt(); at.Before(currentAt) {
			currentAt = at
		}
	}
	for _, t := range l.tables {
		if !t.written {
			continue
		}
		logged, err := l.logged(ctx, t, t.Link)
		if err != nil {
			return err
		}
		page, err := logged.End(ctx)
		if err != nil {
			return err
		}
		page.End.Began = time.UnixMilli(max(logged.Table.FreshAt, currentAt.UnixMilli()))
		b.Pages = append(b.Pages, page)
		l.task.Attempt.NoteCursor(t.Member, page.End.Cursor)
	}
	if len(b.Pages) == 0 {
		return nil
	}
	_, err := l.commit(ctx, b)
	return err
}
