package service

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replica/query"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
)

// This is what a hub tells its replicas beside rows. All of it must precede a query's snapshot, so that no table falls
// between the two, and no later commit lowers a lag or renews a change token.

// longestHold bounds how long a replica can have a reply held back.
const longestHold = 20 * time.Second

// Coming names the tables that are on their way, but not in the file yet. A reader of the catalog would take them for ones
// that are gone. The names may include httpsql.AnyTable.
func (s *Service) Coming() []string {
	names := []string{}
	for _, table := range s.catalog.Tables() {
		if table.Live == nil && (table.Building != nil || !s.waitsForSomeone(table)) {
			names = append(names, table.Name())
		}
	}
	if len(s.unresolvedPatterns()) > 0 {
		names = append(names, httpsql.AnyTable)
	}
	return names
}

func (s *Service) waitsForSomeone(table replica.Table) bool {
	progress, err := s.progress(table.Name())
	return err != nil || table.Paused || progress.Failure != nil && progress.Failure.Permanent
}

var errOnlyCompiled = errors.New("the query was only compiled")

// LagOf wakes the tables that a query reads, and returns their longest lag. It leaves a wrong query for Query to report.
func (s *Service) LagOf(ctx context.Context, request query.Request) (longest time.Duration, err error) {
	var read []string
	_, _ = s.reader.Run(ctx, request, func(tables []string) error {
		read = slices.Clone(tables)
		return errOnlyCompiled
	})
	s.Wake(ctx, read)
	for i, at := range s.reporter.CurrentAt(read) {
		if at.IsZero() {
			return 0, CopyingError{error: replica.NotWholeError{Table: read[i]}}
		}
		longest = max(longest, time.Since(at))
	}
	return longest, nil
}

// Answer serves what a replica asks along with a query. Its tables count as read.
func (s *Service) Answer(ctx context.Context, ask httpsql.HubAsk, admin bool) httpsql.HubAnswer {
	arrived := time.Now()
	answer := httpsql.HubAnswer{Tokens: map[string]httpsql.HubToken{}}
	names := slices.Collect(maps.Keys(ask.Tokens))
	for _, name := range names {
		s.scheduler.NoteRead(name)
	}
	s.awaitNewToken(ctx, ask.Tokens, time.Duration(min(ask.Wait, longestHold.Seconds())*float64(time.Second)))
	// The times come first: a commit in between then shows in the change token.
	for i, at := range s.reporter.CurrentAt(names) {
		if value := s.stampOf(names[i]); value != "" && !at.IsZero() {
			lag := arrived.Sub(at).Truncate(time.Millisecond) + time.Millisecond
			answer.Tokens[names[i]] = httpsql.HubToken{Value: value, Lag: float64(lag.Milliseconds()) / 1000}
		}
	}
	if !ask.Catalog {
		return answer
	}
	for _, name := range names {
		if table, _ := s.catalog.Replica().Table(name); table.Target() != nil && !table.Stopped {
			answer.Storing = table.Storing()
		}
	}
	if !admin {
		for _, table := range s.catalog.Replica().Tables() {
			if table.Stopped && table.Live != nil {
				answer.Stopped = append(answer.Stopped, table.Name())
			}
		}
	}
	return answer
}

// stampOf is empty for a table that is stopped or not whole.
func (s *Service) stampOf(name string) string {
	table, _ := s.catalog.Replica().Table(name)
	if table.Stopped || !table.Ready {
		return ""
	}
	return table.Edition
}

func (s *Service) awaitNewToken(ctx context.Context, known map[string]string, patience time.Duration) {
	ctx, release := s.bound(ctx)
	defer release()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ctx.Err() == nil {
		grown := s.reporter.Journal().Grown()
		for name, value := range known {
			if s.stampOf(name) != value {
				return
			}
		}
		select {
		case <-grown:
		case <-ctx.Done():
		}
	}
}
