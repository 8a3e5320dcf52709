// Package schedule evaluates cron expressions. It reads no clock.
package schedule

import (
	"errors"
	"strings"
	"time"
	_ "time/tzdata" // Zones must resolve on machines with no zone files.

	"github.com/robfig/cron/v3"
)

var parser = cron.NewParser(cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)

// InZone gives an expression a time zone, unless it names its own.
func InZone(expression, zone string) string {
	if strings.HasPrefix(expression, "CRON_TZ=") || strings.HasPrefix(expression, "TZ=") {
		return expression
	}
	return "CRON_TZ=" + zone + " " + expression
}

// Parse reads an expression.
func Parse(expression string) (cron.Schedule, error) {
	// The parser panics on a zone with nothing after it.
	if !strings.Contains(expression, " ") {
		return nil, errors.New("the schedule has no fields")
	}
	return parser.Parse(expression)
}

// Next returns the first time after now that the expression matches.
func Next(expression string, now time.Time) (time.Time, error) {
	parsed, err := Parse(expression)
	if err != nil {
		return time.Time{}, err
	}
	next := parsed.Next(now)
	if next.IsZero() {
		return next, errors.New("the schedule never comes due")
	}
	return next, nil
}
