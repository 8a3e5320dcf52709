package source

import (
	"context"
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
)

// ErrSnapshotLost reports that what was read may not be the state of one instant. A new snapshot cures it.
var ErrSnapshotLost = errors.New("a table was altered or truncated while the group was being read")

// NoSnapshotRemedy is the way out for a table that no snapshot covers.
const NoSnapshotRemedy = "set consistent: false on it, or leave it out"

// Snapshot reads a database as it was at one instant. It holds one connection. One goroutine uses it at a time.
//
// It covers rows only: a query is understood by the tables' present definitions. So what it has read counts only if
// Confirm succeeds, and each table, described before and after, is StillAs it was.
type Snapshot interface {
	// Read is Source.Read.
	Read(ctx context.Context, query Query, each func(row.Row) error) error
	Point() Point
	// Confirm follows the last read. It fails with ErrSnapshotLost if a migration may have changed what any has found.
	Confirm(ctx context.Context) error
	// Close leaves nothing open at the source.
	Close()
}

// Pinning is a Snapshot that holds off the truncation of some tables.
type Pinning interface {
	// Unpin lets them go, once they have been read.
	Unpin(ctx context.Context) error
}

// Point places a snapshot in its database's history. The zero value says nothing.
type Point struct {
	// Mark is the same for two snapshots only if nothing was committed between them. A standby has none.
	Mark string `json:"mark,omitempty"`
	// Position is lower for an older snapshot, as of a standby that lags.
	Position uint64 `json:"position,omitempty"`
	// Timeline rises with a failover or a restore, which may lower Position. A standby can be late to show it. 0 is unknown.
	Timeline uint32 `json:"timeline,omitempty"`
}

// Lags reports whether the point is a standby's that has yet to reach an earlier one. A primary has nothing to catch up with.
func (p Point) Lags(earlier Point) bool {
	forked := earlier.Timeline > 0 && p.Timeline > earlier.Timeline
	return p.Mark == "" && !forked && p.Position < earlier.Position
}

// Unmarked returns the point for rows that have moved on from it, so that it proves nothing unchanged.
func (p Point) Unmarked() Point { return Point{Position: p.Position, Timeline: p.Timeline} }

// StillAs reports whether a table has the definition and the storage that it had earlier.
func (t *Table) StillAs(earlier *Table) bool {
	return t.Storage == earlier.Storage && t.DefinedAs(earlier)
}

// DefinedAs is StillAs for a table that may have been truncated. That is enough for one that was Pinned while it was read.
func (t *Table) DefinedAs(earlier *Table) bool {
	sameColumn := func(a, b Column) bool {
		return a.Name == b.Name && a.ID == b.ID && a.Type == b.Type && a.Revision == b.Revision
	}
	return t.Name == earlier.Name && t.Database == earlier.Database && slices.EqualFunc(t.keys(), earlier.keys(), slices.Equal) &&
		t.RowSecurity == earlier.RowSecurity && slices.EqualFunc(t.Columns, earlier.Columns, sameColumn) &&
		(t.Since == nil || t.Since(earlier.History) == Unbroken)
}

// keys lists the sets of columns that are sure to tell the rows apart.
func (t *Table) keys() (keys [][]string) {
	for _, index := range t.Indexes {
		if index.Unique && !index.Loose {
			keys = append(keys, index.Columns)
		}
	}
	return keys
}
