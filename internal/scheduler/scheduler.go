// Package scheduler keeps the facts of each unit, asks package plan what follows from them, and sees to it that a
// workflow comes when something is due. It sets the time of no pass, and moves no rows.
//
// Every table has a unit of its own, and a member of a group also has the group's. A member runs in its own unit only
// while it catches up, fails, is paused, or has turned out to move alone.
//
// scheduler.go sorts the tables into units, table.go and unit.go keep their facts, and group.go has members leave and join.
// attempt.go and round.go record a pass. requests.go, probe.go and clock.go bring further facts. call.go answers a workflow,
// and signals.go tells it when that answer no longer holds. view.go is for status, and discovery.go lists the sources
// for new tables.
package scheduler

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Options describe a Scheduler.
type Options struct {
	// OnDemand limits the work to what is asked for.
	OnDemand bool
	Log      *slog.Logger
	// NewWork is called for each new table.
	NewWork func() Work
	// TimeOfDay takes a reading of time.Now. Only a simulation sets it.
	TimeOfDay func(time.Time) time.Time
}

// Scheduler holds a replica's units. It is safe for concurrent use.
type Scheduler struct {
	options Options
	// notified brings Run the units that have a new fact. nil stands for all.
	notified chan *unit
	// queried is set by each query.
	queried atomic.Bool

	// mu guards what follows, and every unit, table and attempt.
	mu      sync.Mutex
	clock   clock
	sources map[string]*sourceUnits
	// tables and subscribers are by folded name. tables is nil until Define is called.
	tables      map[string]*table
	subscribers map[string]int
	// subscribersToAll are not among subscribers.
	subscribersToAll int
	// currentAt is the latest that facts have shown of each table, by its name. It outlives a stop.
	currentAt map[string]time.Time
	// departed names the tables whose workflows are yet to be told that they have stopped.
	departed []string
	// unreachable is set while signals fail.
	unreachable bool
	// calls counts the activities that are under way, and calledAt is when the last has ended.
	calls    int
	calledAt time.Time
}

// New returns a scheduler with no tables.
func New(options Options) *Scheduler {
	if options.TimeOfDay == nil {
		options.TimeOfDay = func(now time.Time) time.Time { return now.Round(0) }
	}
	return &Scheduler{
		options:     options,
		notified:    make(chan *unit, config.MaxTables),
		sources:     map[string]*sourceUnits{},
		subscribers: map[string]int{},
		currentAt:   map[string]time.Time{},
	}
}

// Define makes the given tables the scheduler's.
func (s *Scheduler) Define(c *config.Config, entries []catalog.Entry) {
	defer s.notify(nil)
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	before := s.tables
	s.tables = map[string]*table{}
	for _, source := range s.sources {
		source.tables = nil
	}
	// redefined holds the groups that have gained, lost or redefined a member.
	redefined := map[*unit]bool{}
	for _, entry := range entries {
		name := sqlite.Fold(entry.Name)
		t := before[name]
		if entry.Stopped {
			if t != nil || before == nil {
				s.departed = append(s.departed, entry.Name)
			}
			continue
		}
		if t == nil {
			t = s.newTable(entry, now)
		}
		delete(before, name)
		s.tables[name] = t
		source := s.source(entry.SourceID)
		source.tables = append(source.tables, t)
		if !t.entry.Equal(entry) {
			redefined[t.group] = true
			t.define(c, entry, source, now)
			redefined[t.group] = true
		}
	}
	for _, t := range before {
		redefined[t.group] = true
		t.stop()
	}
	for _, source := range s.sources {
		source.dividedAt = time.Time{}
		if redefined[source.group] {
			source.group.defineGroup(c, now)
		}
	}
}

// Lookup returns a table's entry and its Work, which is nil if the table is not replicated.
func (s *Scheduler) Lookup(name string) (entry catalog.Entry, work Work) {
	s.with(name, func(t *table, _ time.Time) { entry, work = t.entry, t.work })
	return entry, work
}

// Size counts the tables.
func (s *Scheduler) Size() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.tables)
}

// with calls do under the lock, if the named table is replicated.
func (s *Scheduler) with(name string, do func(t *table, now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if t := s.tables[sqlite.Fold(name)]; t != nil {
		do(t, s.now())
	}
}

// Resting reports whether every unit of a source is asleep or paused.
func (s *Scheduler) Resting(sourceID string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.source(sourceID).awake(s.now())) == 0
}

// Silent reports whether a source has units at work, and all of those are between two distant polls.
func (s *Scheduler) Silent(sourceID string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	awake := s.source(sourceID).awake(now)
	return len(awake) > 0 && !slices.ContainsFunc(awake, func(u *unit) bool { return !u.currentFacts().Silent(u.next(now), now) })
}

// Publications names those of a source's tables, or none if no table with a publication is awake.
func (s *Scheduler) Publications(sourceID string) (names []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	needed := false
	for _, t := range s.source(sourceID).tables {
		if name := t.entry.Definition.Publication; name != "" {
			names = append(names, name)
			needed = needed || t.unit().awake(now)
		}
	}
	if !needed {
		return nil
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// notify takes no lock, since a log's stream calls it with its own. If the queue is full, Run's next tick serves.
func (s *Scheduler) notify(u *unit) {
	select {
	case s.notified <- u:
	default:
	}
}

// The methods below need s.mu.

func (s *Scheduler) source(id string) *sourceUnits {
	if s.sources[id] == nil {
		source := &sourceUnits{}
		source.group = s.newUnit(source)
		source.group.isGroup = true
		s.sources[id] = source
	}
	return s.sources[id]
}

// sourceUnits are the tables of one source, with their group and their budget.
type sourceUnits struct {
	tables    []*table
	group     *unit
	divided   plan.Budget
	dividedAt time.Time
	// nextProbe is Never during a probe.
	nextProbe time.Time
}

// units lists those that run some table now.
func (s *sourceUnits) units() (units []*unit) {
	for _, t := range s.tables {
		if t.apart {
			units = append(units, t.own)
		}
	}
	if len(units) < len(s.tables) {
		units = append(units, s.group)
	}
	return units
}

func (s *sourceUnits) awake(now time.Time) []*unit {
	return slices.DeleteFunc(s.units(), func(u *unit) bool { return !u.awake(now) })
}

// divisionLasts, for each table, is how long a division of the budget serves. Making one takes that much longer too.
const divisionLasts = 500 * time.Microsecond

func (s *sourceUnits) budget(now time.Time) plan.Budget {
	if len(s.tables) == 0 || now.Sub(s.dividedAt) < time.Duration(len(s.tables)-1)*divisionLasts {
		return s.divided
	}
	var facts []plan.Facts
	for _, u := range s.units() {
		facts = append(facts, u.currentFacts())
	}
	tariff, _ := s.tables[0].entry.Link.Tariff()
	s.divided = plan.Divide(tariff, facts, now)
	s.dividedAt = now
	return s.divided
}
