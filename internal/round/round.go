// Package round reads a consistent group as of one instant. A round is the group's pass:
//
//  1. Each member is described, and makes any copy that it needs, with no snapshot.
//  2. Each is compared under one snapshot. What differs goes to the replica, which holds it back from readers.
//  3. Each is described again. If one was altered meanwhile, the snapshot may have misread it, and the round is dropped.
//  4. One transaction publishes all that is held. That is left to the caller.
//
// The invariant: only step 4 changes what readers see, and it follows a comparison of every member under one snapshot.
package round

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

// Request asks for a round.
type Request struct {
	Replica *replica.Replica
	Memory  *pull.Memory
	Members []catalog.Entry
	// Restless names the members that have spoilt a snapshot. A small one is locked before the next, and read first.
	Restless []string
	// Pull is pull.Next, and Commit writes a page that is held. Both are called for several members at once.
	Pull   func(context.Context, pull.Request) (pull.Result, error)
	Commit func(context.Context, *replica.Page) error
}

// Result is a round that is ready to be published.
type Result struct {
	// Closing and Stamps have one element for each member.
	Closing []*replica.Page
	Stamps  []source.ChangeToken
	// Instant is just before the snapshot was taken.
	Instant time.Time
}

var errPaused = source.Permanent("resume it, or take it out with remove", "it is paused")

// Prepare takes step 1 for one member.
func Prepare(ctx context.Context, request Request) error {
	entry := request.Members[0]
	if entry.Err != nil {
		return entry.Err
	}
	r := &round{Request: request, link: entry.Link}
	return r.prepare(ctx, &member{Entry: entry})
}

// Read takes steps 1 to 3. A failure that one member has caused is a replica.TableError.
func Read(ctx context.Context, request Request) (Result, error) {
	r := &round{Request: request, link: request.Members[0].Link}
	all := make([]*member, len(request.Members))
	for i, entry := range request.Members {
		m := &member{Entry: entry}
		all[i] = m
		if entry.Paused {
			return Result{}, m.blame(errPaused)
		}
		if entry.Err != nil {
			return Result{}, m.blame(entry.Err)
		}
		// A member that has failed goes first, so that the others hold back nothing more in vain.
		if table, _ := request.Replica.Table(entry.Name); table.Error != "" {
			r.members = append([]*member{m}, r.members...)
		} else {
			r.members = append(r.members, m)
		}
	}
	if err := r.read(ctx); err != nil {
		return Result{}, err
	}
	result := Result{Instant: r.instant}
	for _, m := range all {
		result.Closing = append(result.Closing, m.closing)
		result.Stamps = append(result.Stamps, m.described.ChangeToken)
	}
	return result, nil
}

type round struct {
	Request
	link    *reader.Link
	members []*member
	instant time.Time
}

type member struct {
	catalog.Entry
	// described and selection are from before the snapshot.
	described *source.Table
	selection source.Query
	pinned    bool
	closing   *replica.Page
}

func (m *member) blame(err error) error {
	if err == nil {
		return nil
	}
	return replica.TableError{Table: m.Name, Err: err}
}

func (r *round) prepare(ctx context.Context, m *member) error {
	return r.pass(ctx, m, pull.Request{Link: r.link, Memory: r.Memory})
}

func (r *round) read(ctx context.Context) error {
	err := r.eachMember(ctx, func(m *member) error { return r.prepare(ctx, m) })
	if err != nil {
		return err
	}
	err = r.compare(ctx)
	if ctx.Err() != nil || err != nil && !reader.IsPermanent(err) {
		return cmp.Or(ctx.Err(), err)
	}
	// A query that names a column which has just gone is no permanent failure.
	return cmp.Or(r.checkUnaltered(ctx), err)
}

// eachMember works on several members at once, so that their round trips overlap. It begins none after a failure.
func (r *round) eachMember(ctx context.Context, do func(*member) error) error {
	work, unfailed := errgroup.WithContext(ctx)
	work.SetLimit(source.Connections)
	for _, m := range r.members {
		work.Go(func() (err error) {
			defer wait.Recover(&err)
			if unfailed.Err() != nil {
				return unfailed.Err()
			}
			return m.blame(do(m))
		})
	}
	return work.Wait()
}

// maxPinnedRows keeps short the time for which a truncation waits.
const maxPinnedRows = 100_000

func (r *round) compare(ctx context.Context) error {
	var pinned, others []*member
	var selections []source.Query
	for _, m := range r.members {
		table, _ := r.Replica.Table(m.Name)
		m.pinned = slices.Contains(r.Restless, m.Name) && m.described.Pinnable && table.Target().Rows <= maxPinnedRows
		m.selection.Pinned = m.pinned
		selections = append(selections, m.selection)
		if m.pinned {
			pinned = append(pinned, m)
		} else {
			others = append(others, m)
		}
	}
	r.instant = time.Now()
	return r.link.WithSnapshot(ctx, selections, func(snapshot source.Snapshot) error {
		// Tables that hold the shared pages may be waiting for the snapshot's lane. Of these it needs two at most.
		request := pull.Request{Memory: pull.NewMemory()}
		request.Round = &pull.Round{ID: replica.NewToken(), Point: snapshot.Point(), Instant: r.instant}
		if err := r.compareEach(ctx, snapshot, pinned, request); err != nil {
			return err
		}
		if len(pinned) > 0 {
			if err := snapshot.(source.Pinning).Unpin(ctx); err != nil {
				return err
			}
		}
		return r.compareEach(ctx, snapshot, others, request)
	})
}

func (r *round) compareEach(ctx context.Context, snapshot source.Snapshot, members []*member, request pull.Request) error {
	for _, m := range members {
		request.Link = r.link.Under(snapshot, m.described)
		if err := r.pass(ctx, m, request); err != nil {
			return m.blame(err)
		}
	}
	return nil
}

func (r *round) checkUnaltered(ctx context.Context) error {
	return r.eachMember(ctx, func(m *member) error {
		now, err := r.link.DescribeInTurn(ctx, m.Definition.SourceTable)
		if err != nil || now.StillAs(m.described) || m.pinned && now.DefinedAs(m.described) {
			return err
		}
		return source.ErrSnapshotLost
	})
}

// pass has a member prepare, or compare under a snapshot. It writes each page while it pulls the next.
// request needs only its Link, Memory and Round.
func (r *round) pass(ctx context.Context, m *member, request pull.Request) error {
	writer := pageWriter{commit: r.Commit}
	request.Replica = r.Replica
	request.Spool = &pull.Spool{Dir: filepath.Dir(r.Replica.Path())}
	defer request.Spool.Close()
	for {
		request.After = writer.page
		request.Table, _ = r.Replica.Table(m.Name)
		request.Table.Definition = m.Definition
		result, err := r.Pull(ctx, request)
		if failed := writer.wait(); failed != nil {
			if err == nil {
				result.Release()
			}
			return failed
		}
		if errors.Is(err, pull.ErrWait) {
			continue
		}
		if err != nil {
			return err
		}
		m.described = result.Described
		m.selection = result.Selection
		if result.Page == nil {
			return nil
		}
		if result.Page.End != nil {
			result.Page, m.closing = result.Page.Close()
		}
		writer.start(ctx, result)
		if result.Last {
			return writer.wait()
		}
	}
}

// pageWriter commits one page at a time, beside the caller.
type pageWriter struct {
	commit func(context.Context, *replica.Page) error
	// page is the one that is being written, if any.
	page *replica.Page
	done chan error
}

func (w *pageWriter) start(ctx context.Context, result pull.Result) {
	if result.Page == nil {
		result.Release()
		return
	}
	w.page = result.Page
	w.done = make(chan error, 1)
	go func() {
		err := w.commit(ctx, result.Page)
		result.Release()
		w.done <- err
	}()
}

func (w *pageWriter) wait() error {
	if w.page == nil {
		return nil
	}
	w.page = nil
	return <-w.done
}
