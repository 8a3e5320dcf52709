// Package apply reads the rows whose keys a source's log has named, for one unit. The log only ever makes things
// faster: whatever goes wrong here ends the subscription, and the pass that follows mends it or reports it.
package apply

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/changes"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Subscriber is a unit's part in its source's stream. A group takes part as a whole or not at all. It subscribes just
// before a pass, and from that pass's end needs to read only the keys that the log names.
type Subscriber struct {
	Replica *replica.Replica
	Upkeep  *changes.Upkeep
	Tables  []catalog.Entry
	// Stir is called when a key is named or the subscription breaks. It must not block.
	Stir func()

	mu sync.Mutex
	// latest is nil if there was no stream for the last pass.
	latest *subscription
	closed bool
}

// subscription is one try at subscribing all the tables to one stream.
type subscription struct {
	stream *changes.Stream
	tables []subscribed
	// since is when the pass began that follows it.
	since time.Time
	// refusal, if set, says why the stream cannot serve the unit.
	refusal error
}

type subscribed struct {
	catalog.Entry
	described *source.Table
	key       []string
	keys      *changes.Subscription
}

// retryRefusalAfter spares a table that is polled often a query about the publication with each poll.
const retryRefusalAfter = 10 * time.Second

// ErrInterrupted is why a subscription has ended that nothing was wrong with.
var ErrInterrupted = errors.New("a command or a reload has come")

func (s *Subscriber) current() *subscription {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.latest
}

// Subscribe comes before each pass. It keeps a subscription that is whole, and else tries for a new one.
func (s *Subscriber) Subscribe(ctx context.Context, passBegan time.Time) {
	stream, _ := s.Upkeep.Stream()
	if old := s.current(); old != nil && old.stream == stream {
		if old.err() == nil || old.refusal != nil && time.Since(old.since) < retryRefusalAfter {
			return
		}
	}
	var next *subscription
	if stream != nil {
		next = s.subscribe(ctx, stream, passBegan)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed && ctx.Err() == nil {
		s.latest, next = next, s.latest
	}
	next.close(ErrInterrupted)
}

func (s *Subscriber) subscribe(ctx context.Context, stream *changes.Stream, passBegan time.Time) *subscription {
	made := &subscription{stream: stream, since: passBegan}
	for _, entry := range s.Tables {
		t := subscribed{Entry: entry}
		err := s.subscribeTable(ctx, stream, &t)
		made.tables = append(made.tables, t)
		if err == nil {
			continue
		}
		made.close(err)
		made.refusal = err
		if len(s.Tables) > 1 {
			made.refusal = fmt.Errorf("%q of its consistent group cannot use the log: %w", t.Name, err)
		}
		break
	}
	return made
}

func (s *Subscriber) subscribeTable(ctx context.Context, stream *changes.Stream, t *subscribed) error {
	if t.Err != nil {
		return t.Err
	}
	if t.Definition.Publication == "" {
		return errors.New("it has no publication")
	}
	reader, coverage, err := s.cover(ctx, t.Entry)
	if err != nil {
		return err
	}
	t.keys, err = stream.Subscribe(ctx, coverage, reader.KeyColumns(), s.Stir)
	if err != nil {
		return err
	}
	// A migration after this point breaks the subscription. One just before would have gone unseen.
	again, still, err := s.cover(ctx, t.Entry)
	if err != nil {
		return err
	}
	if !again.Table.StillAs(reader.Table) || !slices.Equal(still.Relations, coverage.Relations) {
		t.keys.Close(source.ErrSnapshotLost)
	}
	t.described = again.Table
	t.key = reader.KeyNames()
	return nil
}

func (s *Subscriber) cover(ctx context.Context, entry catalog.Entry) (*reader.Reader, source.Coverage, error) {
	table, _ := s.Replica.Table(entry.Name)
	reader, err := pull.NewReader(ctx, entry.Link, table, entry.Definition)
	if err != nil {
		return nil, source.Coverage{}, err
	}
	coverage, err := reader.Coverage(ctx)
	if err == nil && coverage.Reason != "" {
		err = errors.New(coverage.Reason)
	}
	return reader, coverage, err
}

// Break ends the subscription, so that the unit needs a pass.
func (s *Subscriber) Break(reason error) { s.current().close(reason) }

// Close is Break for good.
func (s *Subscriber) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.latest.close(ErrInterrupted)
}

// Log is the planner's part of all this.
func (s *Subscriber) Log() plan.Log {
	stream, _ := s.Upkeep.Stream()
	now := s.current()
	switch {
	case now == nil:
		return plan.Log{Gap: stream != nil}
	case now.refusal != nil:
		return plan.Log{Gap: stream != nil && stream != now.stream}
	case now.err() != nil:
		return plan.Log{Gap: true}
	default:
		pending := slices.ContainsFunc(now.tables, func(t subscribed) bool { return t.keys.HasPending() })
		return plan.Log{Subscribed: now.since, Pending: pending, CurrentAt: now.currentAt()}
	}
}

// Obstacle says why the log is not used, if it can tell.
func (s *Subscriber) Obstacle() error {
	_, obstacle := s.Upkeep.Stream()
	if now := s.current(); now != nil {
		return cmp.Or(obstacle, now.err())
	}
	return obstacle
}

// err is nil while the stream serves the unit.
func (s *subscription) err() error {
	err := s.refusal
	for i := 0; err == nil && i < len(s.tables); i++ {
		err = s.tables[i].keys.Err()
	}
	return err
}

// close does nothing for nil.
func (s *subscription) close(reason error) {
	for i := 0; s != nil && i < len(s.tables); i++ {
		if keys := s.tables[i].keys; keys != nil {
			keys.Close(reason)
		}
	}
}

func (s *subscription) currentAt() time.Time {
	at := time.Now()
	for _, t := range s.tables {
		if own := t.keys.CurrentAt(); own.Before(at) {
			at = own
		}
	}
	return at
}
