package engine

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/schedule"
	"github.com/tideline-sync/tideline/internal/source"
)

const (
	// MeteredRowsPerDay is what all passes over a billed source may read together by default: half of what
	// Cloudflare's free plan allows.
	MeteredRowsPerDay = 2_500_000
	// leastShare is the part of a budget that is left to the paced work, however much the rest takes.
	leastShare = 0.2
	day        = 24 * time.Hour
)

// Cost is what a billed source charges for a table.
type Cost struct {
	// Definition has the file's defaults filled in.
	Definition config.Table
	// Poll is a pass that finds nothing. Full is a followed table's recheck or reconcile.
	Poll, Full source.Usage
}

// Pace is how often a table of a billed source is read, and what that comes to.
type Pace struct {
	Interval time.Duration
	// Recheck is 0 for none.
	Recheck    time.Duration
	RowsPerDay int64
	// Warning is set where the table's own timing helps to take the source over its budget.
	Warning string
}

// job is work that recurs. A fixed one runs as often as the configuration says, and the others as the budget allows.
type job struct {
	usage source.Usage
	every time.Duration
	fixed bool
}

func (j *job) perDay(amount int64) float64 {
	if j.every == 0 {
		return 0
	}
	return float64(amount) * float64(day) / float64(j.every)
}

func rowsRead(u source.Usage) int64   { return u.Rows }
func statements(u source.Usage) int64 { return u.Statements }

// tableJobs are all that a table asks of its source. A job that never runs is zero.
type tableJobs struct{ poll, recheck, reconcile job }

func (t *tableJobs) all() []*job { return []*job{&t.poll, &t.recheck, &t.reconcile} }

func jobsOf(tariff source.Tariff, cost Cost) tableJobs {
	definition := cost.Definition
	jobs := tableJobs{poll: job{cost.Poll, definition.Interval.Or(tariff.Interval), definition.Interval != nil}}
	if definition.Schedule != "" {
		jobs.poll = job{cost.Poll, meanInterval(definition.Cron()), true}
	}
	if definition.Followed() {
		jobs.recheck = job{cost.Full, definition.Recheck.Or(config.DefaultRecheck), definition.Recheck != nil}
		jobs.reconcile = job{cost.Full, definition.Reconcile.Or(0), true}
	}
	return jobs
}

// afterPolls returns a job as it really runs: with a poll, and so no more often than the polls.
func (t *tableJobs) afterPolls(j *job) *job {
	actual := *j
	if actual.every > 0 {
		actual.every = max(actual.every, t.poll.every)
	}
	return &actual
}

// PlanPaces shares one source's daily budget among its tables, and returns a pace for each.
func PlanPaces(tariff source.Tariff, costs []Cost) []Pace {
	tables := make([]tableJobs, len(costs))
	var jobs []*job
	for i, cost := range costs {
		tables[i] = jobsOf(tariff, cost)
		jobs = append(jobs, tables[i].all()...)
	}
	rowBudget := int64(MeteredRowsPerDay)
	if tariff.ScansLog {
		rowBudget -= tariff.StatementsPerDay * tariff.StatementsPerDay
	}
	stretch(jobs, rowBudget, rowsRead)
	if tariff.StatementsPerDay > 0 {
		stretch(jobs, tariff.StatementsPerDay, statements)
	}
	return price(tariff, tables)
}

// stretch slows the jobs that are not fixed until all fit the budget. Each gets an equal share, and leaves what it
// does not need to the others, so that a large table does not slow a small one.
func stretch(jobs []*job, budget int64, amount func(source.Usage) int64) {
	left := float64(budget)
	var wants []float64
	for _, j := range jobs {
		if j.fixed {
			left -= j.perDay(amount(j.usage))
		} else {
			wants = append(wants, j.perDay(amount(j.usage)))
		}
	}
	left = max(left, leastShare*float64(budget))
	slices.Sort(wants)
	for len(wants) > 0 && wants[0] <= left/float64(len(wants)) {
		left -= wants[0]
		wants = wants[1:]
	}
	if len(wants) == 0 {
		return
	}
	share := left / float64(len(wants))
	for _, j := range jobs {
		if !j.fixed && j.perDay(amount(j.usage)) > share {
			j.every = time.Duration(math.Ceil(float64(amount(j.usage))/share*day.Seconds())) * time.Second
		}
	}
}

func price(tariff source.Tariff, tables []tableJobs) []Pace {
	perDay := func(t *tableJobs, amount func(source.Usage) int64) (sum float64) {
		for _, j := range t.all() {
			sum += t.afterPolls(j).perDay(amount(j.usage))
		}
		return sum
	}
	var logRows float64
	if tariff.ScansLog {
		for i := range tables {
			logRows += perDay(&tables[i], statements)
		}
	}
	paces := make([]Pace, len(tables))
	var total int64
	for i := range tables {
		t := &tables[i]
		rows := perDay(t, rowsRead) + logRows*perDay(t, statements)
		paces[i] = Pace{Interval: t.poll.every, Recheck: t.recheck.every, RowsPerDay: int64(rows)}
		total += paces[i].RowsPerDay
	}
	for i := range tables {
		setByUser := slices.ContainsFunc(tables[i].all(), func(j *job) bool { return j.fixed && j.every > 0 })
		if total > MeteredRowsPerDay && setByUser {
			paces[i].Warning = fmt.Sprintf("as configured, the source reads about %d rows a day, %d of them for this table, "+
				"which is over the budget of %d; if it bills rows, lengthen or remove interval, schedule, recheck or reconcile",
				total, paces[i].RowsPerDay, MeteredRowsPerDay)
		}
	}
	return paces
}

// meanIntervals holds meanInterval's answers, as every pass asks for those of all tables.
var meanIntervals sync.Map

// meanInterval is the time between a schedule's runs over the next day, and a day at most.
func meanInterval(cron string) time.Duration {
	if known, ok := meanIntervals.Load(cron); ok {
		return known.(time.Duration)
	}
	now := time.Now()
	runs := 0
	for at := schedule.Due(day, cron, now); at.Before(now.Add(day)); at = schedule.Due(day, cron, at) {
		runs++
	}
	mean := day / time.Duration(max(runs, 1))
	meanIntervals.Store(cron, mean)
	return mean
}
