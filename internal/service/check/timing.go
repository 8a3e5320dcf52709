package check

import (
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// describeTiming asks the planner how often the tables of one source will run, once each has made a pass.
func describeTiming(c *config.Config, link *reader.Link, tables []*Table) {
	var group []*Table
	var units [][]*Table
	for _, t := range tables {
		if t.Consistent {
			group = append(group, t)
		} else {
			units = append(units, []*Table{t})
		}
	}
	if len(group) > 0 {
		units = append(units, group)
		warnOfSlowMembers(group)
	}
	now := time.Now()
	facts := make([]plan.Facts, len(units))
	for i, members := range units {
		facts[i] = factsOf(c, members, now)
	}
	tariff, billed := link.Tariff()
	budget := plan.Divide(tariff, facts, now)
	for i, members := range units {
		for _, t := range members {
			t.describeRuns(facts[i], budget, now)
			if billed {
				t.describeBill(facts[i], budget, now)
			}
		}
	}
}

func warnOfSlowMembers(members []*Table) {
	scanTime := func(t *Table) time.Duration { return plan.ScanTime(t.Rows, t.reader.HasVersions()) }
	var whole time.Duration
	for _, t := range members {
		whole += scanTime(t)
	}
	for _, t := range members {
		if warning := plan.SlowMemberWarning(scanTime(t), whole, len(members)); warning != "" {
			t.Warnings = append(t.Warnings, warning)
		}
	}
}

func factsOf(c *config.Config, members []*Table, now time.Time) plan.Facts {
	facts := plan.Facts{AwakeUntil: plan.Never, Last: plan.Pass{Began: now, Ended: now}, Checks: plan.LastChecks{Reconciled: now}}
	var definitions []config.Table
	for _, t := range members {
		definitions = append(definitions, t.own)
		probed := t.reader.Table.ChangeToken.ID != ""
		facts.Probed, facts.Unprobed = facts.Probed || probed, facts.Unprobed || !probed
		facts.Cost = facts.Cost.Plus(t.pass)
		facts.Checks.Recheck = plan.Recheck{Began: now, Cost: t.recheck}
	}
	// This check's own queries say little of the time that a pass takes.
	facts.Cost.Time = 0
	facts.Checks.Recheck.Cost.Time = 0
	facts.Full = plan.FullPass{Ended: now, Cost: facts.Cost}
	facts.Timing = plan.TimingOf(c, definitions)
	facts.Timing.Early = 0
	return facts
}

func (t *Table) describeRuns(facts plan.Facts, budget plan.Budget, now time.Time) {
	t.Watched = facts.Watched()
	switch interval := budget.Every(facts, plan.Interval, now); {
	case t.Watched:
		t.Every = roughly(plan.Next(facts, budget, now).At.Sub(now))
	case interval > 0:
		t.Every = roughly(interval)
	default:
		t.Every = t.reader.Definition.Cron()
	}
	if facts.Timing.Followed && facts.Timing.Recheck > 0 {
		t.Recheck = roughly(budget.Every(facts, plan.Rechecked, now))
	}
}

func (t *Table) describeBill(facts plan.Facts, budget plan.Budget, now time.Time) {
	t.RowsReadPerPoll = t.pass.Rows
	t.RowsReadPerDay = budget.RowsPerDay(facts, now)
	if warning := budget.Warning(facts, now); warning != "" {
		t.Warnings = append(t.Warnings, warning)
	}
}

func roughly(d time.Duration) string {
	if d > time.Minute {
		return d.Round(time.Second).String()
	}
	return d.Round(time.Millisecond).String()
}
