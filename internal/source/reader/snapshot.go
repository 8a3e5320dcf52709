package reader

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Outline is what must be known of a table before a snapshot is taken.
type Outline struct {
	// Selection names all that the table's queries read: the table, and whatever its where and masks refer to. Its rows mean nothing.
	Selection source.Query
	// TokenIDs names the tables whose change tokens make up the table's own.
	TokenIDs []string
	// Share and Pinnable are those of source.Table.
	Share    float64
	Pinnable bool
	// Plain is set for a table that its queries read with no other relation.
	Plain bool
}

// ReadsOthers is false for nil.
func (o *Outline) ReadsOthers() bool { return o != nil && !o.Plain }

// Outline returns the table's outline.
func (r *Reader) Outline() Outline {
	reads := r.where
	for _, column := range r.masked {
		if r.maskReadsOthers {
			reads = source.And(reads, "("+column.Expr+") IS NULL")
		}
	}
	return Outline{
		Selection: source.Query{Table: r.Table.Name, From: r.Table.From, Where: reads},
		TokenIDs:  r.tokenIDs(),
		Share:     r.Table.Share,
		Pinnable:  r.Table.Pinnable,
		Plain:     reads == "" && !r.Table.View && !r.Table.RowSecurity && !r.Table.Parent,
	}
}

// laneSnapshot is a snapshot that holds a lane until it is closed.
type laneSnapshot struct {
	source.Snapshot
	leave func()
}

func (s laneSnapshot) Close() {
	s.Snapshot.Close()
	s.leave()
}

// OpenSnapshot waits for a lane, and begins a snapshot for reading the outlined tables.
func (l *Link) OpenSnapshot(ctx context.Context, outlines []Outline) (source.Snapshot, error) {
	var share int64
	selections := make([]source.Query, len(outlines))
	for i, outline := range outlines {
		selections[i] = outline.Selection
		share = max(share, int64(outline.Share*allShares))
	}
	release, err := l.takeShare(ctx, share)
	if err != nil {
		return nil, err
	}
	lane, err := l.general.EnterOr(ctx, l.reserved)
	if err != nil {
		release()
		return nil, err
	}
	leave := func() {
		lane.Leave()
		release()
	}
	snapshot, err := l.Snapshot(ctx, selections)
	if err != nil {
		leave()
		return nil, err
	}
	return laneSnapshot{snapshot, leave}, nil
}

// Briefly runs a few short queries, in any lane.
func (l *Link) Briefly(ctx context.Context, do func() error) error {
	lane, err := l.general.EnterOr(ctx, l.reserved)
	if err != nil {
		return err
	}
	defer lane.Leave()
	return do()
}

// Under returns a link that reads one table through a snapshot or a source, as the table was described before.
func (l *Link) Under(through source.Reader, table *source.Table) *Link {
	return NewLink(frozen{Source: l.Source, through: through, table: table}, 1)
}

// Through returns a reader of the same description that reads through another link.
func (r *Reader) Through(link *Link) *Reader {
	moved := *r
	moved.link = link
	return &moved
}

type frozen struct {
	source.Source
	through source.Reader
	table   *source.Table
}

func (f frozen) Describe(context.Context, string) (*source.Table, error) {
	table := *f.table
	table.Columns = slices.Clone(table.Columns)
	return &table, nil
}

func (f frozen) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return f.through.Read(ctx, query, each)
}
