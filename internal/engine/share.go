package engine

import (
	"math"
	"sync"
	"time"
)

// sourceShare is the part of one connection's time that all mirror passes and rechecks of a source may take.
const sourceShare = 0.1

// share divides a source's time among its tables. When they ask for too much, each waits in proportion to the square
// root of its cost. That gives the least lag in all: a table that costs a hundred times more runs a tenth as often.
type share struct {
	mu      sync.Mutex
	demands map[int64]demand
}

// demand is a table's last pass. Times are in seconds.
type demand struct {
	cost float64
	// every is how often the table would run if it could.
	every float64
	noted time.Time
}

// note records that a table costs the source some time, and would like that every so often.
func (s *share) note(table int64, cost, every time.Duration, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.demands == nil {
		s.demands = map[int64]demand{}
	}
	s.demands[table] = demand{cost: cost.Seconds(), every: every.Seconds(), noted: now}
}

// restAfter is the least period of one table, even if its source has time to spare now.
func (s *share) restAfter(table int64, now time.Time) time.Duration {
	s.mu.Lock()
	alone := time.Duration(s.demands[table].cost / sourceShare * float64(time.Second))
	s.mu.Unlock()
	return max(alone, s.periods(now)(table))
}

// periods returns a function for the least time from the start of a table's pass to that of the next.
func (s *share) periods(now time.Time) func(table int64) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	roots := map[int64]float64{}
	var demands []demand
	for table, d := range s.demands {
		roots[table] = math.Sqrt(d.cost)
		// A table that has stopped running asks for less and less.
		d.every = max(d.every, now.Sub(d.noted).Seconds())
		demands = append(demands, d)
	}
	factor := leastFactor(demands)
	return func(table int64) time.Duration { return time.Duration(factor * roots[table] * float64(time.Second)) }
}

// leastFactor finds by bisection how far the periods must be stretched for the demands to fit.
func leastFactor(demands []demand) float64 {
	fits := func(factor float64) bool {
		var load float64
		for _, d := range demands {
			if d.cost > 0 {
				load += d.cost / max(d.every, factor*math.Sqrt(d.cost))
			}
		}
		return load <= sourceShare
	}
	var low, high float64
	if fits(low) {
		return low
	}
	for _, d := range demands {
		high += math.Sqrt(d.cost) / sourceShare
	}
	for range 20 {
		if middle := (low + high) / 2; fits(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}
