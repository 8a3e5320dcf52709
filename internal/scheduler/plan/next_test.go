package plan_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

const never = time.Duration(-1)

var noon = time.Date(2026, 3, 28, 12, 0, 0, 0, time.UTC)

func at(d time.Duration) time.Time { return noon.Add(d) }

// justRan returns the facts of a unit whose last pass took no time, and ended at noon.
func justRan(t *testing.T, settings string) plan.Facts {
	path := filepath.Join(t.TempDir(), "tideline.yaml")
	require.NoError(t, os.WriteFile(path, []byte(settings), 0o600))
	c, err := config.Load(path, config.Overrides{Source: "postgres://localhost/shop"})
	require.NoError(t, err)
	timing := plan.TimingOf(c, c.Tables)
	timing.Early = 0
	return plan.Facts{Timing: timing, AwakeUntil: plan.Never, Last: plan.Pass{Began: noon, Ended: noon}, Full: plan.FullPass{Ended: noon}, Checks: plan.LastChecks{Recheck: plan.Recheck{Began: noon}}}
}

// An event records a fact.
type event func(*plan.Facts)

func probed(f *plan.Facts)       { f.Probed = true }
func changed(f *plan.Facts)      { f.Changed = at(1) }
func asked(f *plan.Facts)        { f.Asked = at(1) }
func wantsFresh(f *plan.Facts)   { f.FreshWanted = at(1) }
func subscribed(f *plan.Facts)   { f.Log.Subscribed = noon }
func pending(f *plan.Facts)      { f.Log.Pending = true }
func unread(f *plan.Facts)       { f.AwakeUntil = noon }
func inACommand(f *plan.Facts)   { f.OnDemand = true }
func failsForGood(f *plan.Facts) { f.Failure = &plan.Failure{Permanent: true, Tries: 1} }

func costs(d time.Duration) event { return func(f *plan.Facts) { f.Cost.Time = d } }

func failedTimes(n int) event { return func(f *plan.Facts) { f.Failure = &plan.Failure{Tries: n} } }

func wasted(before, last time.Duration) event {
	return func(f *plan.Facts) {
		f.Failure.WastedBefore.Time = before
		f.Failure.Wasted.Time = last
	}
}

func TestWhatALoneUnitDoesNext(t *testing.T) {
	const (
		plain    = "tables: [a]"
		hourly   = "tables: [{table: a, interval: 1h}]"
		followed = "tables: [{table: a, cursorColumn: id}]"
		group    = "{consistent: true, tables: [{table: a, interval: 24h}, {table: b, interval: 1s}]}"
	)
	for _, c := range []struct {
		name, settings string
		events         []event
		reason         plan.Reason
		// wait counts from noon, and it is a moment after that.
		wait  time.Duration
		apply bool
	}{
		{name: "new", settings: hourly, events: []event{func(f *plan.Facts) { f.Last = plan.Pass{} }}, reason: plan.Start},
		{name: "with no hint", settings: plain, reason: plan.Interval, wait: 10 * time.Second},
		{name: "costly", settings: plain, events: []event{costs(3 * time.Second)}, reason: plan.Interval, wait: 27 * time.Second},
		{name: "costly, with its own interval", settings: "tables: [{table: a, interval: 1s}]", events: []event{costs(3 * time.Second)}, reason: plan.Interval, wait: time.Second},
		{name: "costly, with the file's interval", settings: "{interval: 1s, tables: [a]}", events: []event{costs(3 * time.Second)}, reason: plan.Interval, wait: 27 * time.Second},
		{name: "quick, with the file's interval", settings: "{interval: 100ms, tables: [a]}", events: []event{costs(40 * time.Millisecond)}, reason: plan.Interval, wait: 100 * time.Millisecond},
		{name: "followed and costly", settings: followed, events: []event{costs(3 * time.Second)}, reason: plan.Interval, wait: 10 * time.Second},
		{name: "scheduled over a clock change", settings: `tables: [{table: a, schedule: "0 9 * * *", timezone: Europe/Berlin}]`, reason: plan.Scheduled, wait: 19 * time.Hour},
		{name: "scheduled during a sync", settings: `tables: [{table: a, schedule: "0 12 * * *"}]`, events: []event{func(f *plan.Facts) { f.Last.Began = at(-time.Minute) }}, reason: plan.Scheduled},
		{name: "a group", settings: group, reason: plan.Interval, wait: time.Second},

		{name: "watched", settings: plain, events: []event{probed}, reason: plan.Rechecked, wait: 15 * time.Minute},
		{name: "watched with no recheck", settings: "{recheck: off, tables: [a]}", events: []event{probed}, reason: plan.Rechecked, wait: 24 * time.Hour},
		{name: "changed", settings: plain, events: []event{probed, changed}, reason: plan.Changed, wait: 2 * time.Second},
		{name: "changed and costly", settings: plain, events: []event{probed, changed, costs(time.Second)}, reason: plan.Changed, wait: 9 * time.Second},
		{name: "probed, with an interval", settings: hourly, events: []event{probed}, reason: plan.Interval, wait: time.Hour},
		{name: "to be reconciled", settings: followed, events: []event{probed, func(f *plan.Facts) { f.Timing.Reconcile, f.Checks.Reconciled = time.Minute, noon }}, reason: plan.Reconciled, wait: time.Minute},

		{name: "asked", settings: hourly, events: []event{asked, costs(time.Hour)}, reason: plan.Asked},
		{name: "asked during the last pass", settings: hourly, events: []event{asked, func(f *plan.Facts) { f.Last.Ended = at(2) }}, reason: plan.Asked},
		{name: "asked while paused", settings: hourly, events: []event{asked, func(f *plan.Facts) { f.Paused = true }}, reason: plan.Paused, wait: never},
		{name: "taken up half way", settings: hourly, events: []event{func(f *plan.Facts) { f.Last = plan.Pass{Reason: plan.Start, Ended: noon} }}, reason: plan.Start},
		{name: "reloaded", settings: hourly, events: []event{func(f *plan.Facts) { f.Configured = at(1) }}, reason: plan.Configured},
		{name: "read fresh", settings: hourly, events: []event{wantsFresh}, reason: plan.Fresh},
		{name: "read fresh again", settings: hourly, events: []event{wantsFresh, func(f *plan.Facts) { f.Last.Reason = plan.Fresh }}, reason: plan.Fresh, wait: 100 * time.Millisecond},
		{name: "in a command", settings: plain, events: []event{inACommand}, reason: plan.Unasked, wait: never},
		{name: "failing in a command", settings: plain, events: []event{inACommand, failedTimes(1)}, reason: plan.Retry, wait: 250 * time.Millisecond},

		{name: "on the log", settings: hourly, events: []event{subscribed}, reason: plan.Rechecked, wait: 15 * time.Minute},
		{name: "with pending keys", settings: plain, events: []event{subscribed, pending}, reason: plan.Logged, apply: true},
		{name: "followed, with pending keys", settings: followed, events: []event{subscribed, pending}, reason: plan.Logged, apply: true},
		{name: "followed, and not compared since it subscribed", settings: followed, events: []event{subscribed, func(f *plan.Facts) { f.Checks.Recheck.Began = at(-time.Minute) }}, reason: plan.Rechecked, wait: 2 * time.Second},
		{name: "read fresh on the log", settings: plain, events: []event{subscribed, wantsFresh}, reason: plan.Fresh, apply: true},
		{name: "asked on the log", settings: plain, events: []event{subscribed, pending, asked}, reason: plan.Asked},
		{name: "off the log", settings: hourly, events: []event{func(f *plan.Facts) { f.Log.Gap = true }}, reason: plan.Gap, wait: 2 * time.Second},

		{name: "unread and watched", settings: plain, events: []event{probed, unread}, reason: plan.Asleep, wait: never},
		{name: "unread before its interval", settings: hourly, events: []event{unread}, reason: plan.Interval, wait: time.Hour},
		{name: "unread and failing", settings: plain, events: []event{probed, unread, failsForGood}, reason: plan.Retry, wait: 10 * time.Second},
		{name: "woken", settings: hourly, events: []event{func(f *plan.Facts) { f.Woken = at(1) }}, reason: plan.Woken},

		{name: "failed three times", settings: hourly, events: []event{failedTimes(3)}, reason: plan.Retry, wait: time.Second},
		{name: "failed for long", settings: hourly, events: []event{failedTimes(1000)}, reason: plan.Retry, wait: 8 * time.Second},
		{name: "failed after one hang", settings: plain, events: []event{failedTimes(2), wasted(0, time.Minute)}, reason: plan.Retry, wait: 500 * time.Millisecond},
		{name: "failing at the end of each scan", settings: plain, events: []event{failsForGood, wasted(4*time.Second, 4*time.Second)}, reason: plan.Retry, wait: 36 * time.Second},
		{name: "a failed group", settings: group, events: []event{failsForGood}, reason: plan.Retry, wait: time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			facts := justRan(t, c.settings)
			for _, record := range c.events {
				record(&facts)
			}
			now := at(time.Microsecond)
			step := plan.Next(facts, plan.Divide(source.Tariff{}, []plan.Facts{facts}, now), now)
			require.Equal(t, c.reason, step.Reason)
			require.Equal(t, c.apply, step.Apply)
			if c.wait == never {
				require.Equal(t, plan.Never, step.At)
			} else {
				require.WithinDuration(t, at(c.wait), step.At, time.Millisecond+c.wait/50)
			}
		})
	}
}
