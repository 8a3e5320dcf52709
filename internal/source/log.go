package source

import "context"

// LogSource is a source that can tell, from its log, which rows have changed.
type LogSource interface {
	// Coverage says whether a publication has every change to a table.
	Coverage(ctx context.Context, table *Table, wanted Wanted) (Coverage, error)
	// Published lists what a stream of some publications would carry.
	Published(ctx context.Context, publications []string) ([]Published, error)
	// LogObstacles lists what the server or the login lacks for OpenLog, without trying it.
	LogObstacles(ctx context.Context) ([]Obstacle, error)
	// OpenLog starts a stream of those publications that exist. It waits for the transactions that are open.
	// The source keeps nothing for it once it is closed, or its process dies or hangs.
	OpenLog(ctx context.Context, publications []string) (Log, error)
}

// Wanted is what a table needs of a publication.
type Wanted struct {
	Publication string
	Key         []Column
	// KeysOnly has what is missing from it named with no further columns, where the server allows that.
	KeysOnly bool
	// Restricted names the columns that it must not have.
	Restricted []string
}

// Published is a table in a publication.
type Published struct {
	Listed
	// Root is the Table.Name of the partitioned table that it is part of, or else its own.
	Root string
	// Columns are those that the log sends, and Key those of its primary key or replica identity index.
	Columns, Key []string
	// BreaksWrites says why the application's own updates and deletes of the table fail, if the publication makes them.
	BreaksWrites string
}

// Obstacle is a reason why the log cannot be used, with the statement by which an owner removes it, if there is one.
type Obstacle struct{ Reason, SQL string }

// Coverage is what a publication has of one table.
type Coverage struct {
	// Reason is empty if the log has all changes.
	Reason string
	// ID names the table to Log.Look. Relations are the numbers under which the log names it and its partitions.
	ID        string
	Relations []uint32
	// Exists is set if the publication does. Missing names, as SQL, what must be added to it. It is empty if that would
	// not help, or would make the application's own updates fail.
	Exists  bool
	Missing []string
}

// Log is a stream of committed transactions, in order. It may go back and repeat some, also from the middle of one.
// No commit ever waits for it, and it fails before it burdens the source. Its methods may be called beside Receive.
type Log interface {
	// Receive passes on what comes until the stream fails or is closed.
	Receive(handler LogHandler) error
	// AskPosition has the source call LogHandler.Reached soon. It also shows that this process is alive.
	AskPosition() error
	// Look fails if the stream can no longer be trusted, as when a publication has been altered.
	Look(ctx context.Context, tables []string) (LogLook, error)
	// Snapshot is Source.Snapshot for reading plain tables, with what it sees of the log.
	Snapshot(ctx context.Context) (Snapshot, LogView, error)
	Close()
}

// LogHandler takes a stream's contents. It must not block.
type LogHandler interface {
	Begin(transaction uint32)
	// Wants spares the source's package decoding the rows of other relations.
	Wants(relation uint32) bool
	// Changed names a row as it was or as it is. value returns a column's text, or nil if it is NULL or was not sent.
	Changed(relation uint32, value func(column string) []byte)
	Truncated(relation uint32)
	Commit()
	// Reached says that every transaction which committed up to a position has been passed on.
	Reached(position uint64)
}

// LogView relates a snapshot to the log.
type LogView struct {
	// Sees reports whether a transaction that the log has brought is visible. That can come later than its commit record.
	Sees func(transaction uint32) bool
	// Position is at or beyond the commit of every transaction that is visible, or for a LogLook, visible and durable.
	Position uint64
}

// LogLook is the source's present state.
type LogLook struct {
	LogView
	// Revisions change with any migration of a table, since the log does not show those. They are by Coverage.ID.
	Revisions map[string]string
}
