package pull

import (
	"context"
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// A row has departed if the source still has it, but outside where. It is no kept row, and leaves the table.
// Only the keys of such rows are read.

// keysAtOnce is how many keys are looked up together.
const keysAtOnce = 500

// departureProgress is where the search for departed rows goes on: after a key in a poll, from a rowid among the
// unlisted rows.
type departureProgress struct {
	After row.Row `json:"after,omitempty"`
	From  *int64  `json:"from,omitempty"`
}

// filtersKeptRows reports whether the table has a where, and a live table that keeps rows.
func (p *puller) filtersKeptRows() bool {
	return p.reader.Filtered() && p.Table.Live != nil && p.Table.Live.Keeps
}

// mayHoldDeparted reports whether the live table can have departed rows that would otherwise pass for kept ones.
func (p *puller) mayHoldDeparted() bool {
	live := p.Table.Live
	return p.filtersKeptRows() && live.From.SameTable(provenanceOf(p.reader)) && live.Layout.SameKey(Layout(p.reader))
}

// readDepartures reads the keys outside where whose cursor is not settled, and takes those that the replica holds.
func (p *puller) readDepartures(ctx context.Context) (outcome, error) {
	where, possible := p.recentOutside()
	if !possible {
		return stepDone, nil
	}
	if err := p.reserve(ctx, 0); err != nil {
		return 0, err
	}
	progress := &p.at.Pass.Departures
	outside := p.reader.KeysOutside()
	var held, unchecked []row.Row
	check := func() error {
		some, err := p.Replica.Held(ctx, p.Table, unchecked)
		held = append(held, some...)
		unchecked = nil
		return err
	}
	reached := stepDone
	err := outside.Scan(ctx, reader.Scan{Where: where, Order: outside.Key, After: progress.After}, func(r reader.Row) error {
		if reader.HasNull(r.Values) {
			return nil
		}
		if len(held) >= p.page.rowLimit {
			reached = pageEnds
			return reader.ErrStop
		}
		progress.After = slices.Clone(r.Values)
		unchecked = append(unchecked, progress.After)
		if len(unchecked) < keysAtOnce {
			return nil
		}
		return check()
	})
	if err = errors.Join(err, check()); err != nil {
		return 0, err
	}
	if err := p.addDeparted(ctx, held); err != nil {
		return 0, err
	}
	// A row that comes back just as it was would leave its segment's digest unchanged.
	if !p.page.blank() && !p.reader.HasVersions() {
		p.at.Pass.Window.Segments = p.segments(0)
	}
	return reached, nil
}

// recentOutside is a condition for the rows that an update since the last poll can have taken out of where.
func (p *puller) recentOutside() (where string, possible bool) {
	if p.reader.HasVersions() {
		where = p.newVersions()
		if where == "" {
			return "", false
		}
	}
	for _, at := range []position{p.at.Outside, p.at.position} {
		if floor := at.floor(); floor != nil {
			return source.And(p.unsettled(floor), where), true
		}
	}
	return where, true
}

// unsettled is a condition for the cursors from floor on, and for NULL, which never settles.
func (p *puller) unsettled(floor row.Row) string {
	fromFloor := p.reader.CursorIs(">=", floor)
	if cursor := p.reader.Columns[p.reader.Cursor]; cursor.Nullable {
		return reader.Or(fromFloor, cursor.IsNull())
	}
	return fromFloor
}

// readUnlisted looks up the rows that the ranges do not list.
func (p *puller) readUnlisted(ctx context.Context) (outcome, error) {
	if current, err := p.replicaIsCurrent(); !current {
		return pageEnds, err
	}
	if p.Table.Live == nil {
		return stepDone, nil
	}
	if err := p.reserve(ctx, 0); err != nil {
		return 0, err
	}
	progress := &p.at.Pass.Departures
	from := int64(-1 << 63)
	if progress.From != nil {
		from = *progress.From
	}
	var unchecked []row.Row
	check := func() error {
		outside, err := lookUp(ctx, p.reader.KeysOutside(), unchecked)
		unchecked = nil
		if err != nil {
			return err
		}
		return p.addDeparted(ctx, outside)
	}
	reached := stepDone
	err := p.Replica.Unlisted(ctx, p.Table, from, func(rowid int64, key row.Row) error {
		if p.page.count >= p.page.rowLimit {
			progress.From = &rowid
			reached = pageEnds
			return reader.ErrStop
		}
		if !reader.HasNull(key) {
			unchecked = append(unchecked, slices.Clone(key))
		}
		if len(unchecked) < keysAtOnce {
			return nil
		}
		return check()
	})
	if err != nil && !errors.Is(err, reader.ErrStop) {
		return 0, err
	}
	return reached, check()
}

// addDeparted puts keys that were found outside where into the page. A key that the source does not enforce may be
// unique only inside where, as in a table of versions, so it is looked for there too.
func (p *puller) addDeparted(ctx context.Context, keys []row.Row) error {
	inside := map[string]bool{}
	kind := replica.DepartedKeys
	if !p.reader.Unique {
		kind = replica.DoubtfulKeys
		found, err := lookUp(ctx, p.reader, keys)
		if err != nil {
			return err
		}
		for _, key := range found {
			inside[string(key)] = true
		}
	}
	for _, key := range keys {
		if !inside[string(key)] {
			p.page.add(kind, key)
		}
	}
	return nil
}

// lookUp returns those of the keys that a reader selects.
func lookUp(ctx context.Context, from *reader.Reader, keys []row.Row) (found []row.Row, err error) {
	err = from.Lookup(ctx, keys, func(r reader.Row) error {
		found = append(found, r.Values.Pick(nil, from.Key))
		return nil
	})
	return found, err
}
