package engine

import (
	"path/filepath"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/wait"
)

// tableState is what this process knows of a table beyond its record in the replica. All of it may be lost in a
// restart. Each part has its own lock, and calls no other part.
type tableState struct {
	// turn lets one pull run at a time.
	turn *pullTurn
	// stage holds the pages between their pull and their write.
	stage *stage
	// progress records passes and failures, for status and for those who wait.
	progress *progress
	// activity knows who reads the table, and so whether it may sleep.
	activity *activity
	// watch holds what looks at the source have shown.
	watch *watch
	// bill is what the source has charged for the table's passes.
	bill bill
	// pulse shows whether its pulls and writes get on, unless it is in a group.
	pulse wait.Pulse
}

func (e *Engine) stateOf(table replica.Table) *tableState {
	e.mu.Lock()
	defer e.mu.Unlock()
	state := e.states[table.ID]
	if state == nil {
		state = &tableState{
			turn:     newPullTurn(filepath.Dir(e.replica.Path())),
			stage:    &stage{},
			progress: newProgress(),
			activity: newActivity(),
			watch:    &watch{},
		}
		e.states[table.ID] = state
	}
	return state
}

// interrupt cancels the pull that is running, and drops the staged pages.
func (s *tableState) interrupt() {
	s.turn.cancel()
	s.stage.clear()
}
