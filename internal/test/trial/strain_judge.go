package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// cost is what the source has done for Tideline.
type cost struct {
	statements, bytes int64
	time              time.Duration
}

// cost is zero for a file.
func (l link) cost() cost {
	if l.Proxy == nil {
		return cost{}
	}
	return cost{l.Answers.Load(), l.Sent.Load(), time.Duration(l.Occupied.Load())}
}

// judgeCost demands that a pass costs at most three first copies. The time has some slack, as several worlds share a
// machine. The log's stream is one endless answer, so it has no time to judge.
func (s *strained) judgeCost(pass cost) {
	const factor = 3
	first := s.firstCopy
	if pass.statements > factor*first.statements || pass.bytes > factor*first.bytes || pass.time > factor*first.time+3*time.Second && !s.has(theLog) {
		s.fail(nil, "a pass has cost the source %+v, and the first copy %+v", pass, first)
	}
}

// syncAndJudge runs sync with no server, and returns its cost.
func (s *strained) syncAndJudge() cost {
	s.journal.note(nil, "tideline sync")
	ctx, cancel := context.WithTimeout(s.ctx, 10*time.Minute)
	defer cancel()
	before := s.link.cost()
	if status, output := s.tideline.commandUntil(ctx, "sync"); status != 0 {
		s.fail(nil, "sync has exited with %d:\n%s", status, lastLines(string(output), 10))
	}
	after := s.link.cost()
	if unequal := s.unequal(s.sourceSums()); unequal != nil {
		s.fail(nil, "after a sync, these tables have other rows than the source: %v", unequal)
	}
	return cost{after.statements - before.statements, after.bytes - before.bytes, after.time - before.time}
}

const sumsSQL = "SELECT count(*), coalesce(sum(v), 0), coalesce(sum(id % 1009 * v), 0) FROM "

func (s *strained) sourceSums() map[string][]string {
	sums := map[string][]string{}
	for name, from := range s.sourceOf {
		found, err := s.witness.read(sumsSQL + from)
		if err != nil {
			s.fail(nil, "the trial cannot read %s: %v", name, err)
		}
		sums[name] = found.rows[0]
	}
	return sums
}

// unequal names the tables of the replica that have other sums.
func (s *strained) unequal(sums map[string][]string) (names []string) {
	file, err := openReadOnly(s.tideline.replicaPath())
	if err != nil {
		s.fail(nil, "a reader cannot open the replica: %v", err)
	}
	defer file.close()
	for name, want := range sums {
		if found, err := file.read(sumsSQL + sqlite.Quote(name)); err != nil || !slices.Equal(found.rows[0], want) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// change waits for what do has changed to arrive, and meanwhile judges the lag. A table may wait for ten times the
// length of its pass, which the first copy exceeds.
func (s *strained) change(do func()) {
	do()
	changed := time.Now()
	sums := s.sourceSums()
	var unequal []string
	caughtUp := s.holdsWithin(leastPatience+10*s.took-time.Since(changed), func() bool {
		claims := s.tideline.lagClaims()
		unequal = s.unequal(sums)
		for _, c := range claims {
			if slices.Contains(unequal, c.dest) && c.since.Sub(changed) > lagSlack {
				s.fail(nil, "%s claims more than holds: %s lacks a change from %v ago", c.by, c.dest, time.Since(changed).Round(time.Second))
			}
		}
		return unequal == nil
	})
	if !caughtUp {
		s.fail(nil, "%v after the last change, these tables stand still: %v", time.Since(changed).Round(time.Second), unequal)
	}
	s.longestSettle = max(s.longestSettle, time.Since(changed))
	s.journal.markEqual()
}

// runApplication inserts rows from a few sessions until it is stopped. No insert may fail, or be held up.
func (s *strained) runApplication() (stop func()) {
	ctx, cancel := context.WithCancel(s.ctx)
	var sessions sync.WaitGroup
	for n := range 3 {
		sessions.Go(func() {
			app := &session{source: s.source}
			defer app.close()
			for insert := fmt.Sprintf("INSERT INTO side_visits VALUES (%d)", n); ctx.Err() == nil; s.sleep(5 * time.Millisecond) {
				began := time.Now()
				if err := app.exec(insert); err != nil {
					s.found(nil, "an insert of the application has failed: %v", err)
				}
				s.judgeHoldUp(insert, began)
			}
		})
	}
	stop = func() {
		cancel()
		sessions.Wait()
	}
	s.Cleanup(stop)
	return stop
}
