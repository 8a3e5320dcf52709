package scheduler_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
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

// world stands in for all that surrounds a Scheduler: the source, its log, the engine and Temporal.
type world struct {
	scheduler *scheduler.Scheduler
	t         *testing.T
	ctx       context.Context
	tables    map[string]*table
	// running counts the goroutines.
	running sync.WaitGroup
	// clockAhead is how far the time of day is ahead of the steady clock. While it is below mostAhead, no timer fires.
	clockAhead, mostAhead atomic.Int64

	// mu guards what follows, and every table. It is never held while the scheduler is called.
	mu sync.Mutex
	// unasked is the source's time that passes have taken which nobody asked for.
	unasked time.Duration
	// unreachable makes signals fail.
	unreachable bool
	// leftUnread counts the members that rounds were shown without reading.
	leftUnread int
}

type table struct {
	name string
	// cost is the time that a pass takes. Without probed, no probe sees the table.
	cost           time.Duration
	probed, logged bool
	// failure, if set, comes at the end of each pass.
	failure *scheduler.Failure

	// version counts the writes at the source, and copied those that readers see.
	version, copied int
	hasCopy         bool
	recheck         plan.Recheck
	log             plan.Log
	notify          func()

	// signal is nil while the table has no workflow.
	signal chan struct{}
	asked  bool
}

func (w *world) locked(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

// probeDelay is how long a commit may stay unheard of.
const probeDelay = 3 * time.Second

func (w *world) Probe(_ context.Context, ids []string) (source.News, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	news := source.News{Values: make(map[string]string, len(ids)), Heard: time.Now().Add(-probeDelay), Delay: probeDelay}
	for _, id := range ids {
		news.Values[id] = strconv.Itoa(w.tables[id].version)
	}
	return news, nil
}

func (w *world) write(t *table) {
	w.changeLog(t, func() {
		t.version++
		t.log.Pending = !t.log.Subscribed.IsZero()
	})
}

func (w *world) breakLog(t *table) { w.changeLog(t, func() { t.log = plan.Log{Gap: t.logged} }) }

func (w *world) changeLog(t *table, change func()) {
	w.locked(change)
	t.notify()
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

// mixed are the entries that tables take in turn. None sets a time that is taken at its word.
var mixed = []string{
	"", "", "cursorColumn: id", "publication: all, consistent: false", "cursorColumn: id, publication: all", "consistent: false", "sleepAfter: 10m",
}

func newWorld(ctx context.Context, t *testing.T, dice *rand.Rand, kinds []string, tables int, costliest time.Duration) *world {
	w := &world{t: t, ctx: ctx, tables: map[string]*table{}}
	settings := "tables:\n"
	for i := range tables {
		name := fmt.Sprintf("t%03d", i)
		settings += fmt.Sprintf("- {table: %s, %s}\n", name, kinds[i%len(kinds)])
		// Most tables are small.
		cost := time.Duration(float64(costliest) * math.Pow(dice.Float64(), 6))
		w.tables[name] = &table{name: name, cost: cost, probed: dice.IntN(4) > 0}
	}
	path := filepath.Join(t.TempDir(), "tideline.yaml")
	require.NoError(t, os.WriteFile(path, []byte(settings), 0o600))
	c, err := config.Load(path, config.Overrides{Source: "postgres://localhost/shop"})
	require.NoError(t, err)
	var entries []catalog.Entry
	for _, own := range c.Tables {
		entries = append(entries, catalog.Entry{Name: own.DestTable, SourceID: "shop", Own: own, Definition: c.Complete(own), Alone: c.AloneReason(own)})
	}
	w.scheduler = scheduler.New(scheduler.Options{
		Log:       slog.New(slog.DiscardHandler),
		TimeOfDay: w.timeOfDay,
		NewWork:   func() scheduler.Work { return &work{world: w} },
	})
	w.scheduler.Define(c, entries)
	w.running.Go(func() { w.scheduler.Run(ctx, w) })
	w.running.Go(func() {
		for wait.Sleep(ctx, 10*time.Second) {
			w.scheduler.Probe(ctx, "shop", w)
		}
	})
	return w
}
