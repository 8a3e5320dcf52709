package replicate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

const (
	// maxPinnedRows keeps short the time for which a truncation waits.
	maxPinnedRows = 100_000
	watchEvery    = 500 * time.Millisecond
	// maxIdle is how long a snapshot waits for its members' workflows.
	maxIdle = time.Minute
)

// watchedSnapshot is a round's snapshot, beside which a goroutine looks for clients of the source that wait for it.
type watchedSnapshot struct {
	source.Snapshot
	// close ends the goroutine and the snapshot. It needs the round's turn.
	close func()
	// idleSince is zero while a step or a page is at work.
	idleSince atomic.Int64
}

// inUse takes nil.
func (s *watchedSnapshot) inUse() (done func()) {
	if s == nil {
		return func() {}
	}
	s.idleSince.Store(0)
	return func() { s.idleSince.Store(time.Now().UnixNano()) }
}

// open takes the snapshot. It first locks each small member that has been truncated under an earlier one.
func (r *round) open(ctx context.Context) error {
	var outlines []reader.Outline
	for _, m := range r.present() {
		m.record = r.record(m.Entry)
		m.outline.Selection.Pinned = m.Invalidated && m.outline.Pinnable && m.record.Target().Rows <= maxPinnedRows
		if isRead(m) {
			outlines = append(outlines, m.outline)
		}
	}
	costliest := slices.MaxFunc(r.present(isRead), func(a, b *member) int {
		return cmp.Or(cmp.Compare(a.Cost, b.Cost), cmp.Compare(a.record.Target().Rows, b.record.Target().Rows))
	})
	r.instant = time.Now()
	snapshot, err := r.link.OpenSnapshot(ctx, outlines)
	if err != nil {
		return err
	}
	r.takenBy = time.Now()

	watching, stop := context.WithCancel(r.attempt.Context())
	var watcher sync.WaitGroup
	s := &watchedSnapshot{Snapshot: snapshot}
	s.idleSince.Store(r.takenBy.UnixNano())
	r.snapshots.Add(1)
	s.close = sync.OnceFunc(func() {
		defer r.snapshots.Done()
		stop()
		watcher.Wait()
		snapshot.Close()
		r.snapshot = nil
	})
	r.snapshot = s
	watcher.Go(func() { r.watch(watching, s, costliest) })
	context.AfterFunc(r.attempt.Context(), func() {
		_ = r.turn.Enter(context.Background())
		defer r.turn.Leave()
		s.close()
	})
	return nil
}

var errNoWorkflow = errors.New("its workflow did not come to move its rows; check that Temporal is running")

// watch ends the round if another client of the source waits for the snapshot, or if the members' workflows stay away.
// A client that waits for no one table is blamed on the costliest member, so that shorter rounds can go on without that.
func (r *round) watch(ctx context.Context, s *watchedSnapshot, costliest *member) {
	// A group with a consistent member has no other way to go on.
	insists := slices.ContainsFunc(r.members, func(m *member) bool { return m.Definition.IsConsistent() })
	for wait.Sleep(ctx, watchEvery) {
		err := s.CheckWaiters(ctx)
		if code, _ := source.CodeOf(err); code == source.NoSnapshot && insists {
			err = nil
		}
		if _, named := errors.AsType[source.TablesError](err); errors.Is(err, source.ErrSnapshotLost) && !named {
			err = r.blame([]*member{costliest}, fmt.Errorf("comparing this table makes the round too long: %w", err))
		}
		if since := s.idleSince.Load(); err == nil && since != 0 && time.Since(time.Unix(0, since)) > maxIdle && len(r.turn) == 0 {
			err = r.blame(r.present(func(m *member) bool { return r.attempt.IsMoving(m.Member) }), errNoWorkflow)
		}
		if err != nil && ctx.Err() == nil {
			task := scheduler.Task{Action: scheduler.AdvanceRound, Attempt: r.attempt}
			_ = tableOf(r.members[0].Member).fail(context.Background(), task, snapshotEnded{err})
			return
		}
	}
}

var errBehind = errors.New("the source shows an older state than the replica has, as a standby that lags does; " +
	"Tideline waits for it, and if the source was restored, goes on once it has read the primary")

// inspect describes the members under the snapshot, so that each definition is of the same instant as the rows.
func (r *round) inspect(ctx context.Context) error {
	members := r.present(isRead)
	sourceID := r.members[0].SourceID
	absent := r.Catalog.AbsentMembers(sourceID)
	began := time.Now()
	described, err := r.snapshot.DescribeAll(ctx, slices.Concat(sourceNames(members), absent))
	if err != nil {
		return err
	}
	took := time.Since(began)
	source.Charge(ctx, source.Usage{Time: took})
	if returned := slices.DeleteFunc(absent, func(name string) bool { return described[name] == nil }); len(returned) > 0 {
		r.snapshot.close()
		return cmp.Or(r.Catalog.Readmit(ctx, sourceID, returned), source.ErrSnapshotLost)
	}
	var unfit faults
	for _, m := range members {
		m.spent = took / time.Duration(len(members))
		m.described, err = described[m.Definition.SourceTable], nil
		if m.described == nil {
			m.described, err = r.snapshot.Describe(ctx, m.Definition.SourceTable)
		}
		selection := m.outline.Selection
		if err == nil {
			err = r.inspectMember(ctx, m, r.snapshot)
		}
		// The snapshot has locked what the earlier outline named.
		if now := &m.outline.Selection; err == nil && (now.From != selection.From || now.Where != selection.Where) {
			err = source.ErrSnapshotLost
		}
		m.outline.Selection.Pinned = selection.Pinned
		if unfit.add(m, err); r.snapshot.Ended() {
			break
		}
	}
	r.position = r.snapshot.Position()
	if len(unfit) == 0 && r.snapshot.Precedes(r.replica.Instant(sourceID).Position) {
		return errBehind
	}
	return unfit.err()
}

// inspected is an inspection with what it rests on. A change token covers the table's definition, so a quiet member
// needs no other while its token and its checkpoint stay.
type inspected struct {
	pull.Inspection
	checkpoint string
	token      source.ChangeToken
}

// inspectMember holds a member's description against its record.
func (r *round) inspectMember(ctx context.Context, m *member, through source.Reader) (err error) {
	if m.described.NoSnapshot != "" {
		return source.NoSnapshotError(m.described.NoSnapshot)
	}
	request := r.request(m)
	request.Replica, request.Link, request.Table = r.replica, r.link.Under(through, m.described), r.record(m.Entry)
	m.record = request.Table
	t := tableOf(m.Member)
	now := inspected{checkpoint: m.record.Token, token: m.described.ChangeToken}
	if last := t.inspected.Load(); last != nil && m.Role == scheduler.Quiet && last.Settled && last.checkpoint == now.checkpoint && last.token == now.token {
		m.inspection = last.Inspection
		m.inspection.Reader, m.inspection.Unwritten = last.Reader.Through(request.Link), false
		return nil
	}
	if m.inspection, err = pull.Inspect(ctx, request); err != nil {
		return err
	}
	if now.Inspection = m.inspection; now.token.ID != "" {
		t.inspected.Store(&now)
	}
	m.outline = m.inspection.Reader.Outline()
	t.outline.Store(new(m.outline))
	return nil
}

func (r *round) confirm(ctx context.Context) error {
	began := time.Now()
	err := r.snapshot.Confirm(ctx)
	source.Charge(ctx, source.Usage{Time: time.Since(began)})
	r.snapshot.close()
	if err != nil {
		return snapshotEnded{err}
	}
	return nil
}
