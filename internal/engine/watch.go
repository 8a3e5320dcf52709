package engine

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// A table with no interval and no schedule is watched, if its source gives it a stamp. One look at the source fetches the
// stamps of all its tables, and only those whose stamp has changed since their last pass began make another.

const (
	// Looks are spaced out to take no more than this part of one connection's time.
	lookShare   = 0.01
	lookTimeout = 30 * time.Second
	// Each pass costs Temporal some work. So a busy table waits gapPerTable for each busy one, within these bounds.
	gapPerTable = 600 * time.Millisecond
	minGap      = 2 * time.Second
	maxGap      = config.DefaultInterval
	// signalLost is when a signal that has led to no pass is sent again.
	signalLost = 30 * time.Second
)

// sourceState is what this process knows of a source.
type sourceState struct {
	share share
	// rota and groupPulse are those of the source's consistent group.
	rota       rota
	groupPulse wait.Pulse
	log        logState
	// looking is set during a look, and guards nextLook.
	looking  atomic.Bool
	nextLook time.Time
}

func (e *Engine) sourceStateOf(name string) *sourceState {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.sources[name] == nil {
		e.sources[name] = &sourceState{}
	}
	return e.sources[name]
}

// watch is what the looks have shown of one table.
type watch struct {
	mu   sync.Mutex
	last watched
}

type watched struct {
	// stamp is the table's as its last pass began, at passBegan. It is zero while the table is not watched.
	stamp     source.Stamp
	passBegan time.Time
	// unchangedAt is when the last look began that found that stamp.
	unchangedAt time.Time
	signalledAt time.Time
}

func (w *watch) get() watched {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.last
}

// movedTo reports whether a pass that began at a stamp found it changed since the pass before.
func (w *watch) movedTo(stamp source.Stamp) bool {
	last := w.get().stamp
	return last.ID != "" && last != stamp
}

// restart follows each pass and each failure.
func (w *watch) restart(stamp source.Stamp, passBegan time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.last = watched{stamp: stamp, passBegan: passBegan, unchangedAt: w.last.unchangedAt}
}

// replace stores what a look has found, unless a pass has ended meanwhile.
func (w *watch) replace(before, after watched) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.last != before {
		return false
	}
	w.last = after
	return true
}

// watchedTable is a table as a look began.
type watchedTable struct {
	replica.Table
	watch  *watch
	before watched
	// member is set for a table of a consistent group.
	member bool
}

// Look names the watched tables of a source that need a pass now. It may be called as often as wanted: it asks the
// source only if a table is watched, and the last look is long enough ago.
func (e *Engine) Look(ctx context.Context, sourceName string) (due []string) {
	state := e.sourceStateOf(sourceName)
	if !state.looking.CompareAndSwap(false, true) {
		return nil
	}
	defer state.looking.Store(false)
	members := e.members(sourceName)
	if at := slices.IndexFunc(members, replica.Table.Active); at >= 0 && state.rota.orphaned(members) {
		due = append(due, members[at].Name())
	}
	return append(due, e.look(ctx, sourceName, state)...)
}

func (e *Engine) look(ctx context.Context, sourceName string, state *sourceState) []string {
	began := time.Now()
	if began.Before(state.nextLook) {
		return nil
	}
	tables := e.watchedTables(sourceName)
	if len(tables) == 0 {
		return nil
	}
	stamps, err := e.stamps(ctx, sourceName, tables)
	state.nextLook = began.Add(min(time.Duration(float64(time.Since(began))/lookShare), maxGap))

	var changed []watchedTable
	for _, table := range tables {
		if err != nil || stamps[table.before.stamp.ID] != table.before.stamp.Value {
			changed = append(changed, table)
			continue
		}
		after := table.before
		after.unchangedAt = began
		table.watch.replace(table.before, after)
	}
	gap := min(max(time.Duration(len(changed))*gapPerTable, minGap), maxGap)
	// With no answer, the tables are polled as if they had no stamps. Their own passes report what is wrong.
	if err != nil {
		gap = maxGap
	}
	return dueOf(changed, gap, &state.share)
}

// watchedTables leaves out those that are in a pass, or are to make none.
func (e *Engine) watchedTables(sourceName string) (tables []watchedTable) {
	for _, table := range e.Tables() {
		if table.SourceID != sourceName || table.Paused {
			continue
		}
		state := e.stateOf(table)
		// A pass restarts the watch before it is over, so it is asked about second.
		before := state.watch.get()
		_, sleeping := state.activity.outlook()
		if before.stamp.ID != "" && !sleeping && state.turn.heldFor() == 0 && !state.progress.inPass() {
			tables = append(tables, watchedTable{Table: table, watch: state.watch, before: before, member: e.isMember(table)})
		}
	}
	return tables
}

func (e *Engine) stamps(ctx context.Context, sourceName string, tables []watchedTable) (map[string]string, error) {
	link := e.setup.Load().links[sourceName]
	if link == nil {
		return nil, nil
	}
	stamper, hasStamps := link.Source.(source.Stamper)
	if !hasStamps {
		return nil, nil
	}
	ids := map[string]bool{}
	for _, table := range tables {
		ids[table.before.stamp.ID] = true
	}
	ctx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	return stamper.Stamps(ctx, slices.Sorted(maps.Keys(ids)))
}

// dueOf names the changed tables that have waited long enough, and notes that they are signalled.
func dueOf(changed []watchedTable, gap time.Duration, share *share) (due []string) {
	if len(changed) == 0 {
		return nil
	}
	now := time.Now()
	periodOf := share.periods(now)
	groupSignalled := false
	for _, table := range changed {
		// A poll is not charged to the share.
		wait := gap
		if table.member {
			wait = max(gap, periodOf(groupID))
		} else if !table.Definition.Followed() {
			wait = max(gap, periodOf(table.ID))
		}
		if now.Sub(table.before.passBegan) < wait || now.Sub(table.before.signalledAt) < signalLost {
			continue
		}
		after := table.before
		after.signalledAt = now
		if !table.watch.replace(table.before, after) || table.member && groupSignalled {
			continue
		}
		due = append(due, table.Name())
		groupSignalled = groupSignalled || table.member
	}
	return due
}
