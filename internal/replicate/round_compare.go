package replicate

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// One statement sums up at most this many tables, and tables that take this long together. It keeps the locks of all
// of them until it ends.
const (
	tablesAtOnce = 100
	timeAtOnce   = 200 * time.Millisecond
)

func isUndecided(m *member) bool { return isRead(m) && !m.decided }

// movePinned reads the pinned members first, as a truncation waits for them.
func (r *round) movePinned(ctx context.Context) error {
	if pinned := r.present(isUndecided, func(m *member) bool { return m.outline.Selection.Pinned }); len(pinned) > 0 {
		return r.move(pinned)
	}
	return r.snapshot.Unpin(ctx)
}

// move hands members to their own workflows.
func (r *round) move(members []*member) error {
	moving := make([]scheduler.Member, len(members))
	for i, m := range members {
		m.decided = true
		moving[i] = m.Member
	}
	r.attempt.Move(moving)
	return errYield
}

// compare finds the members that are unchanged, so that those cost Temporal nothing. All others move.
func (r *round) compare(ctx context.Context) error {
	var unfit faults
	var toSum []*member
	for _, m := range r.present(isUndecided) {
		switch seen := m.inspection; {
		case seen.Unwritten:
			m.spent = m.scanTime()
			unfit.add(m, r.settle(ctx, m, nil))
		case seen.WorthTotal && seen.Reader.HashesAtSource():
			toSum = append(toSum, m)
		case seen.WorthTotal:
			// A source that cannot hash has nothing cheaper than the comparison itself.
			unfit.add(m, r.close(ctx, m, false))
		}
	}
	for _, some := range statements(toSum) {
		r.sum(ctx, some, &unfit)
	}
	if len(unfit) > 0 {
		return unfit.err()
	}
	if differing := r.present(isUndecided); len(differing) > 0 {
		return r.move(differing)
	}
	return nil
}

// scanTime is what reading a member took last time, or else an estimate.
func (m *member) scanTime() time.Duration {
	if m.Cost > 0 {
		return m.Cost
	}
	return plan.ScanTime(max(m.described.Rows, m.record.Target().Rows), m.inspection.Reader.HasVersions())
}

// statements sorts members into those that share one. A view may take any time, and partitions take many locks.
func statements(members []*member) (all [][]*member) {
	type room struct {
		at, bytes int
		time      time.Duration
	}
	open := map[reader.Session]*room{}
	for _, m := range members {
		table := m.inspection.Reader
		if m.described.View || m.described.Share > 0 {
			all = append(all, []*member{m})
			continue
		}
		left := open[table.Session()]
		if left == nil || len(all[left.at]) == tablesAtOnce || left.time < m.scanTime() || left.bytes < table.TotalBytes() {
			left = &room{at: len(all), bytes: table.Dialect.MaxSQL / 2, time: timeAtOnce}
			open[table.Session()] = left
			all = append(all, nil)
		}
		all[left.at] = append(all[left.at], m)
		left.time -= m.scanTime()
		left.bytes -= table.TotalBytes()
	}
	return all
}

// sum takes the totals of some members in one statement. If that fails, it takes them one by one, to find the one at fault.
func (r *round) sum(ctx context.Context, members []*member, unfit *faults) {
	if r.snapshot.Ended() || ctx.Err() != nil {
		unfit.add(members[0], context.Cause(ctx))
		return
	}
	first := members[0]
	readers := make([]*reader.Reader, len(members))
	var expected time.Duration
	for i, m := range members {
		readers[i] = m.inspection.Reader
		expected += m.scanTime() + time.Millisecond
	}
	began := time.Now()
	totals, err := reader.Totals(ctx, readers, len(members) > 1 || expected < timeAtOnce && !first.described.View)
	took := time.Since(began)
	for i, m := range members {
		switch {
		case err != nil && len(members) > 1:
			r.sum(ctx, members[i:i+1], unfit)
			continue
		case err == nil:
			unfit.add(m, r.settle(ctx, m, &totals[i]))
		case !errors.Is(err, source.ErrTimedOut):
			// After a timeout the member moves, as its pages can be made smaller.
			unfit.add(m, err)
		}
		m.spent += time.Duration(float64(took) * float64(m.scanTime()+time.Millisecond) / float64(expected))
	}
}

// listedTotal is the sum of a table's ranges at a checkpoint.
type listedTotal struct {
	token string
	replica.Range
}

// settle decides a member whose ranges agree with the source's total. With no total, the source is known to be unwritten.
func (r *round) settle(ctx context.Context, m *member, total *reader.Digest) error {
	t := tableOf(m.Member)
	listed := t.listed.Load()
	if listed == nil || listed.token != m.record.Token {
		sum, err := r.replica.Listed(ctx, m.record)
		if err != nil {
			return err
		}
		// The last batch fails if the record has moved on meanwhile.
		listed = &listedTotal{m.record.Token, sum}
		t.listed.Store(listed)
	}
	if total == nil {
		// Ranges that were forgotten list too few rows.
		total = &reader.Digest{Rows: m.record.Target().Rows, Sum: listed.Digest}
	}
	switch {
	case listed.Void || *total != (reader.Digest{Rows: listed.Rows, Sum: listed.Digest}):
		return nil
	case m.Role == scheduler.Quiet && m.inspection.Settled:
		m.decided = true
		return nil
	default:
		return r.close(ctx, m, true)
	}
}

// close decides a member whose whole pass is one page with no rows.
func (r *round) close(ctx context.Context, m *member, unchanged bool) error {
	request := r.request(m)
	request.Round.Unchanged = unchanged
	request.Table = m.record
	request.Spool = &pull.Spool{Dir: tableOf(m.Member).turn.spool.Dir}
	defer request.Spool.Close()
	return m.timed(ctx, func(ctx context.Context) error {
		result, err := tableOf(m.Member).pullPage(ctx, r.attempt, m.Member, request)
		if err != nil {
			return err
		}
		result.Release()
		if result.Page.End != nil && !result.Page.ChangesRows() {
			m.closing, m.decided = &result, true
		}
		return nil
	})
}
