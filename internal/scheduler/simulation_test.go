package scheduler_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tideline-sync/tideline/internal/scheduler"
)

// Each run ends only if every goroutine does, so nothing has blocked for good.
func TestEveryRequestIsServedWithinTheSourcesBudget(t *testing.T) {
	for seed, shape := range []struct {
		tables int
		length time.Duration
	}{{14, 48 * time.Hour}, {300, time.Hour}} {
		t.Run(fmt.Sprint(shape.tables, " tables for ", shape.length), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) { simulate(t, rand.New(rand.NewPCG(uint64(seed), 0)), shape.tables, shape.length) })
		})
	}
}

const dearest = 3 * time.Second

func simulate(t *testing.T, dice *rand.Rand, size int, length time.Duration) {
	ctx, stop := context.WithCancel(t.Context())
	w := newWorld(ctx, t, dice, size, dearest)
	defer w.running.Wait()
	defer stop()
	names := slices.Sorted(maps.Keys(w.tables))

	var requests sync.WaitGroup
	for end := time.Now().Add(length); time.Now().Before(end); time.Sleep(length / 10_000) {
		table := w.tables[names[dice.IntN(size)]]
		switch roll := dice.IntN(1000); {
		case roll < 5:
			requests.Go(func() { w.sync(t, table) })
		case roll < 10:
			requests.Go(func() { w.readFresh(t, table) })
		case roll < 20:
			requests.Go(func() { w.read(t, table) })
		case roll < 30:
			w.breakLog(table)
		case roll < 35:
			failure := &scheduler.Failure{Cause: errors.New("it fails"), Permanent: dice.IntN(2) == 0}
			requests.Go(func() { w.during(length/50, func(on bool) { table.setFailure(failure, on) }) })
		case roll < 37:
			requests.Go(func() { w.during(5*time.Second, func(on bool) { w.unreachable = on }) })
		case roll < 38 && dice.IntN(3) == 0:
			by := time.Duration(dice.Int64N(int64(length/10))) - length/20
			requests.Go(func() { w.jump(t, table, by) })
		default:
			w.write(table)
		}
	}
	w.locked(func() {
		load := w.unasked.Seconds() / length.Seconds()
		assert.Less(t, load, 0.11, "the source's load")
		assert.Greater(t, load, 0.03, "the budget is put to use")
	})
	requests.Wait()

	release := w.set.KeepAwake(names)
	defer release()
	w.expect(t, "every write", time.Hour, func() bool {
		return !slices.ContainsFunc(names, func(name string) bool { return w.tables[name].copied != w.tables[name].version })
	})
}

func (t *table) setFailure(failure *scheduler.Failure, on bool) {
	t.failure = nil
	if on {
		t.failure = failure
	}
}

func (w *world) during(length time.Duration, set func(on bool)) {
	w.locked(func() { set(true) })
	time.Sleep(length)
	w.locked(func() { set(false) })
}

// patience allows for the pass under way, the one that was asked for, a rest between them, and Temporal being away.
func (w *work) patience() time.Duration {
	patience := 20 * time.Second
	for _, t := range w.members {
		patience += 2 * t.cost
	}
	return patience
}

func (w *world) expect(t *testing.T, what string, patience time.Duration, holds func() bool) {
	held := false
	for deadline := time.Now().Add(patience); !held && time.Now().Before(deadline); time.Sleep(time.Second) {
		w.locked(func() { held = holds() })
	}
	assert.True(t, held, "%s was not served within %v", what, patience)
}

// sync signals the table's own workflow, as the temporal CLI would.
func (w *world) sync(t *testing.T, table *table) {
	since := time.Now()
	w.locked(func() { table.asked = true })
	for w.Start(w.ctx, table.name) != nil {
		time.Sleep(time.Second)
	}
	w.expect(t, "a sync of "+table.name, table.work.patience(), func() bool { return !table.passedAt.Before(since) })
}

// jump demands a pass of a table that is awake. Until then, the lag must count from no later than its record.
func (w *world) jump(t *testing.T, table *table, by time.Duration) {
	defer w.set.KeepAwake([]string{table.name})()
	since := time.Now()
	onRecord := w.timeOfDay(since.Add(-time.Minute))
	w.setClock(by)
	if by.Abs() < 5*time.Second {
		return
	}
	view := w.set.Views([]string{table.name})[0]
	assert.Zero(t, view.CurrentAt)
	assert.GreaterOrEqual(t, view.Lag(onRecord, w.timeOfDay(since)), time.Minute+max(by, 0))
	w.expect(t, "the pass after a jump of the clock", table.work.patience(), func() bool { return !table.passedAt.Before(since) })
}

func (w *world) readFresh(t *testing.T, table *table) {
	since := time.Now()
	w.set.WantFresh(table.name, since)
	w.expect(t, "a fresh read of "+table.name, table.work.patience(), func() bool { return !table.currentAt.Before(since) })
}

func (w *world) read(t *testing.T, table *table) {
	if wokenAt := w.set.NoteRead(table.name); !wokenAt.IsZero() {
		w.expect(t, "the waking of "+table.name, table.work.patience(), func() bool { return table.passedAt.After(wokenAt) })
	}
}
