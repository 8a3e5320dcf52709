package activities

import (
	"time"

	"github.com/tideline-sync/tideline/internal/replicate"
)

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

// UpsertPageInput names a staged page.
type UpsertPageInput struct {
	Table      string `json:"table"`
	Checkpoint string `json:"checkpoint"`
}

// Outcome is what has come of PullPage or UpsertPage, and so what the workflow does next.
type Outcome string

// The outcomes.
const (
	// Staged says that a page waits in the worker's memory for UpsertPage. The next page may be pulled meanwhile.
	Staged = Outcome(replicate.Staged)
	// StagedLast is Staged for a page after which there is nothing to pull. Its UpsertPage says what comes next.
	StagedLast = Outcome(replicate.StagedLast)
	// Written says that UpsertPage has committed a page, and that more pages follow.
	Written = Outcome(replicate.Written)
	// Idle says that all that was due is done. Result.Next says when to pull again.
	Idle = Outcome(replicate.Idle)
	// Stale says that nothing was done, as the page was lost or overtaken. Wait for the writes under way, and pull again.
	Stale = Outcome(replicate.Stale)
	// Crowded says that nothing was done, as many pulls are under way. Pull again with a long heartbeat timeout.
	Crowded Outcome = "crowded"
	// Removed says that the table is not replicated.
	Removed = Outcome(replicate.Removed)
)

// Result is that of PullPage and of UpsertPage.
type Result struct {
	Outcome Outcome `json:"outcome"`
	// To is where a staged page leads, or else where the table stands.
	To Position `json:"to,omitzero"`
	// Next comes with Idle.
	Next Schedule `json:"next,omitzero"`

	// Reason says why the pass runs. It is empty if nothing was due.
	Reason string `json:"reason,omitempty"`
	// Rows counts those that PullPage has read. Upserted and Deleted count those that UpsertPage has changed.
	Rows     int   `json:"rows,omitempty"`
	Upserted int64 `json:"upserted,omitempty"`
	Deleted  int64 `json:"deleted,omitempty"`
	// TableRows counts the rows in the replica.
	TableRows int64 `json:"tableRows,omitempty"`
	// LastPass comes with Idle, unless the last pass has failed. Error says why the table stands still, if it does.
	LastPass time.Time `json:"lastPass,omitzero"`
	Error    string    `json:"error,omitempty"`
}

// Progress is the details of a heartbeat.
type Progress struct {
	// Rows counts those that the pass has read. Total estimates them for a copy.
	Rows  int64 `json:"rowsRead"`
	Total int64 `json:"of,omitempty"`
}

// AddTableInput names a table that a source has.
type AddTableInput struct {
	Table string `json:"table"`
	// Run is as in ControlTableInput.
	Run string `json:"run"`
}

// AddTableResult describes the table that is now replicated.
type AddTableResult struct {
	// Table is its name in the replica.
	Table string `json:"table"`
	// Own says that the calling workflow has the ID of the table's own. If not, Tideline starts that one.
	Own bool `json:"own,omitempty"`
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
