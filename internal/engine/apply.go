package engine

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/feed"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// While the log serves a table, one pull applies many small batches: a Temporal round for each would cost too much.
// Such a spell ends every few seconds, so that the workflow stays in charge, and for good once the table is quiet.

const (
	spellLength = 5 * time.Second
	// batchGap lets changes gather between two batches.
	batchGap = 15 * time.Millisecond
	// batchBytes bounds the rows of one batch. More than that goes by a pass.
	batchBytes = 8 << 20
	// A group gives up a batch if the log has not reached its snapshot within this time, and makes a round instead.
	// That happens when a transaction that is still open has written last, since only a commit flushes the log.
	barrierPatience = 2 * time.Second
)

// quietAfter is how long a spell waits for a further change.
var quietAfter = 2 * time.Second

// applying returns the subscriber whose log a table's pull is to apply. It is nil if the pull must make a pass.
func (e *Engine) applying(table replica.Table) *subscriber {
	progress := e.stateOf(table).progress.snapshot()
	s := e.served(table, progress.Fresh)
	_, tables := e.unitOf(table)
	if s == nil || !s.isFor(tables) || e.mustCompare(s) {
		return nil
	}
	for _, t := range tables {
		own := e.stateOf(t).progress.snapshot()
		if own.running.exists() || own.Failure != nil || !t.Active() || t.Building != nil || t.Holding || t.Resync || t.Repair {
			return nil
		}
	}
	return s
}

func (e *Engine) mustCompare(s *subscriber) bool {
	return s.untilPass() <= 0 || slices.ContainsFunc(s.tables, func(t subscribed) bool { return e.isWanted(t.Table) })
}

// spell is one pull's work on the log. The caller holds the turn of each of the subscriber's tables.
type spell struct {
	*subscriber
	engine *Engine
	group  bool
	// written holds the IDs of the tables that the spell has written to.
	written map[int64]bool
}

// applyLog is Pull for a table that the log serves. Whatever goes wrong only ends the subscription: the pass that follows
// mends it, or reports it.
func (e *Engine) applyLog(ctx context.Context, table replica.Table, s *subscriber) Pulled {
	s.attend(spellLength+nudgeLost, false)
	work := &spell{subscriber: s, engine: e, group: e.isMember(table), written: map[int64]bool{}}
	quiet, err := work.run(ctx)
	if err == nil {
		err = work.end(ctx)
	}
	if err != nil {
		s.close(err)
	}
	table, _ = e.replica.Table(table.Name())
	if err != nil {
		return e.afterBreak(table, s)
	}
	pulled := Pulled{Token: table.Token, Cursor: table.Cursor, LogPosition: s.stream.Position(), Began: true}
	pulled.Next = e.planServed(s, Schedule{Interval: max(s.untilPass(), time.Millisecond)})
	if quiet {
		s.attend(0, false)
	}
	// A key that fell due before that has sent no signal.
	pulled.Done = pulled.Next.Sleep || quiet && !s.hasDue() && s.err() == nil
	return pulled
}

// afterBreak leads to the pass that a broken subscriber needs, as soon as that is allowed or someone asks for it.
func (e *Engine) afterBreak(table replica.Table, s *subscriber) Pulled {
	wait := e.untilPassAllowed(table)
	if wait < minGap || e.mustCompare(s) || !table.Active() {
		return Pulled{Outcome: PullAgain}
	}
	return standBy(table, Schedule{Interval: wait})
}

// planServed records what follows a pass or a spell of a subscriber. Its tables need no looks, and one that sleeps no keys.
func (e *Engine) planServed(s *subscriber, next Schedule) Schedule {
	tables := make([]replica.Table, len(s.tables))
	for i, t := range s.tables {
		tables[i] = t.Table
		e.stateOf(t.Table).watch.restart(source.Stamp{}, time.Time{})
	}
	next = e.sleepIfUnread(tables, next, true)
	if next.Sleep {
		s.close(errors.New("it sleeps"))
	}
	return next
}

// planAfterPass is planServed after a pass, with the timer for the next. due, if set, says more exactly when that is.
func (e *Engine) planAfterPass(s *subscriber, timer Schedule, due time.Time) Schedule {
	s.setPassDue(cmp.Or(due, timer.After(time.Now())))
	s.attend(0, false)
	next := e.planServed(s, timer)
	if s.hasDue() {
		return atOnce
	}
	return next
}

// run applies batches until the spell is over, and reports whether that is for want of changes.
func (s *spell) run(ctx context.Context) (quiet bool, err error) {
	// lastChange is zero until there has been one, so that a spell with nothing to do ends at once.
	var lastChange time.Time
	for began := time.Now(); time.Since(began) < spellLength && !s.engine.mustCompare(s.subscriber); {
		s.drainChanged()
		if err := s.err(); err != nil {
			return false, err
		}
		wake := s.changed
		wait := min(quietAfter, 50*time.Millisecond)
		switch {
		case s.hasDue():
			// The lane is held until the rows are committed, which bounds the memory of all batches.
			if err := s.link.Briefly(ctx, func() error { return s.batch(ctx) }); err != nil {
				return false, err
			}
			lastChange = time.Now()
			wake = nil
			wait = batchGap
		case time.Since(lastChange) >= quietAfter:
			return true, nil
		}
		select {
		case <-wake:
		case <-time.After(wait):
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
	return false, nil
}

// batch reads the rows of the due keys under one snapshot, and commits them together.
func (s *spell) batch(ctx context.Context) error {
	instant := time.Now()
	pages, err := s.read(ctx)
	if err != nil || len(pages) == 0 {
		return err
	}
	subscriptions := make([]*feed.Subscription, len(s.tables))
	for i, t := range s.tables {
		subscriptions[i] = t.subscription
	}
	if err := s.stream.Confirm(ctx, subscriptions); err != nil {
		return err
	}
	return s.commit(ctx, pages, instant)
}

func (s *spell) read(ctx context.Context) (pages []*replica.Page, err error) {
	snapshot, view, err := s.stream.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	// A snapshot can see a commit that the log has not brought yet. A group needs all of its keys, or would show part of it.
	if s.group {
		waiting, cancel := context.WithTimeoutCause(ctx, barrierPatience, errors.New("the log has not reached a snapshot in time"))
		defer cancel()
		if err := s.stream.Await(waiting, view.Position); err != nil {
			return nil, err
		}
	}
	room := batchBytes
	for _, t := range s.tables {
		keys, err := t.subscription.Take(view)
		if err != nil {
			return nil, err
		}
		if len(keys) == 0 {
			continue
		}
		logged, err := s.logged(ctx, t, s.link.Under(snapshot, t.described))
		if err != nil {
			return nil, err
		}
		page, err := logged.Rows(ctx, keys, snapshot.Point(), &room)
		if err != nil {
			return nil, err
		}
		pages = append(pages, page)
	}
	return pages, nil
}

var errOtherShape = errors.New("its pass has given it other columns or another key")

func (s *spell) logged(ctx context.Context, t subscribed, link *remote.Link) (pull.Logged, error) {
	table, _ := s.engine.replica.Table(t.Name())
	reader, err := remote.NewReader(ctx, link, t.definition, pull.BuiltKeys(table, t.definition)...)
	if err != nil {
		return pull.Logged{}, err
	}
	if table.Live == nil || !slices.Equal(reader.KeyNames(), t.key) || !table.Live.Layout.Equal(pull.Layout(reader)) {
		return pull.Logged{}, errOtherShape
	}
	return pull.Logged{Replica: s.engine.replica, Table: table, Reader: reader}, nil
}

func (s *spell) commit(ctx context.Context, pages []*replica.Page, instant time.Time) error {
	e := s.engine
	before := make([]replica.Table, len(pages))
	for i, page := range pages {
		before[i], _ = e.replica.Table(page.Table)
		s.written[before[i].ID] = true
	}
	if !s.group {
		_, err := e.commit(ctx, pages[0].Table, pages[0])
		return err
	}
	written, err := e.replica.Advance(ctx, pages, instant)
	for i := range written {
		e.report(before[i], pages[i], written[i])
	}
	return err
}

// end puts the spell on record as a pass of each table that it has written to.
func (s *spell) end(ctx context.Context) error {
	var pages []*replica.Page
	for _, t := range s.tables {
		if !s.written[t.ID] {
			continue
		}
		logged, err := s.logged(ctx, t, s.link.Described(t.described))
		if err != nil {
			return err
		}
		page, err := logged.End(ctx)
		if err != nil {
			return err
		}
		page.End.Began = time.UnixMilli(max(logged.Table.FreshAt, s.currentAt().UnixMilli()))
		pages = append(pages, page)
	}
	if len(pages) == 0 {
		return nil
	}
	return s.commit(ctx, pages, time.Time{})
}
