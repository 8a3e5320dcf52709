package engine

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// A round takes a consistent group from one instant to the next:
//
//  1. Each member is described, and makes any copy that it needs, with no snapshot.
//  2. Each is compared under one snapshot. What differs goes to the replica, which holds it back from readers.
//  3. Each is described again. If one was altered meanwhile, the snapshot may have misread it, and the round is dropped.
//  4. One transaction publishes all that is held.
//
// The invariant: only step 4 changes what readers see, and it follows a comparison of every member under one snapshot.

// round is one attempt at that.
type round struct {
	engine  *Engine
	link    *remote.Link
	members []*member
	// instant is just before the snapshot was taken. busy is the source's time under it.
	instant time.Time
	busy    time.Duration

	// publishing is held while the round is published, and guards what follows.
	publishing sync.Mutex
	published  bool
	outcome    error
	written    []replica.Written
}

type member struct {
	replica.Table
	// definition has the file's defaults filled in.
	definition config.Table
	state      *tableState
	// described and selection are from before the snapshot.
	described *source.Table
	selection source.Query
	closing   *replica.Page
}

// memberError is a failure that one member has caused.
type memberError struct {
	table string
	error
}

func (e memberError) Unwrap() error { return e.error }

func (m *member) blame(err error) error {
	if err == nil {
		return nil
	}
	return memberError{table: m.Name(), error: err}
}

// read takes steps 1 to 3. The caller holds every member's turn.
func (r *round) read(ctx context.Context) error {
	err := r.eachMember(ctx, func(m *member) error {
		return r.pass(ctx, m, pull.Request{Link: r.link, Budget: r.engine.budget})
	})
	if err != nil {
		return err
	}
	err = r.compare(ctx)
	if ctx.Err() != nil || err != nil && !IsLasting(err) {
		return cmp.Or(ctx.Err(), err)
	}
	// A query that names a column which has just gone is no lasting failure.
	return cmp.Or(r.checkUnaltered(ctx), err)
}

// eachMember works on several members at once, so that their round trips overlap. It begins none after a failure.
func (r *round) eachMember(ctx context.Context, do func(*member) error) error {
	work, unfailed := errgroup.WithContext(ctx)
	work.SetLimit(source.Connections)
	for _, m := range r.members {
		work.Go(func() (err error) {
			defer recoverInto(&err)
			if unfailed.Err() != nil {
				return unfailed.Err()
			}
			return m.blame(do(m))
		})
	}
	return work.Wait()
}

func (r *round) compare(ctx context.Context) error {
	selections := make([]source.Query, len(r.members))
	for i, m := range r.members {
		selections[i] = m.selection
	}
	r.instant = time.Now()
	return r.link.WithSnapshot(ctx, selections, func(snapshot source.Snapshot) error {
		// Tables that hold the shared pages may be waiting for the snapshot's lane. Of these it needs two at most.
		request := pull.Request{Budget: pull.NewBudget(), Round: &pull.Round{ID: replica.NewToken(), Point: snapshot.Point()}}
		for _, m := range r.members {
			request.Link = r.link.Under(snapshot, m.described)
			if err := r.pass(ctx, m, request); err != nil {
				return m.blame(err)
			}
		}
		return nil
	})
}

func (r *round) checkUnaltered(ctx context.Context) error {
	return r.eachMember(ctx, func(m *member) error {
		now, err := r.link.DescribeInTurn(ctx, m.definition.SourceTable)
		if err == nil && !now.StillAs(m.described) {
			return source.ErrSnapshotLost
		}
		return err
	})
}

// pass has a member prepare, or compare under a snapshot. It writes each page while it pulls the next.
// request needs only its Link, Budget and Round.
func (r *round) pass(ctx context.Context, m *member, request pull.Request) error {
	e := r.engine
	writer := pageWriter{engine: e}
	defer m.state.turn.spool.Close()
	request.Replica = e.replica
	request.Spool = &m.state.turn.spool
	for {
		request.After = writer.page
		request.Table, _ = e.replica.Table(m.Name())
		request.Table.Definition = m.definition
		started := time.Now()
		result, err := pull.Next(ctx, request)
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
		for _, warning := range m.state.progress.noteMemberPull(request.Table, result, started) {
			e.log.Warn(warning, "table", m.Name())
		}
		if result.Page.End != nil {
			r.busy += result.Busy
			result.Page.End.Began = r.instant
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
	engine *Engine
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
		_, err := w.engine.commit(ctx, result.Page.Table, result.Page)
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

// changesRows reports whether publishing may change what readers see.
func (r *round) changesRows() bool {
	for _, m := range r.members {
		if table, _ := r.engine.replica.Table(m.Name()); table.Holding || table.Building != nil {
			return true
		}
	}
	return false
}

// publish is step 4. Repeating it gives the same result. Listeners hear of the round only once it is whole.
func (r *round) publish(ctx context.Context) ([]replica.Written, error) {
	r.publishing.Lock()
	defer r.publishing.Unlock()
	if r.published {
		return r.written, r.outcome
	}
	e := r.engine
	pages := make([]*replica.Page, len(r.members))
	before := make([]replica.Table, len(r.members))
	for i, m := range r.members {
		pages[i] = m.closing
		before[i], _ = e.replica.Table(m.Name())
	}
	r.written, r.outcome = e.replica.Publish(ctx, pages, r.instant)
	r.published = r.written != nil || ctx.Err() == nil
	for i, written := range r.written {
		r.members[i].state.progress.noteInstant(r.instant)
		e.report(before[i], pages[i], written)
	}
	var failure replica.TableError
	if errors.As(r.outcome, &failure) {
		r.outcome = memberError{table: failure.Table, error: failure.Unwrap()}
	}
	return r.written, r.outcome
}
