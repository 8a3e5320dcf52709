package changes

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Beyond these bounds, for one table and for a whole stream, a pass is cheaper than the keys.
const (
	maxKeys     = 20_000
	maxKeyBytes = 32 << 20
	keyOverhead = 64
)

// Subscription is one table's part in a stream.
type Subscription struct {
	stream    *Stream
	table     string
	relations []uint32
	key       []source.Column
	// wake is called with the stream locked, when a key is named or the subscription breaks.
	wake func()

	// revision is the table's as it subscribed.
	revision string
	// incoming are the keys of the transaction that is being received.
	incoming []row.Row
	pending  []transaction
	// taken are those whose rows are being read and written.
	taken  []transaction
	keys   int
	broken error
}

type transaction struct {
	id uint32
	// after is a time before which it has not committed.
	after time.Time
	keys  []row.Row
	// missed is set if it came before the subscription, and so may have changed any row.
	missed bool
}

// Subscribe starts collecting a table's keys. wake must not block, nor call the stream.
func (s *Stream) Subscribe(ctx context.Context, coverage source.Coverage, key []source.Column, wake func()) (*Subscription, error) {
	subscription := &Subscription{stream: s, table: coverage.ID, relations: coverage.Relations, key: key, wake: wake}
	earlier, err := s.add(subscription)
	if err != nil {
		return nil, err
	}
	look, err := s.look(ctx, []*Subscription{subscription})
	if err == nil && look.Revisions[coverage.ID] == "" {
		err = errMigrated
	}
	if err != nil {
		subscription.Close(err)
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	subscription.revision = look.Revisions[coverage.ID]
	// The pass that follows covers the earlier transactions only if they are visible by now.
	for _, id := range slices.DeleteFunc(earlier, look.Sees) {
		subscription.pending = append(subscription.pending, transaction{id: id, after: s.caughtUpAt, missed: true})
	}
	return subscription, nil
}

// add returns the transactions that the subscription has missed, and that may not be visible yet.
func (s *Stream) add(subscription *Subscription) ([]uint32, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended != nil {
		return nil, s.ended
	}
	s.all[subscription] = true
	for _, relation := range subscription.relations {
		s.byRelation[relation] = append(s.byRelation[relation], subscription)
	}
	return slices.Clone(s.unseen), nil
}

// Close breaks the subscription, unless it is broken already.
func (s *Subscription) Close(reason error) {
	s.stream.mu.Lock()
	defer s.stream.mu.Unlock()
	s.breakOff(reason)
}

// Err is nil until the subscription breaks.
func (s *Subscription) Err() error {
	s.stream.mu.Lock()
	defer s.stream.mu.Unlock()
	return s.broken
}

// HasPending reports whether any key is pending.
func (s *Subscription) HasPending() bool {
	s.stream.mu.Lock()
	defer s.stream.mu.Unlock()
	return len(s.pending) > 0
}

// CurrentAt is a time before which every change has been written. It is zero for a broken subscription.
func (s *Subscription) CurrentAt() time.Time {
	s.stream.mu.Lock()
	defer s.stream.mu.Unlock()
	if s.broken != nil {
		return time.Time{}
	}
	at := s.stream.caughtUpAt
	for _, waiting := range [][]transaction{s.pending, s.taken} {
		// Each list is in the order of receipt.
		if len(waiting) > 0 && waiting[0].after.Before(at) {
			at = waiting[0].after
		}
	}
	return at
}

// Written says that the rows of the keys that were taken are committed.
func (s *Subscription) Written() {
	s.stream.mu.Lock()
	defer s.stream.mu.Unlock()
	s.taken = nil
}

var errMissed = errors.New("a transaction from before its subscription has become visible")

// Take returns, each once, the pending keys that a snapshot sees. The caller must read and commit their rows and call
// Written, or else close the subscription.
func (s *Subscription) Take(view source.LogView) ([]row.Row, error) {
	s.stream.mu.Lock()
	defer s.stream.mu.Unlock()
	var keys []row.Row
	listed := map[string]bool{}
	var left []transaction
	missed := false
	for _, t := range s.pending {
		if !view.Sees(t.id) {
			left = append(left, t)
			continue
		}
		missed = missed || t.missed
		s.taken = append(s.taken, t)
		s.release(t.keys)
		for _, key := range t.keys {
			if !listed[string(key)] {
				listed[string(key)] = true
				keys = append(keys, key)
			}
		}
	}
	s.pending = left
	if missed {
		s.breakOff(errMissed)
	}
	return keys, s.broken
}

// The methods below need the stream's lock.

var (
	errTooManyKeys = errors.New("more rows have changed than are worth reading one by one")
	errNoKey       = errors.New("the log has named a row without its key")
)

func (s *Subscription) addKey(value func(column string) []byte) error {
	var key row.Row
	for _, column := range s.key {
		text := value(column.Name)
		var ok bool
		key, ok = column.Format.Append(key, text)
		if text == nil || !ok {
			return errNoKey
		}
	}
	s.incoming = append(s.incoming, key)
	s.keys++
	s.stream.keyBytes += len(key) + keyOverhead
	if s.keys > maxKeys || s.stream.keyBytes > maxKeyBytes {
		return errTooManyKeys
	}
	return nil
}

func (s *Subscription) release(keys []row.Row) {
	s.keys -= len(keys)
	for _, key := range keys {
		s.stream.keyBytes -= len(key) + keyOverhead
	}
}

func (s *Subscription) breakOff(reason error) {
	if s.broken != nil {
		return
	}
	s.broken = reason
	s.release(s.incoming)
	for _, t := range s.pending {
		s.release(t.keys)
	}
	s.incoming = nil
	s.pending = nil
	s.taken = nil
	stream := s.stream
	delete(stream.all, s)
	for _, relation := range s.relations {
		// The handler may be going through the old list.
		others := slices.DeleteFunc(slices.Clone(stream.byRelation[relation]), func(other *Subscription) bool { return other == s })
		stream.byRelation[relation] = others
		if len(others) == 0 {
			delete(stream.byRelation, relation)
		}
	}
	s.wake()
}
