package pull

import (
	"context"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/plan"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// maxMarks bounds a checkpoint's size while a transaction stays open, or during a lookback.
const maxMarks = 12

// mark is the highest cursor value at some moment. It is ripe once nothing can still commit below it.
type mark struct {
	Value row.Row   `json:"value"`
	Seen  time.Time `json:"seen"`
	// Aged is set once the lookback has passed. Waits are the transactions that were open then, and still are.
	Aged  bool     `json:"aged,omitempty"`
	Waits []string `json:"waits,omitempty"`
	// At stands for the rows with this value, and Above for those between it and the next mark.
	At    plan.Digest `json:"at,omitzero"`
	Above plan.Digest `json:"above,omitzero"`
}

// beginFollowing looks at the source in the one order that is safe: the highest cursor, then the open transactions,
// then the snapshot, and only then any rows. A transaction that holds a lower cursor is thus either listed as open,
// or over before the rows are read.
func (p *puller) beginFollowing(ctx context.Context, need work) error {
	newest, err := p.plan.Newest(ctx, "")
	if err != nil {
		return err
	}
	wentBack, err := p.wentBack(ctx, newest)
	if err != nil {
		return err
	}
	if wentBack {
		p.at.Marks, p.at.Settled = nil, false
	}
	seen, err := p.Link.Observe(ctx)
	if err != nil {
		return err
	}
	pass, guard := p.at.Pass, p.plan.Guard(seen)
	pass.Protection = guard.String()
	moved := p.at.noteNewest(newest, time.Now())
	pass.Snapshot, pass.Ripe = seen.Snapshot, p.at.ripen(seen.Open, guard, time.Now())

	every := p.Table.Definition.Reconcile.Or(0)
	reconcile := every > 0 && time.Since(p.at.Reconciled) >= every
	if reconcile || need == rebuild && p.at.Reconciled.IsZero() {
		p.at.Reconciled = pass.Began
	}
	// Without row versions, ranges are the cheap way to watch a whole table.
	if need > nothing || wentBack || reconcile || !p.at.Settled && !p.hasVersions() {
		pass.Ranges = &rangeProgress{Prune: reconcile}
		return nil
	}
	return p.beginWindow(ctx, moved)
}

// wentBack reports a source that has lost or replaced its newest rows: it was truncated or restored, or it hands out
// cursor values again. A newest row that was merely deleted looks the same, and costs one pass over the ranges.
func (p *puller) wentBack(ctx context.Context, newest []plan.Witness) (bool, error) {
	before := p.at.Newest
	if len(before) == 0 || slices.ContainsFunc(newest, before[0].Same) {
		return false, nil
	}
	var rows []string
	for _, w := range before {
		rows = append(rows, plan.And(p.plan.Compare(p.plan.Key, "=", w.Key), p.plan.CursorIs(">=", w.Cursor)))
	}
	now, err := p.plan.Newest(ctx, plan.Or(rows...))
	if err != nil {
		return false, err
	}
	top := slices.IndexFunc(now, func(w plan.Witness) bool { return slices.Equal(w.Key, before[0].Key) })
	if top < 0 {
		return true, nil
	}
	// One row that changed under the same cursor was updated in place. If the row below changed too, both are new.
	replaced := slices.Equal(now[top].Cursor, before[0].Cursor) && now[top].Hash != before[0].Hash
	return replaced && !slices.ContainsFunc(now, before[len(before)-1].Same), nil
}

// noteNewest adds a mark if the highest cursor has moved, and reports whether it has.
func (c *checkpoint) noteNewest(newest []plan.Witness, now time.Time) bool {
	c.Newest = newest
	if len(newest) == 0 || len(c.Marks) > 0 && slices.Equal(c.Marks[len(c.Marks)-1].Value, newest[0].Cursor) {
		return false
	}
	if len(c.Marks) == maxMarks {
		c.dropMark()
	}
	c.Marks = append(c.Marks, mark{Value: newest[0].Cursor, Seen: now})
	return true
}

// dropMark merges away the inner mark whose neighbours are closest in time.
func (c *checkpoint) dropMark() {
	gap := func(i int) time.Duration { return c.Marks[i+1].Seen.Sub(c.Marks[i-1].Seen) }
	closest := 1
	for i := 2; i < len(c.Marks)-1; i++ {
		if gap(i) < gap(closest) {
			closest = i
		}
	}
	c.Marks[closest-1].Above.Merge(c.Marks[closest].At)
	c.Marks[closest-1].Above.Merge(c.Marks[closest].Above)
	c.Marks = slices.Delete(c.Marks, closest, closest+1)
}

// ripen brings the marks up to date with the open transactions, and returns the newest ripe one, or -1.
func (c *checkpoint) ripen(open []source.Transaction, guard plan.Guard, now time.Time) int {
	ripe := -1
	for i := range c.Marks {
		m := &c.Marks[i]
		aged := guard.Lookback == 0 || now.Sub(m.Seen) >= guard.Lookback
		if guard.Protection != source.Lookback {
			m.Waits = m.stillWaits(open)
			m.Aged = m.Aged || aged
			aged = m.Aged && len(m.Waits) == 0
		}
		if aged {
			ripe = i
		}
	}
	return ripe
}

func (m *mark) stillWaits(open []source.Transaction) []string {
	waited, left := map[string]bool{}, len(m.Waits)
	for _, id := range m.Waits {
		waited[id] = true
	}
	for _, t := range open {
		if waited[t.ID] {
			left--
		}
	}
	waited[source.AnyTransaction] = left > 0
	var waits []string
	for _, t := range open {
		if !m.Aged || waited[t.ID] || waited[t.Was] {
			waits = append(waits, t.ID)
		}
	}
	return waits
}

// settle records that every row which was committed before the pass began has been read.
func (p *puller) settle() {
	pass := p.at.Pass
	if pass.Ripe >= 0 {
		p.at.Marks, p.at.Settled = p.at.Marks[pass.Ripe:], true
	}
	p.at.Snapshot, pass.Ripe = pass.Snapshot, -1
}

// afterRanges reports whether the pass is over. A table without row versions still needs its window's digests.
func (p *puller) afterRanges() (done bool) {
	if !p.Table.Definition.Followed() {
		return true
	}
	p.settle()
	if p.hasVersions() || !p.at.Settled {
		return true
	}
	p.at.Pass.Window = &windowProgress{Segments: p.segments(0)}
	p.at.Pass.Copy = false
	return false
}
