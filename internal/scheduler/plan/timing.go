package plan

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/robfig/cron/v3"
	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/config"
)

const day = 24 * time.Hour

// Timing is what the config says of a unit. Each length is the shortest that any of its tables has, or 0 for none.
type Timing struct {
	Interval  time.Duration
	Schedules []*Schedule
	// Untimed is set if a table has neither an interval nor a schedule.
	Untimed bool
	// Followed is set for a lone followed table. A group compares all its tables in every pass.
	Followed           bool
	Recheck, Reconcile time.Duration
	// Early is up to a quarter of Recheck. It differs by name, so that units which start together drift apart.
	Early time.Duration

	// What is firm stands in a table's own entry, or is the interval of a group with a consistent table. It is taken at its word.
	FirmInterval, FirmRecheck bool
	// RecheckSet is set if recheck stands anywhere in the config.
	RecheckSet bool
}

// TimingOf sums up a unit's definitions, as they stand in their own entries.
func TimingOf(c *config.Config, tables []config.Table) (t Timing) {
	for _, own := range tables {
		table := c.Complete(own)
		s := scheduleOf(table.Cron())
		if s != nil && !slices.Contains(t.Schedules, s) {
			t.Schedules = append(t.Schedules, s)
		}
		t.Interval = shortest(t.Interval, table.Interval.Or(0))
		t.Untimed = t.Untimed || table.Interval == nil && s == nil
		t.Recheck = shortest(t.Recheck, table.Recheck.Or(config.DefaultRecheck))
		if table.Followed() {
			t.Reconcile = shortest(t.Reconcile, table.Reconcile.Or(0))
		}
		t.Followed = table.Followed() && !table.IsConsistent()
		t.FirmInterval = t.FirmInterval || own.Interval != nil || table.IsConsistent()
		t.FirmRecheck = own.Recheck != nil && !table.IsConsistent() && len(tables) == 1
		t.RecheckSet = t.RecheckSet || table.Recheck != nil
	}
	const steps = 1000
	t.Early = t.Recheck / 4 / steps * time.Duration(xxh3.HashString(tables[0].DestTable)%steps)
	return t
}

func shortest(a, b time.Duration) time.Duration { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// Schedule is a cron expression.
type Schedule struct {
	cron cron.Schedule
	// mean is the time between its runs, and a day at most.
	mean time.Duration
}

func (s *Schedule) after(moment time.Time) time.Time {
	if next := s.cron.Next(moment); !next.IsZero() {
		return next
	}
	return Never
}

// schedules holds each expression once, as counting its runs takes time.
var schedules sync.Map

// scheduleOf is nil for no expression.
func scheduleOf(expression string) *Schedule {
	if known, found := schedules.Load(expression); found {
		return known.(*Schedule)
	}
	parsed, err := config.ParseCron(expression)
	if err != nil {
		return nil
	}
	s := &Schedule{cron: parsed}
	first := s.after(time.Unix(0, 0))
	runs := 1
	for at := s.after(first); at.Before(first.Add(day)); at = s.after(at) {
		runs++
	}
	s.mean = day / time.Duration(runs)
	known, _ := schedules.LoadOrStore(expression, s)
	return known.(*Schedule)
}
