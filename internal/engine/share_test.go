package engine

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var noon = time.Date(2025, 3, 1, 12, 0, 0, 0, time.UTC)

func TestALoneTableRestsNineTimesItsCost(t *testing.T) {
	var s share
	s.note(1, 3*time.Second, 10*time.Second, noon)
	require.InDelta(t, 30, s.periods(noon)(1).Seconds(), 0.01)
	s.note(1, time.Second/2, 10*time.Second, noon)
	require.Zero(t, s.periods(noon)(1))
}

func TestTablesTogetherTakeATenthAndCheapOnesRunMoreOften(t *testing.T) {
	var s share
	costs := []time.Duration{4 * time.Second, 4 * time.Second, time.Second, 10 * time.Millisecond}
	for table, cost := range costs {
		s.note(int64(table), cost, time.Second, noon)
	}
	periodOf := s.periods(noon)
	var load float64
	for table, cost := range costs {
		load += cost.Seconds() / periodOf(int64(table)).Seconds()
	}
	require.InDelta(t, sourceShare, load, 0.001)
	require.InDelta(t, 20, periodOf(0).Seconds()/periodOf(3).Seconds(), 0.01)
}

func TestATableThatHasStoppedLeavesItsShareToTheOthers(t *testing.T) {
	var s share
	later := noon.Add(time.Hour)
	s.note(1, time.Second, time.Second, noon)
	s.note(2, time.Second, time.Second, later)
	require.InDelta(t, 10, s.periods(later)(2).Seconds(), 0.1)
}
