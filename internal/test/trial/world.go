package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/wait"
)

// world is one run. Only the goroutine that takes actions changes it.
type world struct {
	*scope
	seed   uint64
	binary string
	dice   dice
	// ctx ends with the first finding.
	ctx context.Context
	end context.CancelCauseFunc

	source *source
	// sessions are the owner's that are free. witness only reads.
	sessions []*session
	witness  *session
	link     link
	settings keys
	guard    guard
	patterns []any
	hookURL  string
	// strains names what a strained world has drawn.
	strains []string

	tideline   *tideline
	downstream *downstream
	subscriber *subscriber

	// mu guards the tables against the judges.
	mu     sync.Mutex
	tables []*table
	step   int

	// fileInPlace is held to read the replica, or to replace it.
	fileInPlace sync.Mutex

	// actions are those of this run, and turns has each actor as often as it should act.
	actions []action
	turns   []actor
	// actors may act at present, in the midst of depth other actions. focus is the table that was last acted on.
	actors  actor
	depth   int
	focus   *table
	journal journal

	lastName, lastNumber, cursor int

	judges, commands sync.WaitGroup
	// calmSince is when the replica was last found equal, or zero if anyone but a writer has acted since.
	calmSince time.Time
	// instants counts the readings in which several tables had to fit one step.
	instants        int
	commandsRunning atomic.Int32
	// allowance is added to this act's patience.
	allowance time.Duration
	// excusedUntil ends a time in which the owner may be held up.
	excusedUntil time.Time

	taken         int
	longestSettle time.Duration
}

func newWorld(ctx context.Context, seed uint64) *world {
	w := &world{scope: &scope{}, seed: seed, dice: newDice(seed), actors: everyone}
	w.ctx, w.end = context.WithCancelCause(ctx)
	return w
}

func (w *world) String() string {
	if w.source == nil {
		return fmt.Sprint("seed ", w.seed)
	}
	if w.strains != nil {
		return fmt.Sprintf("seed %d, %s, strained by %s", w.seed, kindNames[w.source.kind], strings.Join(w.strains, ", "))
	}
	text := fmt.Sprintf("seed %d, %s, %d tables, %v away, %s", w.seed, kindNames[w.source.kind], len(w.tables), w.link.delay(), w.guard)
	for _, key := range []string{"consistent", "publication", "interval", "connections", "sleepAfter"} {
		if value, isSet := w.settings[key]; isSet {
			text += fmt.Sprintf(", %s %v", key, value)
		}
	}
	for d := w.downstream; d != nil; d = d.next {
		text += ", a replica below"
	}
	if w.subscriber != nil {
		text += ", a subscriber"
	}
	return text
}

func (w *world) tablesThat(fit func(*table) bool) (tables []*table) {
	for _, t := range w.tables {
		if fit(t) {
			tables = append(tables, t)
		}
	}
	return tables
}

func (w *world) newName(prefix string) string {
	w.lastName++
	return prefix + strconv.Itoa(w.lastName)
}

func (w *world) sleep(length time.Duration) { wait.Sleep(w.ctx, length) }
