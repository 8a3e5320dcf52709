package pull

import (
	"context"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// following polls the rows whose cursor is not settled yet, and keeps what the source deletes. It goes over the key
// ranges only for a copy, a reconcile or a recheck, or when the source has gone back in time.
type following struct{ *puller }

// layOut looks at the source in the one order that is safe: the highest cursor, then the open transactions, then the
// snapshot, and only then any rows. A transaction that holds a lower cursor is thus either listed as open, or over
// before the rows are read.
func (f following) layOut(ctx context.Context, need work) (replica.PageKind, error) {
	wentBack, err := f.readNewest(ctx)
	if err != nil {
		return 0, err
	}
	lastTop := f.at.top()
	if err := f.addMarks(ctx); err != nil {
		return 0, err
	}
	if err := f.observe(ctx); err != nil {
		return 0, err
	}
	reconcile := f.startReconcile(need)
	// Without row versions, ranges are the cheap way to watch a whole table.
	if need > nothing || wentBack || reconcile || !f.at.Settled && !f.hasVersions() {
		return f.layOutFullPass(ctx, need, reconcile)
	}
	return f.layOutPoll(ctx, lastTop)
}

func (f following) layOutFullPass(ctx context.Context, need work, reconcile bool) (replica.PageKind, error) {
	first, err := f.layOutRanges(ctx, need, reconcile)
	f.at.Pass.Steps = append(f.at.Pass.Steps, stepSettle, stepWatch)
	f.at.Recheck = recheck{Began: f.at.Pass.Began}
	return first, err
}

func (f following) layOutPoll(ctx context.Context, lastTop row.Row) (replica.PageKind, error) {
	pass := f.at.Pass
	if f.reader.Filtered() {
		pass.Steps = append(pass.Steps, stepDepartures)
	}
	pass.Steps = append(pass.Steps, stepWindow, stepSettle)
	if err := f.beginWindow(ctx, lastTop); err != nil {
		return 0, err
	}
	return f.layOutRecheck(), nil
}

// startReconcile reports whether this pass is to delete what the source has deleted.
func (f following) startReconcile(need work) bool {
	every := f.Table.Definition.Reconcile.Or(0)
	due := every > 0 && time.Since(f.at.Reconciled) >= every
	if due || need == rebuild && f.at.Reconciled.IsZero() {
		f.at.Reconciled = f.at.Pass.Began
	}
	return due
}

// readNewest notes the newest rows, and drops the marks of a source that has gone back.
func (f following) readNewest(ctx context.Context) (wentBack bool, err error) {
	newest, err := f.reader.Newest(ctx, "")
	if err != nil {
		return false, err
	}
	wentBack, err = f.wentBack(ctx, newest)
	f.at.Newest = newest
	if wentBack {
		f.at.position = position{}
		f.at.Outside = position{}
	}
	return wentBack, err
}

// wentBack reports a source that has lost or replaced its newest rows: it was truncated or restored, or it hands out
// cursor values again. A newest row that was merely deleted looks the same, and costs one pass over the ranges.
func (f following) wentBack(ctx context.Context, newest []remote.RowVersion) (bool, error) {
	before := f.at.Newest
	if len(before) == 0 || slices.ContainsFunc(newest, before[0].Same) {
		return false, nil
	}
	var rows []string
	for _, w := range before {
		rows = append(rows, remote.And(f.reader.Compare(f.reader.Key, "=", w.Key), f.reader.CursorIs(">=", w.Cursor)))
	}
	now, err := f.reader.Newest(ctx, remote.Or(rows...))
	if err != nil {
		return false, err
	}
	top := slices.IndexFunc(now, func(w remote.RowVersion) bool { return slices.Equal(w.Key, before[0].Key) })
	if top < 0 {
		return true, nil
	}
	// One row that changed under the same cursor was updated in place. If the row below changed too, both are new.
	replaced := slices.Equal(now[top].Cursor, before[0].Cursor) && now[top].Hash != before[0].Hash
	return replaced && !slices.ContainsFunc(now, before[len(before)-1].Same), nil
}

func (f following) addMarks(ctx context.Context) error {
	if len(f.at.Newest) > 0 {
		f.at.add(f.at.Newest[0].Cursor, time.Now())
	}
	if !f.reader.Filtered() {
		return nil
	}
	highest, err := f.reader.HighestCursor(ctx)
	if len(highest) > 0 {
		f.at.Outside.add(highest, time.Now())
	}
	return err
}

// waitUnseen is how long transactions that were open are waited for, once the source no longer shows any.
const waitUnseen = time.Hour

// observe works out which marks can settle once this pass has read its rows.
func (f following) observe(ctx context.Context) error {
	seen, err := f.Link.Observe(ctx)
	if err != nil {
		return err
	}
	now := time.Now()
	pass := f.at.Pass
	guard := f.reader.Guard(seen)
	pass.Protection = guard.String()
	pass.Snapshot = seen.Snapshot
	switch {
	case guard.Protection == source.Lookback && now.Sub(f.at.SeenOpen) < waitUnseen:
		return nil
	case guard.Protection != source.Lookback && len(seen.Open) > 0:
		f.at.SeenOpen = now
	default:
		f.at.SeenOpen = time.Time{}
	}
	pass.Settling = f.at.newestSafe(seen.Open, guard, now)
	pass.SettlingOutside = f.at.Outside.newestSafe(seen.Open, guard, now)
	return nil
}

// settle records that every row which was committed before the pass began has been read.
func (p *puller) settle() {
	pass := p.at.Pass
	p.at.settleAt(pass.Settling)
	p.at.Outside.settleAt(pass.SettlingOutside)
	p.at.Snapshot = pass.Snapshot
	pass.Settling = -1
	pass.SettlingOutside = -1
	pass.Window = nil
}
