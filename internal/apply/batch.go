package apply

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/changes"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

const (
	// batchBytes bounds the rows of one batch. More than that goes by a pass.
	batchBytes = 8 << 20
	// catchUpPatience is how long a batch waits for the log to reach its snapshot. The log stays behind when a
	// transaction that is still open has written last, since only a commit flushes it.
	catchUpPatience = 2 * time.Second
)

// Commit writes pages together. instant is when their snapshot was taken, if they have one.
type Commit func(ctx context.Context, pages []*replica.Page, instant time.Time) error

// Batches are those of one pull. After any error the caller must break the subscription, as keys may be lost.
type Batches struct {
	*subscription
	replica *replica.Replica
	commit  Commit
	// written holds the IDs of the tables that any batch has written to.
	written map[int64]bool
}

// Batches fails unless the subscription is whole.
func (s *Subscriber) Batches(commit Commit) (*Batches, error) {
	now := s.current()
	if now == nil {
		return nil, ErrInterrupted
	}
	return &Batches{subscription: now, replica: s.Replica, commit: commit, written: map[int64]bool{}}, now.err()
}

// Position is how far the log has been received.
func (b *Batches) Position() string { return b.stream.Position() }

// Next reads the rows of the pending keys under one snapshot, and commits them together. With catchUp, that is all which
// was committed before the call.
func (b *Batches) Next(ctx context.Context, catchUp bool) error {
	first := b.tables[0]
	// The lane is held until the rows are committed, which bounds the memory of all batches.
	err := first.Link.Briefly(ctx, func() error {
		instant := time.Now()
		// A snapshot can see a commit that the log has not brought yet. A group would show part of it.
		pages, err := b.read(ctx, catchUp || first.Definition.IsConsistent())
		if err != nil || len(pages) == 0 && !catchUp {
			return err
		}
		all := make([]*changes.Subscription, len(b.tables))
		for i, t := range b.tables {
			all[i] = t.keys
		}
		if err := b.stream.Confirm(ctx, all); err != nil || len(pages) == 0 {
			return err
		}
		return b.commit(ctx, pages, instant)
	})
	if err != nil {
		return err
	}
	for _, t := range b.tables {
		t.keys.Written()
	}
	return nil
}

func (b *Batches) read(ctx context.Context, catchUp bool) (pages []*replica.Page, err error) {
	snapshot, view, err := b.stream.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	if catchUp {
		waiting, cancel := context.WithTimeoutCause(ctx, catchUpPatience, errors.New("the log has not reached a snapshot in time"))
		defer cancel()
		if err := b.stream.Await(waiting, view.Position); err != nil {
			return nil, err
		}
	}
	room := batchBytes
	for _, t := range b.tables {
		keys, err := t.keys.Take(view)
		if err != nil {
			return nil, err
		}
		if len(keys) == 0 {
			continue
		}
		logged, err := b.logged(ctx, t, t.Link.Under(snapshot, t.described))
		if err != nil {
			return nil, err
		}
		page, err := logged.Rows(ctx, keys, snapshot.Point(), &room)
		if err != nil {
			return nil, err
		}
		pages = append(pages, page)
		b.written[t.ID] = true
	}
	return pages, nil
}

var errOtherShape = errors.New("its pass has given it other columns or another key")

func (b *Batches) logged(ctx context.Context, t subscribed, link *reader.Link) (pull.Logged, error) {
	table, _ := b.replica.Table(t.Name)
	if !table.Active() || table.Building != nil || table.Holding || table.Resync || table.Repair {
		return pull.Logged{}, ErrInterrupted
	}
	reader, err := pull.NewReader(ctx, link, table, t.Definition)
	if err != nil {
		return pull.Logged{}, err
	}
	if table.Live == nil || !slices.Equal(reader.KeyNames(), t.key) || !table.Live.Layout.Equal(pull.Layout(reader)) {
		return pull.Logged{}, errOtherShape
	}
	return pull.Logged{Replica: b.replica, Table: table, Reader: reader}, nil
}

// End puts the batches on record as one pass of each table that they have written to.
func (b *Batches) End(ctx context.Context) error {
	var pages []*replica.Page
	currentAt := b.currentAt()
	for _, t := range b.tables {
		if !b.written[t.ID] {
			continue
		}
		logged, err := b.logged(ctx, t, t.Link.Described(t.described))
		if err != nil {
			return err
		}
		page, err := logged.End(ctx)
		if err != nil {
			return err
		}
		page.End.Began = time.UnixMilli(max(logged.Table.FreshAt, currentAt.UnixMilli()))
		pages = append(pages, page)
	}
	if len(pages) == 0 {
		return nil
	}
	return b.commit(ctx, pages, time.Time{})
}
