package reader

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// WithSnapshot runs read under one snapshot, in a general lane. selections has that of each reader that it will use.
// What was read counts only if the result is nil.
func (l *Link) WithSnapshot(ctx context.Context, selections []source.Query, read func(source.Snapshot) error) error {
	if err := l.general.Enter(ctx); err != nil {
		return err
	}
	defer l.general.Leave()
	snapshot, err := l.Snapshot(ctx, selections)
	if err != nil {
		return err
	}
	defer snapshot.Close()
	if err := read(snapshot); err != nil {
		return err
	}
	return snapshot.Confirm(ctx)
}

// Briefly runs a few look-ups by key, in any lane.
func (l *Link) Briefly(ctx context.Context, do func() error) error {
	lane, err := l.general.EnterOr(ctx, l.reserved)
	if err != nil {
		return err
	}
	defer lane.Leave()
	return do()
}

// Described returns a link that reads one table as it was described before, with no snapshot.
func (l *Link) Described(table *source.Table) *Link {
	return NewLink(frozen{Source: l.Source, read: l.Read, table: table}, 1)
}

// Under returns a link that reads one table under a snapshot, as it was described before.
func (l *Link) Under(snapshot source.Snapshot, table *source.Table) *Link {
	return NewLink(frozen{Source: l.Source, read: snapshot.Read, table: table}, 1)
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
