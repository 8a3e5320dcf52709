package source

import (
	"context"
	"errors"

	"github.com/tideline-sync/tideline/internal/row"
)

// ErrSnapshotLost reports that what was read may not be the state of one instant. A new snapshot cures it.
var ErrSnapshotLost = errors.New("a table was altered or truncated while its group was being read")

// NoSnapshotError is the error for a table that no snapshot covers. reason is a clause about the table.
func NoSnapshotError(reason string) error {
	return &PermanentError{Cause: reason, Remedy: "it cannot be read as of one instant, so set consistent: false on it, or leave it out", Code: NoSnapshot}
}

// TablesError is a failure of a whole snapshot that certain tables have caused.
type TablesError struct {
	// Tables holds the Table.Name of each. It may name relations that lie beneath the tables that were read.
	Tables []string
	Err    error
}

func (e TablesError) Error() string { return e.Err.Error() }
func (e TablesError) Unwrap() error { return e.Err }

// Snapshot reads a database as it was at one instant, on one connection. What it has described and read counts only
// if Confirm succeeds. One goroutine uses it at a time, but CheckWaiters may run beside that.
type Snapshot interface {
	Reader
	// Position places the snapshot in its database's history. Call it after a table has been described.
	Position() Position
	// Precedes reports whether the snapshot is that of a standby which has yet to reach an earlier snapshot's position.
	Precedes(Position) bool
	// Unpin releases the tables that were Pinned, once they have been read.
	Unpin(ctx context.Context) error
	// CheckWaiters fails if another client of the source waits for the snapshot to end. Call it twice a second.
	CheckWaiters(ctx context.Context) error
	// Ended reports whether an error has ended the snapshot, so that no further query can succeed.
	Ended() bool
	// Confirm follows the last read. It fails with ErrSnapshotLost if a migration may have changed what any read has found.
	Confirm(ctx context.Context) error
	// Close leaves nothing open at the source.
	Close()
}

// Position is a place in a database's history. Only the source that has given it can read it. It may be empty.
type Position string

// Reader describes and reads tables.
type Reader interface {
	// Describe reads a table's definition.
	Describe(ctx context.Context, name string) (*Table, error)
	// DescribeAll describes many tables in a few statements. Its result is by the given names. It may leave out any table
	// that is missing, locked, unreadable or spelt otherwise, and Describe then says what is wrong with that table.
	DescribeAll(ctx context.Context, names []string) (map[string]*Table, error)
	// Read runs a query and passes each row, as stored values, to each. The row is valid only during the call.
	// An error from each ends the query and is returned as it is.
	Read(ctx context.Context, query Query, each func(row.Row) error) error
}
