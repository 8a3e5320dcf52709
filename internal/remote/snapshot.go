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
}

// OpenSnapshot waits for a general lane. The caller must close the snapshot.
func (l *Link) OpenSnapshot(ctx context.Context) (*Snapshot, error) {
	select {
	case l.general <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	snapshot, err := l.Snapshot(ctx)
	if err != nil {
		<-l.general
		return nil, err
	}
	return &Snapshot{Snapshot: snapshot, link: l}, nil
}

// Close frees the lane too.
func (s *Snapshot) Close() {
	s.Snapshot.Close()
	<-s.link.general
}

// LinkFor returns a link that reads one table under the snapshot, as it was described before.
func (s *Snapshot) LinkFor(table *source.Table) *Link {
	return NewLink(frozen{Source: s.link.Source, snapshot: s.Snapshot, table: table}, 1)
}

type frozen struct {
	source.Source
	snapshot source.Snapshot
	table    *source.Table
}

func (f frozen) Describe(context.Context, string) (*source.Table, error) {
	table := *f.table
	table.Columns = slices.Clone(table.Columns)
	return &table, nil
}

func (f frozen) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return f.snapshot.Read(ctx, query, each)
}
