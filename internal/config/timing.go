package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Defaults for Timing.
const (
	DefaultInterval = 10 * time.Second
	DefaultRecheck  = 15 * time.Minute
	DefaultPageSize = 100_000
)

const minInterval = 10 * time.Millisecond

// Timing holds the settings that may stand at the top of the file or on a table. Zero values are unset.
type Timing struct {
	Interval  *Duration `json:"interval,omitempty"`
	Schedule  string    `json:"schedule,omitempty"`
	Timezone  string    `json:"timezone,omitempty"`
	PageSize  int       `json:"pageSize,omitempty"`
	Lookback  *Duration `json:"lookback,omitempty"`
	Reconcile *Duration `json:"reconcile,omitempty"`
	// Recheck is 0 for off.
	Recheck    *Duration `json:"recheck,omitempty"`
	SleepAfter *Duration `json:"sleepAfter,omitempty"`
}

// Or fills what t leaves unset from defaults. interval and schedule count as one setting.
func (t Timing) Or(defaults Timing) Timing {
	if t.Interval == nil && t.Schedule == "" {
		t.Interval = defaults.Interval
		t.Schedule = defaults.Schedule
	}
	t.Timezone = cmp.Or(t.Timezone, defaults.Timezone)
	t.PageSize = cmp.Or(t.PageSize, defaults.PageSize, DefaultPageSize)
	t.Lookback = cmp.Or(t.Lookback, defaults.Lookback)
	t.Reconcile = cmp.Or(t.Reconcile, defaults.Reconcile)
	t.Recheck = cmp.Or(t.Recheck, defaults.Recheck)
	t.SleepAfter = cmp.Or(t.SleepAfter, defaults.SleepAfter)
	return t
}

// Cron returns the schedule with its time zone, or "" if an interval applies.
func (t Timing) Cron() string {
	if t.Schedule == "" {
		return ""
	}
	return cronInZone(t.Schedule, cmp.Or(t.Timezone, "UTC"))
}

func (t Timing) check() error {
	if t.Interval != nil && t.Schedule != "" {
		return errors.New("both interval and schedule are set; keep one")
	}
	if t.Interval.Or(minInterval) < minInterval {
		return fmt.Errorf("interval %v is too short; use %v or more", t.Interval.Or(0), minInterval)
	}
	return nil
}

func (d decoder) timingFields(t *Timing) fieldSet {
	duration := func(target **Duration) field {
		return d.scalar(func(text string) error {
			*target = new(Duration)
			return (*target).UnmarshalText([]byte(text))
		})
	}
	return fieldSet{
		"interval":   duration(&t.Interval),
		"lookback":   duration(&t.Lookback),
		"reconcile":  duration(&t.Reconcile),
		"sleepAfter": duration(&t.SleepAfter),
		"recheck": d.scalar(func(text string) error {
			t.Recheck = new(Duration)
			if word := strings.ToLower(strings.TrimSpace(text)); word == "off" || word == "false" {
				return nil
			}
			if t.Recheck.UnmarshalText([]byte(text)) != nil {
				return fmt.Errorf("%q is not a duration; write one such as 15m or 1h, or off", text)
			}
			return nil
		}),
		"schedule": d.scalar(func(text string) error {
			t.Schedule = strings.TrimSpace(text)
			if err := checkCron(t.Schedule); err != nil {
				return fmt.Errorf(`%w; write five cron fields, such as "*/5 * * * *"`, err)
			}
			return nil
		}),
		"timezone": d.scalar(func(text string) error {
			t.Timezone = text
			if _, err := time.LoadLocation(text); err != nil {
				return fmt.Errorf("%q is not a time zone; write one such as Europe/Berlin", text)
			}
			return nil
		}),
		"pageSize": d.scalar(func(text string) error {
			size, err := strconv.ParseInt(strings.ReplaceAll(strings.TrimSpace(text), "_", ""), 10, 31)
			t.PageSize = int(size)
			if err != nil || size < 1 {
				return fmt.Errorf("%q is not a number of rows; write a whole number from 1 to 1000000000, with no separators", text)
			}
			return nil
		}),
	}
}

// Duration is a length of time, written as 30s, 1h30m, 2d or a number of seconds.
type Duration time.Duration

// Or returns the duration, or fallback if it is unset.
func (d *Duration) Or(fallback time.Duration) time.Duration {
	if d == nil {
		return fallback
	}
	return time.Duration(*d)
}

// MarshalText writes the duration as UnmarshalText reads it.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

var secondsOrDays = regexp.MustCompile(`^(\d+(?:\.\d+)?)(d?)$`)

// UnmarshalText reads a duration that is not negative.
func (d *Duration) UnmarshalText(text []byte) error {
	form := strings.Join(strings.Fields(string(text)), "")
	if match := secondsOrDays.FindStringSubmatch(form); match != nil {
		form = match[1] + "s"
		if match[2] != "" {
			days, _ := strconv.ParseFloat(match[1], 64)
			form = fmt.Sprintf("%fh", days*24)
		}
	}
	parsed, err := time.ParseDuration(form)
	if err != nil || parsed < 0 {
		return fmt.Errorf("%q is not a duration; write one such as 250ms, 30s, 5m or 1h", text)
	}
	*d = Duration(parsed)
	return nil
}
