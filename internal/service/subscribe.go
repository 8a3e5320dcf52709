package service

import (
	"context"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/status"
)

// Subscription follows the changes to some tables, and keeps those awake. One goroutine uses it at a time.
type Subscription struct {
	// Tables names them as they were at the start, in the replica's spelling.
	Tables []string
	// Position is where Next goes on.
	Position status.Position
	// Close ends it.
	Close func()

	service  *Service
	selected status.Selection
}

// Subscribe starts a subscription at the present position. With nil for names, it has all tables, later ones too.
func (s *Service) Subscribe(ctx context.Context, names []string, keys bool) (*Subscription, error) {
	sub := &Subscription{Tables: []string{}, service: s}
	if names != nil {
		sub.selected = status.Selection{}
	}
	for _, name := range names {
		table, err := s.catalog.Find(name)
		if err != nil {
			return nil, err
		}
		sub.selected[table.Name()] = true
		sub.Tables = append(sub.Tables, table.Name())
	}
	keysOf := status.Selection{}
	if keys {
		keysOf = sub.selected
	}
	// The position comes first, so that no table falls between it and the list of all.
	sub.Position = s.reporter.Journal().Keep(keysOf)
	if names == nil {
		for _, table := range s.catalog.Tables() {
			sub.Tables = append(sub.Tables, table.Name())
		}
	}
	sub.Close = s.scheduler.KeepAwake(names)
	go s.Wake(ctx, sub.Tables)
	return sub, nil
}

// Next waits for events, and returns none only once ctx has ended. If gap is set, they stand for changes that are no
// longer known, and there is one for each table.
func (sub *Subscription) Next(ctx context.Context) (events []status.Entry, gap bool) {
	changes := sub.service.reporter.Journal()
	for {
		grown := changes.Grown()
		var whole bool
		events, sub.Position, whole = changes.After(sub.Position, sub.selected)
		if !whole {
			events = sub.resets()
		}
		if len(events) > 0 {
			return events, !whole
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return nil, false
		}
	}
}

// resets gives only the last event a position beyond the gap, so a subscriber that leaves half way gets them all again.
func (sub *Subscription) resets() (events []status.Entry) {
	for _, table := range sub.service.catalog.Replica().Tables() {
		change := replica.Change{Table: table.Name(), Cursor: table.Cursor, Dropped: table.Removed && table.Live == nil}
		// A stopped table cannot be read, and gives a reset when it comes back.
		if sub.selected.Has(table.Name()) && (!table.Stopped || change.Dropped) {
			events = append(events, status.Entry{Change: change, Position: status.Lost, More: true})
		}
	}
	if last := len(events) - 1; last >= 0 {
		events[last].Position = sub.Position
		events[last].More = false
	}
	return events
}
