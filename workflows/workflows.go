package workflows

import (
	"encoding/json"
	"time"

	"github.com/tideline-sync/tideline/activities"
)

// Type is the name of the table workflow.
const Type = "ReplicateTable"

// Version must be raised by any change after which the histories in testdata do not replay, or an activity's input or
// result means something else. The worker replaces each run of another version with a new one, so this code never
// replays their histories. It still decodes their State and ControlTableInput, so no field of those may change its type.
const Version = 2

// The signals, which need no payload, and the query.
const (
	SignalSync   = "sync"
	SignalPause  = "pause"
	SignalResume = "resume"
	SignalResync = "resync"
	SignalRemove = "remove"
	QueryStatus  = "status"
	// SignalChanged is Tideline's own. It has the workflow ask again what is due, where sync asks for a comparison.
	SignalChanged = "changed"
)

// TaskQueue names the task queue of a replica.
func TaskQueue(replica string) string { return "tideline/" + replica }

// ID names the workflow of a table.
func ID(replica, table string) string { return TaskQueue(replica) + "/" + table }

// State is the workflow's input, what it hands on when it continues as new, and the answer to the status query.
// A new workflow needs only Table, and takes a bare JSON string for that too.
type State struct {
	Table   string `json:"table"`
	Version int    `json:"version"`
	// Replaced is the ID of the run of another version that this one has replaced, until TakeOver is done.
	Replaced string `json:"replaced,omitempty"`
	activities.Position
	// Phase is adding, syncing, idle, sleeping, paused, failing, cancelled or removed.
	Phase     string `json:"phase,omitempty"`
	LastError string `json:"lastError,omitempty"`
	// Failures counts the attempts that have failed in a row.
	Failures int       `json:"failures,omitempty"`
	LastPass time.Time `json:"lastPass,omitzero"`
	NextRun  time.Time `json:"nextRun,omitzero"`
	// Reason says why the pass under way runs, or else why the next will.
	Reason string `json:"reason,omitempty"`
	// Rows counts those in the replica, as of this workflow's last activity.
	Rows int64 `json:"rows,omitempty"`
	// Asked is set from a sync signal until the next pull.
	Asked bool `json:"asked,omitempty"`
}

// UnmarshalJSON also takes a table's name alone.
func (s *State) UnmarshalJSON(data []byte) error {
	if json.Unmarshal(data, &s.Table) == nil {
		return nil
	}
	type fields State
	return json.Unmarshal(data, (*fields)(s))
}

const (
	phaseAdding    = "adding"
	phaseSyncing   = "syncing"
	phaseIdle      = "idle"
	phaseSleeping  = "sleeping"
	phasePaused    = "paused"
	phaseFailing   = "failing"
	phaseCancelled = "cancelled"
	phaseRemoved   = "removed"
)
