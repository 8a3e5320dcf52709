package replicate

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/changes"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

// subscriber is a table's part in its source's log. The table subscribes just before a pass, and from that pass's end
// needs to read only the keys that the log names. A group uses the log only while all its members can.
//
// The log only ever makes things faster: whatever goes wrong ends a subscription, and the pass that follows repairs or reports it.
type subscriber struct {
	mu     sync.Mutex
	entry  catalog.Entry
	upkeep *changes.Upkeep
	notify func()
	// latest is nil if there was no stream for the last pass.
	latest *subscription
}

// subscription is one try at subscribing a table to one stream. It does not change.
type subscription struct {
	stream *changes.Stream
	// since is when the pass began that follows it.
	since time.Time
	// refusal, if set, says why the stream cannot serve the table. Otherwise the rest is set.
	refusal   error
	described *source.Table
	key       []string
	keys      *changes.Subscription
}

// neverLogged is a refusal that no addition to the publication would end.
type neverLogged struct {
	error
	stream *changes.Stream
}

// retryRefusalAfter spares a table that is polled often a query about the publication with each poll.
const retryRefusalAfter = 10 * time.Second

var errInterrupted = errors.New("a command or a reload has come")

func (s *subscriber) reset(entry catalog.Entry, upkeep *changes.Upkeep, notify func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.latest.close(errInterrupted)
	s.entry, s.upkeep, s.notify, s.latest = entry, upkeep, notify, nil
}

// current returns the subscription, if it is to the stream that is open, and that stream, or else why there is none.
func (s *subscriber) current() (*subscription, *changes.Stream, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	stream, obstacle := s.upkeep.Stream()
	if s.latest != nil && s.latest.stream != stream && s.latest.refusal != nil {
		return nil, stream, obstacle
	}
	return s.latest, stream, obstacle
}

// subscribe comes before each pass. It keeps a subscription that is whole, and else tries for a new one. It returns the refusal, if any.
func (s *subscriber) subscribe(ctx context.Context, file *replica.Replica, passBegan time.Time) error {
	old, stream, _ := s.current()
	if old != nil && old.stream == stream && (old.err() == nil || old.refusal != nil && time.Since(old.since) < retryRefusalAfter) {
		return old.refusal
	}
	s.mu.Lock()
	entry, notify := s.entry, s.notify
	s.mu.Unlock()
	var next *subscription
	var refusal error
	if stream != nil {
		next = &subscription{stream: stream, since: passBegan}
		refusal = next.open(ctx, file, entry, notify)
		next.refusal = refusal
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if ctx.Err() == nil {
		s.latest, next = next, s.latest
	}
	next.close(errInterrupted)
	return refusal
}

func (s *subscription) open(ctx context.Context, file *replica.Replica, entry catalog.Entry, notify func()) (err error) {
	cover := func() (*reader.Reader, source.Coverage, error) {
		if entry.Definition.Publication == "" {
			return nil, source.Coverage{}, neverLogged{errors.New("it has no publication"), s.stream}
		}
		record, _ := file.Table(entry.Name)
		table, err := pull.NewReader(ctx, entry.Link, record, entry.Definition)
		if err != nil {
			return nil, source.Coverage{}, err
		}
		coverage, err := table.Coverage(ctx)
		if err == nil && coverage.Reason != "" {
			if err = errors.New(coverage.Reason); len(coverage.Missing) == 0 {
				err = neverLogged{err, s.stream}
			}
		}
		return table, coverage, err
	}
	table, coverage, err := cover()
	if err != nil {
		return err
	}
	if s.keys, err = s.stream.Subscribe(ctx, coverage, table.KeyColumns(), notify); err != nil {
		return err
	}
	// A migration after this point breaks the subscription. One just before would have gone unseen.
	again, still, err := cover()
	if err != nil {
		s.close(err)
		return err
	}
	s.described, s.key = again.Table, again.KeyNames()
	if !slices.Equal(again.KeyColumns(), table.KeyColumns()) || still.ID != coverage.ID || !slices.Equal(still.Relations, coverage.Relations) {
		s.close(source.ErrSnapshotLost)
	}
	return nil
}

// breakOff ends the subscription, so that the table needs a pass.
func (s *subscriber) breakOff(reason error) {
	now, _, _ := s.current()
	now.close(reason)
}

func (s *subscriber) neverUses(stream *changes.Stream) bool {
	now, _, _ := s.current()
	return now != nil && now.stream == stream && errors.As(now.refusal, &neverLogged{})
}

// log is the planner's part of all this.
func (s *subscriber) log() plan.Log {
	now, stream, obstacle := s.current()
	s.mu.Lock()
	name, wanted := s.entry.Name, s.entry.Definition.Publication != ""
	s.mu.Unlock()
	switch {
	case now == nil:
		return plan.Log{Gap: stream != nil && wanted, Obstacle: obstacle}
	case now.refusal != nil:
		return plan.Log{RefusedBy: name, Obstacle: now.refusal}
	case now.err() != nil:
		return plan.Log{Gap: true, Obstacle: cmp.Or(obstacle, now.err())}
	default:
		return plan.Log{Subscribed: now.since, Pending: now.keys.HasPending(), CurrentAt: now.keys.CurrentAt()}
	}
}

// err is nil while the stream serves the table.
func (s *subscription) err() error {
	if s.refusal != nil {
		return s.refusal
	}
	return s.keys.Err()
}

// close does nothing for nil.
func (s *subscription) close(reason error) {
	if s != nil && s.keys != nil {
		s.keys.Close(reason)
	}
}

// subscribe has every member of a round subscribe. If that lets the group use the log, the members that never can move alone.
func (r *round) subscribe(ctx context.Context) error {
	members := r.present()
	refusals := make([]error, len(members))
	var subscribing errgroup.Group
	subscribing.SetLimit(source.Connections)
	if !slices.ContainsFunc(members, func(m *member) bool { return m.Definition.Publication != "" }) {
		return nil
	}
	for i, m := range members {
		subscribing.Go(func() (err error) {
			defer wait.Recover(&err)
			refusals[i] = tableOf(m.Member).subscriber.subscribe(ctx, r.replica, r.attempt.Began)
			return ctx.Err()
		})
	}
	if err := subscribing.Wait(); err != nil || !slices.Contains(refusals, nil) {
		return err
	}
	var unfit faults
	for i, m := range members {
		if refusals[i] != nil && (m.Definition.IsConsistent() || !errors.As(refusals[i], &neverLogged{})) {
			return nil
		}
		unfit.add(m, refusals[i])
	}
	return unfit.err()
}
