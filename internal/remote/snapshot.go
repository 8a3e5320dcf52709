package remote

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Snapshot is a source.Snapshot that holds one of a link's lanes.
type Snapshot struct {
	source.Snapshot
	link *Link
	lane chan struct{}
}

// OpenSnapshot waits for a general lane. The caller must close the snapshot.
func (l *Link) OpenSnapshot(ctx context.Context) (*Snapshot, error) {
	select {
	case l.general <- struct{}{}:
		return l.openIn(ctx, l.general, l.Snapshot)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// OpenBriefSnapshot is for a few look-ups by key, which may take a reserved lane.
func (l *Link) OpenBriefSnapshot(ctx context.Context, open func(context.Context) (source.Snapshot, error)) (*Snapshot, error) {
	lane, err := l.enter(ctx, "")
	if err != nil {
		return nil, err
	}
	return l.openIn(ctx, lane, open)
}

func (l *Link) openIn(ctx context.Context, lane chan struct{}, open func(context.Context) (source.Snapshot, error)) (*Snapshot, error) {
	snapshot, err := open(ctx)
	if err != nil {
		<-lane
		return nil, err
	}
	return &Snapshot{Snapshot: snapshot, link: l, lane: lane}, nil
}

// Close frees the lane too.
func (s *Snapshot) Close() {
	s.Snapshot.Close()
	<-s.lane
}

// Described returns a link that reads one table as it was described before, with no snapshot.
func (l *Link) Described(table *source.Table) *Link {
	return NewLink(frozen{Source: l.Source, read: l.Read, table: table}, 1)
}

// LinkFor returns a link that reads one table under the snapshot, as it was described before.
func (s *Snapshot) LinkFor(table *source.Table) *Link {
	return NewLink(frozen{Source: s.link.Source, read: s.Read, table: table}, 1)
}

type frozen struct {
	source.Source
	read  func(context.Context, source.Query, func(row.Row) error) error
	table *source.Table
}

func (f frozen) Describe(context.Context, string) (*source.Table, error) {
	table := *f.table
	table.Columns = slices.Clone(table.Columns)
	return &table, nil
}

func (f frozen) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return f.read(ctx, query, each)
}
