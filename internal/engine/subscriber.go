package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/feed"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// subscriber is a table that takes its changes from a stream, or a consistent group, which does so as a whole or not at
// all. It subscribes just before a pass. Once that has ended, its pulls apply the log (apply.go) until it breaks.
type subscriber struct {
	stream *feed.Stream
	link   *remote.Link
	tables []subscribed
	since  time.Time
	// refusal, if set, says why the stream cannot serve it.
	refusal error
	// changed is signalled when a key falls due, or a subscription breaks.
	changed chan struct{}

	mu sync.Mutex
	// passDue is when it must be compared again.
	passDue time.Time
	// attendedUntil is until when a workflow is known to be at work on it, or on its way, and so needs no signal.
	attendedUntil time.Time
}

type subscribed struct {
	replica.Table
	definition   config.Table
	described    *source.Table
	key          []string
	subscription *feed.Subscription
}

// retryRefusalAfter spares a table that is polled often a look at the publication with each poll.
const retryRefusalAfter = 10 * time.Second

var errInterrupted = errors.New("a command or a reload has come")

// unitOf returns the tables that subscribe together with one, and their ID in logState.subscribers.
func (e *Engine) unitOf(table replica.Table) (int64, []replica.Table) {
	if e.isMember(table) {
		return groupID, e.members(table.SourceID)
	}
	return table.ID, []replica.Table{table}
}

// subscriberOf returns nil if a table has never tried to subscribe.
func (e *Engine) subscriberOf(table replica.Table) *subscriber {
	id := table.ID
	if e.isMember(table) {
		id = groupID
	}
	l := &e.sourceStateOf(table.SourceID).log
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.subscribers[id]
}

// subscribe comes before each pass. It keeps a subscriber that is whole, and else tries to make one.
func (e *Engine) subscribe(ctx context.Context, table replica.Table) {
	l := &e.sourceStateOf(table.SourceID).log
	stream, _ := l.current()
	id, tables := e.unitOf(table)
	old := e.subscriberOf(table)
	if old != nil && old.stream == stream && old.isFor(tables) {
		if old.err() == nil || old.refusal != nil && time.Since(old.since) < retryRefusalAfter {
			return
		}
	}
	var next *subscriber
	if stream != nil && e.usesLog(tables) {
		next = e.newSubscriber(ctx, stream, tables)
	}
	l.mu.Lock()
	if l.subscribers == nil {
		l.subscribers = map[int64]*subscriber{}
	}
	l.subscribers[id] = next
	l.mu.Unlock()
	if old != nil {
		old.close(errInterrupted)
	}
}

func (e *Engine) usesLog(tables []replica.Table) bool {
	c := e.Config()
	return slices.ContainsFunc(tables, func(t replica.Table) bool { return c.PublicationOf(t.Definition) != "" })
}

func (e *Engine) newSubscriber(ctx context.Context, stream *feed.Stream, tables []replica.Table) *subscriber {
	s := &subscriber{stream: stream, changed: make(chan struct{}, 1)}
	for _, table := range tables {
		s.tables = append(s.tables, subscribed{Table: table})
	}
	wake := func() {
		select {
		case s.changed <- struct{}{}:
			e.announceDue()
		default:
		}
	}
	for i := range s.tables {
		t := &s.tables[i]
		err := e.subscribeTable(ctx, s, t, wake)
		if err == nil {
			continue
		}
		s.close(err)
		s.refusal = err
		if len(tables) > 1 {
			s.refusal = fmt.Errorf("%q of its consistent group cannot use the log: %w", t.Name(), err)
		}
		break
	}
	s.since = time.Now()
	return s
}

func (e *Engine) subscribeTable(ctx context.Context, s *subscriber, t *subscribed, wake func()) (err error) {
	s.link, t.definition, err = e.Resolve(t.Definition)
	if err != nil {
		return err
	}
	if t.definition.Publication == "" {
		return errors.New("it has no publication")
	}
	reader, err := remote.NewReader(ctx, s.link, t.definition, pull.BuiltKeys(t.Table, t.definition)...)
	if err != nil {
		return err
	}
	coverage, err := covered(ctx, reader)
	if err != nil {
		return err
	}
	t.subscription, err = s.stream.Subscribe(ctx, coverage, reader.KeyColumns(), wake)
	if err != nil {
		return err
	}
	// A migration after this point breaks the subscription. One just before would have gone unseen.
	again, err := remote.NewReader(ctx, s.link, t.definition, pull.BuiltKeys(t.Table, t.definition)...)
	if err != nil {
		return err
	}
	still, err := covered(ctx, again)
	if err == nil && (!again.Table.StillAs(reader.Table) || !slices.Equal(still.Relations, coverage.Relations)) {
		t.subscription.Close(source.ErrSnapshotLost)
	}
	t.described = again.Table
	t.key = reader.KeyNames()
	return err
}

func covered(ctx context.Context, reader *remote.Reader) (source.Coverage, error) {
	coverage, err := reader.Coverage(ctx)
	if err == nil && coverage.Reason != "" {
		err = errors.New(coverage.Reason)
	}
	return coverage, err
}

func (s *subscriber) isFor(tables []replica.Table) bool {
	return slices.EqualFunc(s.tables, tables, func(a subscribed, b replica.Table) bool { return a.ID == b.ID })
}

// err is nil while the stream serves the subscriber.
func (s *subscriber) err() error {
	err := s.refusal
	for i := 0; err == nil && i < len(s.tables); i++ {
		err = s.tables[i].subscription.Err()
	}
	return err
}

func (s *subscriber) close(reason error) {
	for _, t := range s.tables {
		if t.subscription != nil {
			t.subscription.Close(reason)
		}
	}
}

func (s *subscriber) hasDue() bool {
	return s.refusal == nil && slices.ContainsFunc(s.tables, func(t subscribed) bool { return t.subscription.HasDue() })
}

// currentAt is a time before which all changes to its tables are in the replica, give or take the batch under way.
func (s *subscriber) currentAt() time.Time {
	at := time.Now()
	for _, t := range s.tables {
		if own := t.subscription.CurrentAt(); own.Before(at) {
			at = own
		}
	}
	return at
}

func (s *subscriber) setPassDue(at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.passDue = at
}

func (s *subscriber) untilPass() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Until(s.passDue)
}

// attend notes for how long the subscriber's workflow needs no signal. It reports whether it needed one until now.
func (s *subscriber) attend(length time.Duration, onlyIfUnattended bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	unattended := !time.Now().Before(s.attendedUntil)
	if unattended || !onlyIfUnattended {
		s.attendedUntil = time.Now().Add(length)
	}
	return unattended
}

// served returns a table's subscriber if the stream serves it, and its last pass began after it subscribed.
func (e *Engine) served(table replica.Table, passBegan time.Time) *subscriber {
	s := e.subscriberOf(table)
	if s == nil || s.err() != nil || passBegan.Before(s.since) {
		return nil
	}
	return s
}

// unsubscribe has a table's next pull make an ordinary pass.
func (e *Engine) unsubscribe(table replica.Table, reason error) {
	l := &e.sourceStateOf(table.SourceID).log
	l.mu.Lock()
	own := l.subscribers[table.ID]
	group := l.subscribers[groupID]
	l.mu.Unlock()
	if own != nil {
		own.close(reason)
	}
	if group != nil && slices.ContainsFunc(group.tables, func(t subscribed) bool { return t.ID == table.ID }) {
		group.close(reason)
	}
}

// AskForPass has a table's next pull compare it, even if the log is in use or another member keeps its group's timer.
func (e *Engine) AskForPass(name string) {
	table, _ := e.replica.Table(name)
	e.sourceStateOf(table.SourceID).rota.forgetTimer(table.ID)
	if s := e.subscriberOf(table); s != nil {
		s.setPassDue(time.Time{})
	}
}
