package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"
)

// run plays one seed, and returns what there is to tell.
func run(ctx context.Context, seed uint64, binary string) (report string, clean bool) {
	began := time.Now()
	w := newWorld(ctx, seed)
	w.binary = binary
	defer w.close()
	play := w.play
	if *onlyStrain || seed%strainedSeeds == 0 {
		play = w.playStrained
	}
	if err := w.within(func(*scope) { play() }); err != nil {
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
	return fmt.Sprintf("ok %s: %d actions in %v, settled within %v, %d instants", w, w.taken, time.Since(began).Round(time.Second), w.longestSettle.Round(time.Second), w.instants), true
}

// manyTables begins the worlds that are about contention. They always have a slow link.
const manyTables = 50

func (w *world) drawKind() kind {
	return oneOf(w.dice, postgres12, postgres15, postgres15, postgres18, postgres18, mariaDB, mySQL57, mySQL84, mySQL84, mySQL96, sqliteFile)
}

func (w *world) draw() {
	k := w.drawKind()
	count := oneOf(w.dice, w.dice.between(1, 5), w.dice.between(6, 15), w.dice.between(10, 30), w.dice.between(manyTables, oneOf(w.dice, 120, 200)))
	w.settings = w.drawSettings(k, count)
	w.startSource(k)
	w.drawSchema(count)
	w.link = w.drawLink()
	w.drawActions()
	w.hookURL = w.receiveHooks()
	prefix, _ := w.settings["pathPrefix"].(string)
	w.tideline = w.newTideline(w.config(), cmp.Or(prefix, "/replicate"))
}

func (w *world) play() {
	w.draw()
	count := len(w.tables)
	if w.dice.percent(25) {
		w.syncAlone()
	}
	w.tideline.start()
	w.judges.Go(w.watch)
	w.judges.Go(w.watchBounds)
	if w.dice.percent(30) {
		w.downstream = w.startDownstream(w.tideline)
	}
	// A subscriber would keep every table awake.
	if w.settings["sleepAfter"] == nil && w.dice.percent(60) {
		w.subscriber = w.startSubscriber()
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
	// Many tables take minutes to settle, and longer than a request may.
	if count < manyTables {
		w.traffic()
		w.settle()
		w.judgeAnswers()
	}
	if w.dice.percent(40) {
		w.judgeShare(firstCopy)
	}
	w.fileInPlace.Lock()
	defer w.fileInPlace.Unlock()
	w.judgeFiles(w.tideline)
	w.downstream.finish()
	w.tideline.stop(syscall.SIGTERM)
	if w.dice.percent(50) {
		w.playTenants()
	}
}

// startSource takes further settings of a server.
func (w *world) startSource(k kind, settings ...string) {
	switch {
	case k.in(postgres):
		w.source = startPostgres(w, k, logged(w, nil), settings...)
	case k.in(mysql):
		w.source = startMySQL(w, k, settings...)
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
	if w.guard == bySubset {
		w.mustRun(nil, createTenants)
	}
	for range count {
		w.drawTable(max(6000/count, 40))
	}
	for _, t := range w.tables {
		t.history = history{t.history.last()}
		t.judgedFrom = time.Now()
	}
}
