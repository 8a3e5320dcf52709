package config

import (
	"errors"
	"strings"
	"time"
	_ "time/tzdata" // Zones must resolve on machines with no zone files.

	"github.com/robfig/cron/v3"
)

var cronParser = cron.NewParser(cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)

// cronInZone gives an expression a time zone, unless it names its own.
func cronInZone(expression, zone string) string {
	if strings.HasPrefix(expression, "CRON_TZ=") || strings.HasPrefix(expression, "TZ=") {
		return expression
	}
	return "CRON_TZ=" + zone + " " + expression
}

// ParseCron reads a cron expression.
func ParseCron(expression string) (cron.Schedule, error) {
	// The parser panics on a zone with nothing after it.
	if !strings.Contains(expression, " ") {
		return nil, errors.New("the schedule has no fields")
	}
	return cronParser.Parse(expression)
}

// checkCron refuses an expression that is wrong, or that no time matches.
func checkCron(expression string) error {
	parsed, err := ParseCron(cronInZone(expression, "UTC"))
	if err == nil && parsed.Next(time.Now()).IsZero() {
		return errors.New("the schedule never comes due")
	}
	return err
}
