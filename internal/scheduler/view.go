package scheduler

import (
	"fmt"
	"maps"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// View is how a table stands, for status.
type View struct {
	// Next is the step of the table's unit. Its time is Never if the table has no workflow.
	Next                       plan.Step
	InPass, Streaming, Watched bool
	Failure                    *Failure
	// CurrentAt is a time before which the table has all changes, by what probes or the log show. It may be zero.
	CurrentAt time.Time
	// setBack is the unit's.
	setBack time.Duration
	// LogObstacle says why the log cannot be used, if that is known.
	LogObstacle error
	// Warnings concern what the table costs its source or its group.
	Warnings []string
	Staged   int
	// Unserved is set if a step has long been due, and Temporal runs no workflow at all.
	Unserved bool
}

// Lag takes the moment that is on the table's record.
func (v View) Lag(onRecord, now time.Time) time.Duration {
	return plan.Lag(onRecord.Add(-v.setBack), v.CurrentAt, now)
}

// Views describes the given tables at one moment. One that is not replicated gets the zero View.
func (s *Scheduler) Views(names []string) []View {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	views := make([]View, len(names))
	byUnit := map[*unit]plan.Facts{}
	for i, name := range names {
		t := s.tables[sqlite.Fold(name)]
		if t == nil {
			continue
		}
		facts, known := byUnit[t.unit()]
		if !known {
			facts = t.unit().currentFacts()
			byUnit[t.unit()] = facts
		}
		views[i] = t.view(facts, now)
	}
	return views
}

// unservedAfter allows for the timeouts after which Temporal hands out again what a restart has cut short.
const unservedAfter = 70 * time.Second

// view takes the current facts of the table's unit.
func (t *table) view(facts plan.Facts, now time.Time) View {
	u := t.unit()
	s := u.scheduler
	t.noteCurrent(facts)
	budget := u.source.budget(now)
	v := View{
		Next:        plan.Next(facts, budget, now),
		InPass:      u.attempt != nil && (!u.attempt.trustsProbes || t.changed || t.joining || t.token.ID == ""),
		Streaming:   facts.Streaming() && t.isCurrent(),
		Watched:     facts.Watched() && t.token.ID != "",
		Failure:     t.failure(now),
		CurrentAt:   s.currentAt[t.entry.Name],
		setBack:     t.home().setBack,
		LogObstacle: facts.Log.Obstacle,
		Staged:      t.work.Staged(),
		Unserved:    !t.ended && !u.dueSince.IsZero() && s.calls == 0 && min(now.Sub(u.dueSince), now.Sub(s.calledAt)) > unservedAfter,
	}
	if t.ended || u.attempt != nil {
		v.Next.At = plan.Never
	}
	if own := t.work.Log(); own.RefusedBy != "" {
		v.LogObstacle = own.Obstacle
	} else if by := facts.Log.RefusedBy; by != "" {
		v.LogObstacle = fmt.Errorf("%q of its group cannot use the log: %w", by, v.LogObstacle)
	}
	if warning := budget.Warning(facts, now); warning != "" {
		v.Warnings = append(v.Warnings, warning)
	}
	if warning := plan.SlowMemberWarning(t.cost, facts.Full.Cost.Time, len(u.tables)); warning != "" && !v.Streaming && !facts.OnDemand {
		v.Warnings = append(v.Warnings, warning)
	}
	return v
}

// CurrentAt returns View.CurrentAt for every table.
func (s *Scheduler) CurrentAt() map[string]time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.now() // A jump of the clock voids them.
	return maps.Clone(s.currentAt)
}

// Progress is what a request waits for. It is zero for a table that is not replicated.
type Progress struct {
	// PassedAt is when the last pass began that readers see, and that has trusted no probe. CaughtUpAt is a time before which
	// the log has brought every commit.
	PassedAt, CaughtUpAt time.Time
	// Behind is set for a member that its group has gone on without.
	Behind  bool
	Failure *Failure
	// Commands counts those that the replica has taken.
	Commands map[catalog.Command]int
	// Changed is closed when there may be something new to see.
	Changed <-chan struct{}
}

// Passed reports whether readers see a pass that began after a time, and see it together with the rest of the table's group.
func (p Progress) Passed(moment time.Time) bool { return !p.Behind && !p.PassedAt.Before(moment) }

// Has reports whether a pass or the log has brought all that the source had committed at a time.
func (p Progress) Has(moment time.Time) bool {
	return p.Passed(moment) || !p.Behind && !p.CaughtUpAt.Before(moment)
}

// Progress returns where a table stands.
func (s *Scheduler) Progress(name string) (p Progress) {
	s.with(name, func(t *table, now time.Time) {
		p = Progress{
			PassedAt:   t.passedAt,
			CaughtUpAt: t.caughtUpAt,
			Behind:     !t.alone && !t.shown,
			Failure:    t.failure(now),
			Commands:   maps.Clone(t.commands),
			Changed:    t.progressed,
		}
	})
	return p
}
