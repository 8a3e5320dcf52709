package scheduler_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// world stands in for all that surrounds a Set: the source, its log, the engine and Temporal.
type world struct {
	set    *scheduler.Set
	ctx    context.Context
	tables map[string]*table
	// running counts the goroutines.
	running sync.WaitGroup
	// clockAhead is how far the time of day is ahead of the steady clock. While it is below mostAhead, no timer fires.
	clockAhead, mostAhead atomic.Int64

	// mu guards what follows, and every table. It is never held while the set is called.
	mu sync.Mutex
	// unasked is the source's time that passes have taken which nobody asked for.
	unasked time.Duration
	// unreachable makes signals fail.
	unreachable bool
}

type table struct {
	name string
	// cost is the time that a pass takes. Without stamped, no probe sees the table.
	cost    time.Duration
	stamped bool
	// failure, if set, comes at the end of each pass.
	failure *scheduler.Failure

	// version counts the writes at the source, and copied those that the replica has.
	version, copied int
	// passedAt is when the last pass began that has ended or failed, and currentAt the last pass or batch.
	passedAt, currentAt time.Time
	recheck             plan.Recheck

	// signal is nil while the table has no workflow.
	signal chan struct{}
	asked  bool
	work   *work
}

// work is a unit's part in the engine and the log.
type work struct {
	*world
	unit    *scheduler.Unit
	members []*table
	logged  bool
	log     plan.Log
}

func (w *work) Define(entries []catalog.Entry) {
	w.members = nil
	for _, entry := range entries {
		t := w.tables[entry.Name]
		t.work = w
		w.members = append(w.members, t)
		w.logged = entry.Definition.Publication != ""
	}
}

func (w *work) Log() plan.Log {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log
}

func (*work) Interrupt()         {}
func (*work) Abandon()           {}
func (*work) Staged() int        { return 0 }
func (*work) LogObstacle() error { return nil }

func (w *world) locked(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

func (w *world) Stamps(_ context.Context, ids []string) (map[string]string, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	stamps := make(map[string]string, len(ids))
	for _, id := range ids {
		stamps[id] = strconv.Itoa(w.tables[id].version)
	}
	return stamps, nil
}

func (w *world) write(t *table) {
	w.locked(func() {
		t.version++
		t.work.log.Pending = !t.work.log.Subscribed.IsZero()
	})
	t.work.unit.Stir()
}

func (w *world) breakLog(t *table) {
	w.locked(func() { t.work.log = plan.Log{Gap: t.work.logged} })
	t.work.unit.Stir()
}

func (w *world) timeOfDay(now time.Time) time.Time {
	return now.Add(time.Duration(w.clockAhead.Load()))
}

// setClock makes the time of day jump. After one that is backwards, Temporal fires no timer until it has caught up.
func (w *world) setClock(by time.Duration) {
	ahead := w.clockAhead.Add(int64(by))
	if by > 0 {
		w.mostAhead.Store(max(ahead, w.mostAhead.Load()))
		return
	}
	w.running.Go(func() {
		wait.Sleep(w.ctx, -by)
		w.mostAhead.Add(int64(by))
	})
}

func (w *world) Start(_ context.Context, name string) error {
	_, err := w.deliver(w.tables[name], true)
	return err
}

func (w *world) Notify(_ context.Context, name string) (bool, error) {
	return w.deliver(w.tables[name], false)
}

func (w *world) deliver(t *table, start bool) (running bool, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.unreachable {
		return false, errors.New("cannot reach Temporal")
	}
	if t.signal == nil && start {
		t.signal = make(chan struct{}, 1)
		w.running.Go(func() { w.workflow(t) })
	}
	select {
	case t.signal <- struct{}{}:
	default:
	}
	return t.signal != nil, nil
}

// workflow pulls whenever its timer fires or a signal comes.
func (w *world) workflow(t *table) {
	var timer <-chan time.Time
	for {
		select {
		case <-w.ctx.Done():
			return
		case <-timer:
			if w.clockAhead.Load() < w.mostAhead.Load() {
				continue
			}
		case <-t.signal:
		}
		timer = nil
		if answer := w.pull(t); answer.Timed {
			timer = time.After(answer.Wait)
		}
	}
}

func (w *world) pull(t *table) scheduler.Answer {
	var asked bool
	w.locked(func() { asked, t.asked = t.asked, false })
	call := w.set.Enter(t.name)
	defer call.Leave()
	if call.CheckIn(asked) {
		step, attempt, _ := call.Unit.Begin()
		if step.Apply {
			t.work.apply(step)
		} else if attempt != nil {
			t.work.pass(attempt)
		}
	}
	return call.Answer(nil, nil)
}

func (w *work) apply(step plan.Step) {
	w.locked(func() {
		w.log.Pending = false
		for _, t := range w.members {
			t.copied = t.version
			t.currentAt = step.At
		}
	})
	w.unit.CaughtUp(step.At)
	time.Sleep(20 * time.Millisecond)
}

func (w *work) pass(attempt *scheduler.Attempt) {
	findings := &scheduler.Findings{Whole: true}
	var failure *scheduler.Failure
	versions := map[*table]int{}
	w.locked(func() {
		if w.logged && w.log.Subscribed.IsZero() {
			w.log = plan.Log{Subscribed: attempt.Began}
		}
		for _, t := range w.members {
			versions[t] = t.version
			failure = cmp.Or(failure, t.failure)
			findings.Cost.Time += t.cost
			findings.Stamps = append(findings.Stamps, t.stamp())
		}
	})
	took := findings.Cost.Time
	if definition := attempt.Tables[0].Definition; definition.Followed() && !definition.IsConsistent() {
		took = w.poll(w.members[0], findings, failure == nil)
	}
	time.Sleep(took + time.Millisecond)

	w.locked(func() {
		if !slices.Contains([]plan.Reason{plan.Start, plan.Asked, plan.Fresh, plan.Woken, plan.Clock}, attempt.Reason) {
			w.unasked += took
		}
		for _, t := range w.members {
			t.passedAt = attempt.Began
			t.currentAt = attempt.Began
			if failure == nil {
				t.copied = versions[t]
			}
		}
	})
	if failure != nil {
		w.unit.Fail(attempt, failure, source.Usage{Time: took})
	} else {
		w.unit.Wrote(attempt, findings)
	}
}

// poll takes no time, unless a recheck is due.
func (w *work) poll(t *table, findings *scheduler.Findings, succeeds bool) (took time.Duration) {
	if due, _ := w.unit.RecheckDue(t.recheck); due {
		took = t.cost
		if succeeds {
			t.recheck = plan.Recheck{Began: time.Now().Add(time.Microsecond), Cost: source.Usage{Time: took}}
		}
	}
	findings.Cost.Time = 0
	findings.Recheck = t.recheck
	return took
}

func (t *table) stamp() source.ChangeToken {
	if !t.stamped {
		return source.ChangeToken{}
	}
	return source.ChangeToken{ID: t.name, Value: strconv.Itoa(t.version)}
}

// kinds are the entries that tables take in turn. None sets a time that is taken at its word.
var kinds = []string{
	"", "", "cursorColumn: id", "publication: all", "cursorColumn: id, publication: all", "consistent: true", "sleepAfter: 10m",
}

func newWorld(ctx context.Context, t *testing.T, dice *rand.Rand, tables int, dearest time.Duration) *world {
	w := &world{ctx: ctx, tables: map[string]*table{}}
	settings := "tables:\n"
	for i := range tables {
		name := fmt.Sprintf("t%03d", i)
		settings += fmt.Sprintf("- {table: %s, %s}\n", name, kinds[i%len(kinds)])
		// Most tables are small.
		cost := time.Duration(float64(dearest) * math.Pow(dice.Float64(), 6))
		w.tables[name] = &table{name: name, cost: cost, stamped: dice.IntN(4) > 0}
	}
	path := filepath.Join(t.TempDir(), "tideline.yaml")
	require.NoError(t, os.WriteFile(path, []byte(settings), 0o600))
	c, err := config.Load(path, config.Overrides{Source: "postgres://localhost/shop"})
	require.NoError(t, err)
	var entries []catalog.Entry
	for _, own := range c.Tables {
		entries = append(entries, catalog.Entry{Name: own.DestTable, SourceID: "shop", Own: own, Definition: c.Complete(own)})
	}
	w.set = scheduler.NewSet(scheduler.Options{
		Log:       slog.New(slog.DiscardHandler),
		TimeOfDay: w.timeOfDay,
		NewWork:   func(u *scheduler.Unit) scheduler.Work { return &work{world: w, unit: u} },
	})
	w.set.Define(c, entries)
	w.running.Go(func() { w.set.Run(ctx, w) })
	w.running.Go(func() {
		for wait.Sleep(ctx, 10*time.Second) {
			w.set.Probe(ctx, "shop", w)
		}
	})
	return w
}
