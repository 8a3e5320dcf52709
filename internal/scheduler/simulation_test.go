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
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// Each run ends only if every goroutine does, so nothing has blocked for good.
func TestEveryRequestIsServedWithinTheSourcesBudget(t *testing.T) {
	for seed, shape := range []struct {
		name   string
		kinds  []string
		tables int
		length time.Duration
	}{
		{"mixed", mixed, 14, 24 * time.Hour},
		{"mixed", mixed, 300, time.Hour},
		{"default", []string{""}, 20, 12 * time.Hour},
		{"consistent", []string{"consistent: true", "", "cursorColumn: id"}, 9, 12 * time.Hour},
		{"logged", []string{"publication: all"}, 10, 6 * time.Hour},
	} {
		t.Run(fmt.Sprintf("%d %s tables for %v", shape.tables, shape.name, shape.length), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				simulate(t, rand.New(rand.NewPCG(uint64(seed), 0)), shape.kinds, shape.tables, shape.length)
			})
		})
	}
}

const costliest = 3 * time.Second

func simulate(t *testing.T, dice *rand.Rand, kinds []string, size int, length time.Duration) {
	ctx, stop := context.WithCancel(t.Context())
	w := newWorld(ctx, t, dice, kinds, size, costliest)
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
		if len(kinds) > 1 {
			assert.Greater(t, load, 0.03, "the budget is put to use")
		}
	})
	requests.Wait()

	release := w.scheduler.KeepAwake(names)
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

// expectServed demands that a table has all that was committed before a request, or has failed since. The time allows for
// the pass under way, the one that was asked for, a rest between them, a member that is waited for, and Temporal being away.
func (w *world) expectServed(t *testing.T, what string, table *table, since time.Time) {
	patience := 20*time.Second + 2*table.cost
	if entry, _ := w.scheduler.Lookup(table.name); entry.Alone == "" {
		patience += 2 * plan.Patience
		for name, member := range w.tables {
			if entry, _ := w.scheduler.Lookup(name); entry.Alone == "" {
				patience += 3 * member.cost
			}
		}
	}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(time.Second) {
		if now := w.scheduler.Progress(table.name); now.Has(since) || now.Failure != nil && !now.Failure.Tried.Before(since) {
			return
		}
	}
	t.Errorf("%s of %s was not served within %v: %+v", what, table.name, patience, w.scheduler.Views([]string{table.name})[0])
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
	w.expectServed(t, "a sync", table, since)
}

// jump demands a pass of a table that is awake. Until then, the lag must count from no later than its record.
func (w *world) jump(t *testing.T, table *table, by time.Duration) {
	defer w.scheduler.KeepAwake([]string{table.name})()
	since := time.Now()
	onRecord := w.timeOfDay(since.Add(-time.Minute))
	w.setClock(by)
	if by.Abs() < 5*time.Second {
		return
	}
	view := w.scheduler.Views([]string{table.name})[0]
	assert.Zero(t, view.CurrentAt)
	assert.GreaterOrEqual(t, view.Lag(onRecord, w.timeOfDay(since)), time.Minute+max(by, 0)-time.Microsecond)
	w.expectServed(t, "the pass after a jump of the clock", table, since)
}

func (w *world) readFresh(t *testing.T, table *table) {
	since := time.Now()
	w.scheduler.WantFresh(table.name, since)
	w.expectServed(t, "a fresh read", table, since)
}

func (w *world) read(t *testing.T, table *table) {
	if wokenAt := w.scheduler.NoteRead(table.name); !wokenAt.IsZero() {
		w.expectServed(t, "the waking", table, wokenAt)
	}
}
