package activities

import "time"

// Position is where a table stands.
type Position struct {
	// Checkpoint names the full position, which the replica stores with the rows. A staged page goes by the
	// checkpoint that it leads to.
	Checkpoint string `json:"checkpoint,omitempty"`
	// Cursor is the highest cursor value of the last complete pass, up to 200 characters. A mirrored table has none.
	Cursor *string `json:"cursor"`
	// Log is how far the source's log had been read, while that is in use.
	Log string `json:"log,omitempty"`
}

// Schedule says when a table is next due.
type Schedule struct {
	Interval time.Duration `json:"interval,omitempty"`
	// AwaitSignal says to wait for a signal.
	AwaitSignal bool `json:"awaitSignal,omitempty"`
	// Reason is that of the next run, as in a table's status.
	Reason string `json:"reason,omitempty"`
	// Leader names the table whose workflow runs this one's consistent group.
	Leader string `json:"leader,omitempty"`
}

// PullPageInput asks for the page after From. Where the worker does not know From, it goes on from the replica's
// own position.
type PullPageInput struct {
	Table string   `json:"table"`
	From  Position `json:"from"`
	// Asked says that someone has signalled sync, so the table is compared even if the source's log is in use.
	Asked bool `json:"asked,omitempty"`
	// Eager says that the activity has a short heartbeat timeout, and lets the answer be Crowded.
	Eager bool `json:"eager,omitempty"`
}

// PullPageResult describes a page, or why there is none.
type PullPageResult struct {
	Removed bool `json:"removed,omitempty"`
	Paused  bool `json:"paused,omitempty"`
	// Stale says to let the writes under way finish, and to pull again.
	Stale bool `json:"stale,omitempty"`
	// Crowded says that nothing was done, as many pulls are under way. Ask again with a long heartbeat timeout.
	Crowded bool `json:"crowded,omitempty"`

	To Position `json:"to"`
	// Staged says that the page waits for UpsertPage. A page that changes no row is already written.
	Staged bool `json:"staged,omitempty"`
	Rows   int  `json:"rows,omitempty"`
	// Done marks the last page of a pass. Next comes with it.
	Done bool     `json:"done,omitempty"`
	Next Schedule `json:"next,omitzero"`
	// Quiet says that the next pull is worth trying as a local activity.
	Quiet bool `json:"quiet,omitempty"`

	// Reason says why the pass runs.
	Reason string `json:"reason,omitempty"`
	// TableRows counts the rows in the replica, before any staged page.
	TableRows int64 `json:"tableRows,omitempty"`
	// NothingDue says that no pass was made. LastPass and Error are then those of the last.
	NothingDue bool      `json:"nothingDue,omitempty"`
	LastPass   time.Time `json:"lastPass,omitzero"`
	Error      string    `json:"error,omitempty"`
}

// Progress is the details of a heartbeat.
type Progress struct {
	// Table is the one last read, which in a consistent group may be any member.
	Table string `json:"table"`
	// Rows counts those that the pass has read of it. Total estimates them for a copy.
	Rows  int64 `json:"rowsRead"`
	Total int64 `json:"of,omitempty"`
}

// UpsertPageInput names a staged page.
type UpsertPageInput struct {
	Table      string `json:"table"`
	Checkpoint string `json:"checkpoint"`
}

// UpsertPageResult counts what a page changed.
type UpsertPageResult struct {
	// Stale says that the page was lost or overtaken, and that nothing was written.
	Stale     bool  `json:"stale,omitempty"`
	Upserted  int64 `json:"upserted,omitempty"`
	Deleted   int64 `json:"deleted,omitempty"`
	TableRows int64 `json:"tableRows,omitempty"`
}

// Cancelled is the command by which a workflow says that it ends, though its table is still replicated.
const Cancelled = "cancelled"

// ControlTableInput carries a signal's name (pause, resume, resync or remove), or Cancelled.
type ControlTableInput struct {
	Table   string `json:"table"`
	Command string `json:"command"`
	// Run is the ID of the run that the command is meant for. A run that a reset has made has another.
	Run string `json:"run"`
	// Version is that of the run's workflow.
	Version int `json:"version"`
}

// TakeOverInput names the run that this one has replaced.
type TakeOverInput struct {
	Table    string `json:"table"`
	Replaced string `json:"replaced"`
	// Run is as in ControlTableInput.
	Run string `json:"run"`
}

// TakeOverResult is what the new run still has to do for the replaced one.
type TakeOverResult struct {
	// Asked says that a sync signal has had no pull.
	Asked bool `json:"asked,omitempty"`
}
