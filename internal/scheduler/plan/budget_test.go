package plan_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

const day = 24 * time.Hour

func TestUnitsTogetherTakeATenthAndACostlyOneSlowsNoCheapOne(t *testing.T) {
	var units []plan.Facts
	for _, cost := range []time.Duration{10 * time.Millisecond, time.Second, 4 * time.Second, time.Minute} {
		facts := justRan(t, "tables: [a]")
		facts.Cost.Time = cost
		units = append(units, facts)
	}
	budget := plan.Divide(source.Tariff{}, units, noon)
	var load float64
	for _, facts := range units {
		load += facts.Cost.Time.Seconds() / budget.Every(facts, plan.Interval, noon).Seconds()
	}
	require.InDelta(t, 0.1, load, 0.001)
	require.Equal(t, noon.Add(10*time.Second), plan.Next(units[0], budget, noon).At)
}

func TestManyCheapUnitsDoNotStarveACostlyOne(t *testing.T) {
	costly := justRan(t, "tables: [a]")
	costly.Cost.Time = 3 * time.Second
	cheap := costly
	cheap.Cost.Time = 10 * time.Millisecond
	budget := plan.Divide(source.Tariff{}, append(slices.Repeat([]plan.Facts{cheap}, 100), costly), noon)
	require.InDelta(t, 79, budget.Every(costly, plan.Interval, noon).Seconds(), 1)
	require.InDelta(t, 16, budget.Every(cheap, plan.Interval, noon).Seconds(), 1)
}

func TestAUnitThatStandsStillLeavesItsShareToTheOthers(t *testing.T) {
	running := justRan(t, "tables: [a]")
	running.Cost.Time = 3 * time.Second
	paused := running
	paused.Paused = true
	asleep := running
	asleep.AwakeUntil = at(-time.Second)
	budget := plan.Divide(source.Tariff{}, []plan.Facts{running, paused, asleep}, noon)
	require.InDelta(t, 30, budget.Every(running, plan.Interval, noon).Seconds(), 0.01)
}

func TestPollsAndRechecksShareOneBill(t *testing.T) {
	mirrored := justRan(t, "tables: [a]")
	mirrored.Cost = source.Usage{Rows: 500_000, Statements: 20}
	followed := justRan(t, "tables: [{table: a, cursorColumn: rev}]")
	followed.Cost = source.Usage{Rows: 5, Statements: 3}
	followed.Checks.Recheck.Cost = source.Usage{Rows: 1_000_000, Statements: 30}
	units := append(slices.Repeat([]plan.Facts{followed}, 50), mirrored)
	budget := plan.Divide(source.Tariff{Interval: time.Minute, StatementsPerDay: 86_400}, units, noon)

	var rows, statements float64
	add := func(facts plan.Facts, reason plan.Reason, cost source.Usage) {
		if every := budget.Every(facts, reason, noon); every > 0 {
			rows += float64(cost.Rows) * day.Seconds() / every.Seconds()
			statements += float64(cost.Statements) * day.Seconds() / every.Seconds()
		}
	}
	for _, facts := range units {
		add(facts, plan.Interval, facts.Cost)
		add(facts, plan.Rechecked, facts.Checks.Recheck.Cost)
		require.Empty(t, budget.Warning(facts, noon))
	}
	require.InDelta(t, 0.9*plan.RowBudget, rows, 0.1*plan.RowBudget)
	require.LessOrEqual(t, statements, 86_401.0)
	require.Less(t, budget.Every(followed, plan.Interval, noon), 3*time.Minute, "a large table slows no small one")
}

func TestATimeInTheConfigWinsOverTheBillWithAWarning(t *testing.T) {
	facts := justRan(t, "{interval: 5s, tables: [a]}")
	facts.Cost = source.Usage{Rows: 3000, Statements: 3}
	budget := plan.Divide(source.Tariff{Interval: time.Minute}, []plan.Facts{facts}, noon)
	require.Equal(t, 5*time.Second, budget.Every(facts, plan.Interval, noon))
	require.Contains(t, budget.Warning(facts, noon), "about 51840000 rows a day")
}

func TestOneSlowPassIsNotCharged(t *testing.T) {
	var f plan.Facts
	var charged []time.Duration
	for _, took := range []time.Duration{900, 100, 100, 9000, 100, 9000} {
		f.Charge(source.Usage{Time: took})
		charged = append(charged, f.Cost.Time)
	}
	require.Equal(t, []time.Duration{0, 100, 100, 1458, 100, 9000}, charged)
}

func TestAHubGivesHalfOfAConnection(t *testing.T) {
	facts := justRan(t, "tables: [a]")
	facts.OnHub = true
	facts.Cost.Time = time.Minute
	require.InDelta(t, 120, plan.Divide(source.Tariff{}, []plan.Facts{facts}, noon).Every(facts, plan.Interval, noon).Seconds(), 1)
}
