package service

import (
	"context"
	"regexp"
	"time"

	"github.com/tideline-sync/tideline/internal/wait"
)

// warningsRest is how many times as long as one look at the warnings took the next one waits, beyond a second.
const warningsRest = 1000

// figures are left out when warnings are compared, so that one about a filling disk is not news with each MiB.
var figures = regexp.MustCompile(`\b\d+ (rows?|MiB|s)\b`)

// warning belongs to a table, or with none, to the replica as a whole.
type warning struct{ table, text string }

// keepLoggingWarnings logs each warning of status when it appears, until ctx ends.
func (s *Service) keepLoggingWarnings(ctx context.Context) {
	var standing map[warning]bool
	for alive := true; alive; {
		began := time.Now()
		standing = s.logWarnings(standing)
		alive = wait.Sleep(ctx, time.Second+min(warningsRest*time.Since(began), saveCurrentEvery))
	}
	s.logWarnings(standing)
}

// logWarnings logs those that were not standing before, and returns those that are now.
func (s *Service) logWarnings(before map[warning]bool) map[warning]bool {
	now := map[warning]bool{}
	note := func(table string, texts []string, attributes ...any) {
		for _, text := range texts {
			key := warning{table, figures.ReplaceAllString(text, "")}
			if !before[key] && !now[key] {
				s.options.Log.Warn(text, attributes...)
			}
			now[key] = true
		}
	}
	note("", s.warnings())
	for table, texts := range s.reporter.Warnings() {
		note(table, texts, "table", table)
	}
	return now
}
