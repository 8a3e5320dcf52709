package scheduler

import (
	"maps"
	"time"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// View is how a table's unit stands, for status.
type View struct {
	Next                       plan.Step
	InPass, Streaming, Watched bool
	// CurrentAt is a time before which the table has all changes, by what probes or the log show. It may be zero.
	CurrentAt time.Time
	// setBack is the unit's.
	setBack time.Duration
	// LogObstacle says why the log cannot be used, if that is known.
	LogObstacle error
	// Warning concerns the source's bill.
	Warning string
	Staged  int
	// WorkflowEnded is set if the table has no workflow, and Abandoned if no other runs its unit either.
	WorkflowEnded, Abandoned bool
	// Unserved is set if a step has long been due, and Temporal runs no workflow at all.
	Unserved bool
}

// Lag takes the moment that is on the table's record.
func (v View) Lag(onRecord, now time.Time) time.Duration {
	return plan.Lag(onRecord.Add(-v.setBack), v.CurrentAt, now)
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
		view.CurrentAt = s.currentAt[m.Name]
		if m == m.unit.leader {
			view.Staged = m.unit.Work.Staged()
		}
		view.WorkflowEnded = m.ended
		views[i] = view
	}
	return views
}

// unservedAfter allows for the timeouts after which Temporal hands out again what a restart has cut short.
const unservedAfter = 70 * time.Second

func (u *Unit) view(now time.Time) View {
	u.noteCurrent()
	facts := u.currentFacts()
	budget := u.source.budget(now)
	waited := min(now.Sub(u.dueSince), now.Sub(u.set.calledAt))
	return View{
		Next:        plan.Next(facts, budget, now),
		InPass:      facts.UnderWay != "",
		Streaming:   facts.Streaming(),
		Watched:     facts.Watched(),
		setBack:     u.setBack,
		LogObstacle: u.Work.LogObstacle(),
		Warning:     budget.Warning(facts, now),
		Abandoned:   u.leader == nil && !facts.Paused,
		Unserved:    !u.dueSince.IsZero() && u.set.calls == 0 && waited > unservedAfter,
	}
}

// CurrentAt returns View.CurrentAt for every table.
func (s *Set) CurrentAt() map[string]time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.now() // A jump of the clock voids them.
	return maps.Clone(s.currentAt)
}
