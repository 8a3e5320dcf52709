package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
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
	patterns []any
	hookURL  string

	tideline   *tideline
	downstream *downstream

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
	commandsRunning  atomic.Int32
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

// run plays one seed, and returns what there is to tell.
func run(ctx context.Context, seed uint64, binary string) (report string, clean bool) {
	began := time.Now()
	w := newWorld(ctx, seed)
	w.binary = binary
	defer w.close()
	if err := w.within(func(*scope) { w.play() }); err != nil {
		w.found(nil, "the trial cannot go on: %v", err)
	}
	w.end(nil)
	w.commands.Wait()
	w.judges.Wait()
	if f, isFinding := errors.AsType[*finding](context.Cause(w.ctx)); isFinding && ctx.Err() == nil {
		return w.describe(f), false
	}
	if ctx.Err() != nil {
		return fmt.Sprint("interrupted ", w), true
	}
	return fmt.Sprintf("ok %s: %d actions in %v, settled within %v", w, w.taken, time.Since(began).Round(time.Second), w.longestSettle.Round(time.Second)), true
}

func (w *world) String() string {
	if w.source == nil {
		return fmt.Sprint("seed ", w.seed)
	}
	text := fmt.Sprintf("seed %d, %s, %d tables, %v away", w.seed, kindNames[w.source.kind], len(w.tables), w.link.delay())
	for _, key := range []string{"consistent", "publication", "interval", "connections", "sleepAfter"} {
		if value, isSet := w.settings[key]; isSet {
			text += fmt.Sprintf(", %s %v", key, value)
		}
	}
	return text
}

// manyTables begins the worlds that are about contention. They always have a slow link.
const manyTables = 50

func (w *world) play() {
	k := oneOf(w.dice, postgres12, postgres15, postgres15, postgres18, postgres18, mariaDB, mariaDB, mySQL57, sqliteFile)
	count := oneOf(w.dice, w.dice.between(1, 5), w.dice.between(6, 15), w.dice.between(10, 30), w.dice.between(manyTables, oneOf(w.dice, 120, 200)))
	w.settings = w.drawSettings(k, count)
	w.startSource(k)
	w.drawSchema(count)
	w.link = w.drawLink()
	w.drawActions()
	w.hookURL = w.receiveHooks()
	prefix, _ := w.settings["pathPrefix"].(string)
	w.tideline = w.newTideline(w.config(), cmp.Or(prefix, "/replicate"))
	if w.dice.percent(25) {
		w.syncAlone()
	}
	w.tideline.start()
	w.judges.Go(w.watch)
	w.judges.Go(w.watchBounds)
	if w.dice.percent(15) {
		w.downstream = w.startDownstream()
	}
	// Some first copies meet a link that stalls until all tables wait, and some meet writers.
	if w.link.Proxy != nil && (count >= manyTables || w.dice.percent(50)) {
		w.sleep(w.dice.upTo(time.Second))
		w.stall(3*time.Second + time.Duration(count)*50*time.Millisecond)
	}
	w.take(oneOf(w.dice, 0, 15), writer)
	w.settle()
	firstCopy := w.link.busy()
	for range max(3-count/30, 1) {
		// A few actions for each table, as a later one may hide what an earlier one has broken.
		w.take(10+5*min(len(w.tables), 20), everyone)
		w.settle()
	}
	w.judgeAnswers()
	if w.dice.percent(40) {
		w.judgeShare(firstCopy)
	}
	w.fileInPlace.Lock()
	defer w.fileInPlace.Unlock()
	w.judgeFiles(w.tideline)
	if w.downstream != nil {
		w.judgeFiles(w.downstream.tideline)
		w.downstream.stop(os.Kill)
	}
	w.tideline.stop(syscall.SIGTERM)
}

func (w *world) startSource(k kind) {
	switch {
	case k.in(postgres):
		w.source = startPostgres(w, k, logged(w, nil))
	case k.in(mysql):
		w.source = startMySQL(w, k)
	default:
		w.source = startSQLite(w)
	}
	w.witness = &session{source: w.source}
	w.Cleanup(w.closeSessions)
	w.mustRun(nil, w.source.setUp)
	if k.in(mysql) && w.dice.percent(60) {
		w.mustRun(nil, "GRANT PROCESS ON *.* TO "+w.source.reader)
	}
}

func (w *world) drawSchema(count int) {
	w.patterns = oneOf(w.dice, nil, []any{"*"}, []any{"t*"})
	for range count {
		w.drawTable(max(6000/count, 40))
	}
	for _, t := range w.tables {
		t.history = history{t.history.last()}
		t.judgedFrom = time.Now()
	}
}

func (w *world) tablesThat(fit func(*table) bool) (tables []*table) {
	for t := range slices.Values(w.tables) {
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

func (w *world) sleep(length time.Duration) {
	select {
	case <-time.After(length):
	case <-w.ctx.Done():
	}
}
