package plan

import (
	"fmt"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
)

// What all units of one source may take together, unasked.
const (
	// timeBudget is a part of one connection's time. A hub gives more, as it is there to be read.
	timeBudget    = 0.1
	hubTimeBudget = 0.5
	// RowBudget is for a day of a source that bills rows. It is half of what Cloudflare's free plan allows.
	RowBudget = 2_500_000
	// leastLeft is the part of a bill's budget that is left to the paced duties, however much the others take.
	leastLeft = 0.2
)

// Each pass is work for Temporal too. So passes for changes are spaced out, by spacingPerTable for each table that needs one.
const (
	spacingPerTable = 600 * time.Millisecond
	leastSpacing    = 2 * time.Second
	mostSpacing     = config.DefaultInterval
)

// Budget is what each duty of a source's units may take. The zero value sets no limit.
type Budget struct {
	tariff                 source.Tariff
	spacing                time.Duration
	time, rows, statements ration
	// These are what the source will then bill in a day.
	rowsPerDay, statementsPerDay float64
}

func (b Budget) billed() bool { return b.tariff != source.Tariff{} }

type measure func(source.Usage) float64

func seconds(u source.Usage) float64    { return u.Time.Seconds() }
func rows(u source.Usage) float64       { return float64(u.Rows) }
func statements(u source.Usage) float64 { return float64(u.Statements) }

// period is the least time from one run to the next that keeps a cost within its share.
func (b Budget) period(cost source.Usage) time.Duration {
	longest := max(b.time.period(seconds(cost)), b.rows.period(rows(cost)), b.statements.period(statements(cost)))
	return time.Duration(min(longest, 3650*day.Seconds()) * float64(time.Second))
}

// Divide works out a source's budget from the facts of all its units.
func Divide(tariff source.Tariff, units []Facts, now time.Time) Budget {
	units = slices.DeleteFunc(slices.Clone(units), func(f Facts) bool { return f.Paused || now.After(f.AwakeUntil) && f.Failure == nil })
	b := Budget{tariff: tariff}
	for _, f := range units {
		if f.ChangeUnserved() {
			b.spacing += spacingPerTable * time.Duration(max(f.Group.Moved, 1))
		}
	}
	b.spacing = min(max(b.spacing, leastSpacing), mostSpacing)

	duties := make([]duty, 0, 2*len(units))
	for _, f := range units {
		duties = append(duties, f.duties(b, now)...)
	}
	duties = slices.DeleteFunc(duties, func(d duty) bool { return d.every == 0 })
	share := timeBudget
	if slices.ContainsFunc(units, func(f Facts) bool { return f.OnHub }) {
		share = hubTimeBudget
	}
	b.time = rationOf(share, duties, seconds)
	if !b.billed() {
		return b
	}
	rowBudget := int64(RowBudget)
	if tariff.ScansLog {
		rowBudget -= tariff.StatementsPerDay * tariff.StatementsPerDay
	}
	b.rows = rationOf(leftToPace(rowBudget, duties, rows), duties, rows)
	if tariff.StatementsPerDay > 0 {
		// A duty that is held back for its rows needs fewer statements.
		for i := range duties {
			duties[i].every = b.every(duties[i])
		}
		b.statements = rationOf(leftToPace(tariff.StatementsPerDay, duties, statements), duties, statements)
	}
	for _, f := range units {
		b.statementsPerDay += b.perDay(f, statements, now)
	}
	for _, f := range units {
		b.rowsPerDay += float64(b.RowsPerDay(f, now))
	}
	return b
}

// leftToPace is what a day's budget leaves for each second, once the times that the config sets have taken theirs.
func leftToPace(perDay int64, duties []duty, amount measure) float64 {
	budget := float64(perDay) / day.Seconds()
	left := budget
	for _, d := range duties {
		left -= (amount(d.cost) - amount(d.paced)) / d.every.Seconds()
	}
	return max(left, leastLeft*budget)
}

// Every is the time between a unit's runs for a reason, or 0 if it makes none.
func (b Budget) Every(f Facts, reason Reason, now time.Time) (every time.Duration) {
	for _, d := range f.duties(b, now) {
		if d.reason == reason {
			every = shortest(every, b.every(d))
		}
	}
	return every
}

func (b Budget) every(d duty) time.Duration { return max(d.every, b.period(d.paced)) }

func (b Budget) perDay(f Facts, amount measure, now time.Time) (sum float64) {
	polls := shortest(b.Every(f, Interval, now), b.Every(f, Scheduled, now))
	for _, d := range f.duties(b, now) {
		// A recheck comes with a poll, and so no more often.
		if every := max(b.every(d), polls); every > 0 {
			sum += amount(d.cost) * day.Seconds() / every.Seconds()
		}
	}
	return sum
}

// RowsPerDay is what a billed source will read for a unit.
func (b Budget) RowsPerDay(f Facts, now time.Time) int64 {
	sum := b.perDay(f, rows, now)
	if b.tariff.ScansLog {
		sum += b.statementsPerDay * b.perDay(f, statements, now)
	}
	return int64(sum)
}

// Warning is not empty if a time that the config sets for a unit helps to take its source over the budget.
func (b Budget) Warning(f Facts, now time.Time) string {
	t := f.Timing
	set := !t.Untimed || t.Reconcile > 0 || t.Followed && t.RecheckSet && t.Recheck > 0
	if !set || b.rowsPerDay <= RowBudget {
		return ""
	}
	return fmt.Sprintf("as configured, the source reads about %.0f rows a day, %d of them for this table, "+
		"which is over the budget of %d; if it bills rows, lengthen or remove interval, schedule, recheck or reconcile",
		b.rowsPerDay, b.RowsPerDay(f, now), RowBudget)
}
