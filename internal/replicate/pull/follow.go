package pull

import (
	"context"
	"time"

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
	if f.reader.AlwaysCompares() {
		return f.layOutComparison(ctx, need)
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
	if need > nothing || wentBack || reconcile || f.at.floor() == nil && !f.reader.HasVersions() {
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

// layOutComparison keeps no marks, so a table that is polled later starts them afresh.
func (f following) layOutComparison(ctx context.Context, need work) (replica.PageKind, error) {
	f.at.forgetMarks()
	f.at.Pass.Protection = string(source.Comparison)
	f.at.Recheck = recheck{Began: f.at.Pass.Began}
	return f.layOutRanges(ctx, need, f.startReconcile(need))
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
func (p *puller) startReconcile(need work) bool {
	if p.Checks.Reconcile || need == rebuild && p.at.Reconciled.IsZero() {
		p.at.Reconciled = p.at.Pass.Began
	}
	return p.Checks.Reconcile
}

func (f following) addMarks(ctx context.Context) error {
	if len(f.at.Newest) > 0 {
		f.at.add(f.at.Newest[0].Cursor, time.Now())
	}
	ahead, err := f.reader.HighestAhead(ctx)
	if err != nil {
		return err
	}
	if len(ahead) > 0 {
		f.at.Ahead.add(ahead, time.Now())
	} else {
		f.at.Ahead = position{}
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
	if index := f.at.Ahead.newestSafe(seen.Open, guard, now); index >= 0 {
		pass.SettlingAhead = &index
	}
	if guard.Protection == source.Lookback {
		return nil
	}
	return f.raiseFloors(ctx, seen.Open)
}

// raiseFloors spares this poll the rows below a mark that waits only for transactions which are still open.
func (f following) raiseFloors(ctx context.Context, open []source.Transaction) error {
	raised := false
	for _, p := range f.at.positions() {
		p.raiseFloor(open)
		raised = raised || p.Raised != nil
	}
	if !raised || !f.reader.HasVersions() {
		return nil
	}
	// The next poll takes every version in this snapshot as read. So the transactions must have outlasted it.
	seen, err := f.Link.Observe(ctx)
	for _, p := range f.at.positions() {
		p.raiseFloor(seen.Open)
	}
	return err
}

// settle records that every row which was committed before the pass began has been read.
func (p *puller) settle() {
	pass := p.at.Pass
	p.at.settleAt(pass.Settling)
	p.at.Outside.settleAt(pass.SettlingOutside)
	if pass.SettlingAhead != nil {
		p.at.Ahead.settleAt(*pass.SettlingAhead)
	}
	for _, position := range p.at.positions() {
		position.endPass(pass.Began)
	}
	p.at.Snapshot = pass.Snapshot
	pass.Settling = -1
	pass.SettlingOutside = -1
	pass.SettlingAhead = nil
	pass.Window = nil
}
