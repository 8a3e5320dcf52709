package unit

import (
	"time"

	"github.com/tideline-sync/tideline/internal/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// View is how a table's unit stands, for status.
type View struct {
	Next                       plan.Step
	InPass, Streaming, Watched bool
	// CurrentAt is a time before which the table has all changes, by what probes or the log show. It may be zero.
	CurrentAt time.Time
	// LogObstacle says why the log cannot be used, if that is known.
	LogObstacle error
	// Warning concerns the source's bill.
	Warning string
	Staged  int
	// WorkflowEnded is set if the table has no workflow, and Abandoned if no other runs its unit either.
	WorkflowEnded, Abandoned bool
}

// Views describes the given tables at one moment. One that is not replicated gets the zero View.
func (s *Set) Views(tables []string) []View {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	views := make([]View, len(tables))
	byUnit := map[*Unit]View{}
	for i, table := range tables {
		m := s.members[sqlite.Fold(table)]
		if m == nil {
			continue
		}
		view, known := byUnit[m.unit]
		if !known {
			view = m.unit.view(now)
			byUnit[m.unit] = view
		}
		if m.unchangedAt.After(view.CurrentAt) {
			view.CurrentAt = m.unchangedAt
		}
		if m == m.unit.leader {
			view.Staged = m.unit.Work.Staged()
		}
		view.WorkflowEnded = m.ended
		views[i] = view
	}
	return views
}

func (u *Unit) view(now time.Time) View {
	facts := u.currentFacts()
	budget := u.source.budget(now)
	view := View{
		Next:      plan.Next(facts, budget, now),
		InPass:    facts.UnderWay != "",
		Streaming: facts.Streaming(),
		Watched:   facts.Watched(),
		Warning:   budget.Warning(facts, now),
		Abandoned: u.leader == nil && !facts.Paused,
	}
	currentAt, obstacle := u.Work.DescribeLog()
	view.LogObstacle = obstacle
	if view.Streaming {
		view.CurrentAt = currentAt
	}
	return view
}
