// Package scheduler keeps the facts of each unit, asks package plan what follows from them, and sees to it that a workflow
// comes when that is due. It sets the time of no pass, and moves no rows.
//
// set.go groups the tables into units, and unit.go records what happens to one. reads.go, probe.go and clock.go bring further facts.
// call.go answers a workflow, and signals.go tells it when that answer no longer holds.
package scheduler

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Options describe a Set.
type Options struct {
	// OnDemand limits the work to what is asked for.
	OnDemand bool
	Log      *slog.Logger
	// NewWork is called for each new unit.
	NewWork func(*Unit) Work
	// TimeOfDay takes a reading of time.Now. Only a simulation sets it.
	TimeOfDay func(time.Time) time.Time
}

// Set holds a replica's units. It is safe for concurrent use.
type Set struct {
	options Options
	// stirred brings Run the units that have a new fact. nil stands for all.
	stirred chan *Unit

	// mu guards what follows, and every unit and member.
	mu      sync.Mutex
	clock   clock
	units   map[Key]*Unit
	sources map[string]*sourceUnits
	// members and subscribers are by folded name. members is nil until Define is called.
	members     map[string]*member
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

// Key is the same for the tables of one unit.
type Key struct{ table, group string }

// KeyOf takes a complete definition.
func KeyOf(sourceID string, definition config.Table) Key {
	if definition.IsConsistent() {
		return Key{group: sourceID}
	}
	return Key{table: definition.DestTable}
}

// NewSet returns a set with no tables.
func NewSet(options Options) *Set {
	if options.TimeOfDay == nil {
		options.TimeOfDay = func(now time.Time) time.Time { return now.Round(0) }
	}
	return &Set{
		options:     options,
		stirred:     make(chan *Unit, config.MaxTables),
		units:       map[Key]*Unit{},
		sources:     map[string]*sourceUnits{},
		subscribers: map[string]int{},
		currentAt:   map[string]time.Time{},
	}
}

// Define makes the given tables the set's.
func (s *Set) Define(c *config.Config, entries []catalog.Entry) {
	defer s.stir(nil)
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	members := map[string]*member{}
	byUnit := map[Key][]catalog.Entry{}
	for _, entry := range entries {
		name := sqlite.Fold(entry.Name)
		m := s.members[name]
		if entry.Stopped {
			if m != nil || s.members == nil {
				s.departed = append(s.departed, entry.Name)
			}
			continue
		}
		if m == nil {
			m = &member{readAt: now}
		}
		m.Entry = entry
		members[name] = m
		key := KeyOf(entry.SourceID, entry.Definition)
		if entry.Apart {
			key = Key{table: entry.Name}
		}
		byUnit[key] = append(byUnit[key], entry)
		if s.units[key] == nil {
			s.units[key] = s.newUnit()
		}
	}
	s.members = members
	for _, source := range s.sources {
		source.units = nil
		source.dividedAt = time.Time{}
	}
	for key, u := range s.units {
		u.define(c, byUnit[key], now)
		if len(u.members) == 0 {
			delete(s.units, key)
			continue
		}
		u.source = s.source(u.members[0].SourceID)
		u.source.units = append(u.source.units, u)
	}
}

// Of returns a table's unit, or nil.
func (s *Set) Of(table string) *Unit {
	_, u := s.EntryOf(table)
	return u
}

// EntryOf returns a table's entry and its unit, which is nil if it has none.
func (s *Set) EntryOf(table string) (catalog.Entry, *Unit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m := s.members[sqlite.Fold(table)]; m != nil {
		return m.Entry, m.unit
	}
	return catalog.Entry{}, nil
}

// Size counts the tables.
func (s *Set) Size() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.members)
}

// Resting reports whether every unit of a source is asleep or paused.
func (s *Set) Resting(sourceID string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	return !slices.ContainsFunc(s.source(sourceID).units, func(u *Unit) bool { return u.awake(now) })
}

// Silent reports whether a source has units at work, and all of those are between two distant polls.
func (s *Set) Silent(sourceID string) (silent bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	for _, u := range s.source(sourceID).units {
		if !u.awake(now) {
			continue
		}
		if !u.currentFacts().Silent(u.next(now), now) {
			return false
		}
		silent = true
	}
	return silent
}

// Publications names those of a source's tables, or none if no such table is awake.
func (s *Set) Publications(sourceID string) (names []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := s.now()
	needed := false
	for _, u := range s.source(sourceID).units {
		for _, m := range u.members {
			if name := m.Definition.Publication; name != "" {
				names = append(names, name)
				needed = needed || u.awake(now)
			}
		}
	}
	if !needed {
		return nil
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// stir takes no lock, since a log's stream calls it with its own. If the queue is full, Run's next tick serves.
func (s *Set) stir(u *Unit) {
	select {
	case s.stirred <- u:
	default:
	}
}

// The methods below need s.mu.

func (s *Set) source(id string) *sourceUnits {
	if s.sources[id] == nil {
		s.sources[id] = &sourceUnits{}
	}
	return s.sources[id]
}

// sourceUnits are the units of one source.
type sourceUnits struct {
	units     []*Unit
	divided   plan.Budget
	dividedAt time.Time
	// nextProbe is Never during a probe.
	nextProbe time.Time
}

// divisionLasts, for each unit, is how long a division of the budget serves. Making one takes that much longer too.
const divisionLasts = 500 * time.Microsecond

func (s *sourceUnits) budget(now time.Time) plan.Budget {
	if len(s.units) == 0 || now.Sub(s.dividedAt) < time.Duration(len(s.units)-1)*divisionLasts {
		return s.divided
	}
	facts := make([]plan.Facts, len(s.units))
	for i, u := range s.units {
		facts[i] = u.currentFacts()
	}
	tariff, _ := s.units[0].members[0].Link.Tariff()
	s.divided = plan.Divide(tariff, facts, now)
	s.dividedAt = now
	return s.divided
}
