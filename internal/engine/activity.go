package engine

import (
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
)

// activity knows when a table was last read or asked for, and when it runs next. A table with sleepAfter makes no
// passes while nobody reads it.
type activity struct {
	mu sync.Mutex
	// wanted is the latest time from which someone needs a pass.
	wanted  time.Time
	nextRun time.Time

	lastRead time.Time
	sleeping bool
	// wokenAt is when a read last ended the table's sleep. wakeUpDue is set until its workflow is told.
	wokenAt   time.Time
	wakeUpDue bool
	// nudgedAt is when the table was last signalled to make a pass for the log.
	nudgedAt time.Time
}

func newActivity() *activity { return &activity{lastRead: time.Now()} }

// Want notes that someone waits for a pass that begins after the given time.
func (e *Engine) Want(table replica.Table, since time.Time) {
	a := e.stateOf(table).activity
	a.mu.Lock()
	defer a.mu.Unlock()
	a.wanted = since
}

// NoteRead records that someone reads a table. It returns the time from which a pass must begin before the table
// is fit to read, which is zero unless the table has slept and not yet caught up.
func (e *Engine) NoteRead(name string) time.Time {
	table, err := e.Find(name)
	if err != nil || table.Paused {
		return time.Time{}
	}
	state := e.stateOf(table)
	wokenAt := state.activity.noteRead()
	if wokenAt.IsZero() || !state.progress.snapshot().Fresh.Before(wokenAt) {
		return time.Time{}
	}
	return wokenAt
}

// TakeWakeUp reports, once for each waking, that the table's workflow must be signalled.
func (e *Engine) TakeWakeUp(table replica.Table) bool {
	a := e.stateOf(table).activity
	a.mu.Lock()
	defer a.mu.Unlock()
	due := a.wakeUpDue
	a.wakeUpDue = false
	return due
}

func (a *activity) noteRead() (wokenAt time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lastRead = time.Now()
	if a.sleeping {
		a.sleeping = false
		a.wokenAt = a.lastRead
		a.wakeUpDue = true
	}
	return a.wokenAt
}

// notePull ends any sleep.
func (a *activity) notePull() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.sleeping = false
	a.nudgedAt = time.Time{}
}

// takeNudge reports whether the table may be signalled, and notes that it is.
func (a *activity) takeNudge() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.nudgedAt) < nudgeLost {
		return false
	}
	a.nudgedAt = time.Now()
	return true
}

// wantedSince is the latest time from which someone needs a pass.
func (a *activity) wantedSince() time.Time {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.wanted
}

// plan records what follows a pass.
func (a *activity) plan(next Schedule, sleepAfter time.Duration) (asleep bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	// A read may have come since the caller looked.
	next.Sleep = next.Sleep && time.Since(a.lastRead) >= sleepAfter
	a.sleeping = next.Sleep
	a.nextRun = next.After(time.Now())
	return next.Sleep
}

// planRetry records when a table that has failed is tried again. The zero time is soon.
func (a *activity) planRetry(at time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.nextRun = at
}

func (a *activity) unreadFor() time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	return time.Since(a.lastRead)
}

func (a *activity) outlook() (nextRun time.Time, sleeping bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.nextRun, a.sleeping
}

// restSource closes a source's connections once none of its tables is awake.
func (e *Engine) restSource(table replica.Table) {
	for _, other := range e.Tables() {
		_, sleeping := e.stateOf(other).activity.outlook()
		if other.SourceID == table.SourceID && other.Active() && !sleeping {
			return
		}
	}
	if link, _, err := e.Resolve(table.Definition); err == nil {
		link.CloseIdle()
	}
}
