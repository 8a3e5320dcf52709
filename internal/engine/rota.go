package engine

import (
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// rota says which member's workflow runs a group's next round. The one that ran the last keeps the group's timer.
// Any other runs a round when it is signalled, and stands by when its own timer fires. No pull ever waits for another:
// one that comes during a round has that round's runner make one more.
type rota struct {
	mu sync.Mutex
	// runner is the member that is in a round, or 0. Temporal can leave it with more than one attempt.
	runner   int64
	attempts int
	// again is set when someone needs a round that begins after the one under way.
	again bool
	// keeper ran the last round, which had these members.
	keeper  int64
	members []int64
	// timers holds when each member's workflow is due by its own timer.
	timers map[int64]time.Time
	last   *round
}

// atOnce is the wait before a round that is wanted already.
var atOnce = Schedule{Interval: time.Millisecond}

// enter reports whether a member's pull is to run a round. If so, it must call leave.
func (r *rota) enter(table int64, members []replica.Table, wanted bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	due := r.timers[table]
	delete(r.timers, table)
	byTimer := !due.IsZero() && !time.Now().Before(due)
	ids := idsOf(members)
	switch {
	case byTimer && !wanted && table != r.keeper && slices.Equal(ids, r.members):
		return false
	case r.runner != 0 && r.runner != table:
		r.again = true
		return false
	}
	r.runner = table
	r.attempts++
	r.again = false
	r.keeper = table
	r.members = ids
	return true
}

func (r *rota) leave(table int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.runner != table {
		return
	}
	r.attempts--
	if r.attempts == 0 {
		r.runner = 0
	}
}

// standBy sets the timer of a member that runs no round.
func (r *rota) standBy(table int64, interval time.Duration) Schedule {
	r.mu.Lock()
	defer r.mu.Unlock()
	next := Schedule{Interval: interval}
	r.setTimer(table, next)
	return next
}

// finish ends a round that was read, and returns its runner's wait.
func (r *rota) finish(table int64, finished *round, next Schedule) Schedule {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.last = finished
	return r.handOver(table, next)
}

// end is finish for a round that has failed, or a spell of the log.
func (r *rota) end(table int64, next Schedule) Schedule {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.handOver(table, next)
}

func (r *rota) forgetTimer(table int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.timers, table)
}

func (r *rota) currentKeeper() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.keeper
}

func (r *rota) lastRound() *round {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.last
}

// orphaned reports that a round is needed and no workflow may be about to run it, as after its keeper was removed.
func (r *rota) orphaned(members []replica.Table) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	keeperPaused := slices.ContainsFunc(members, func(t replica.Table) bool { return t.ID == r.keeper && t.Paused })
	return r.runner == 0 && r.keeper != 0 && (r.again || keeperPaused || !slices.Equal(idsOf(members), r.members))
}

// The methods below need r.mu.

// handOver frees the rota in the same step that reads again, so that no request falls between the two.
func (r *rota) handOver(table int64, next Schedule) Schedule {
	if r.runner == table {
		r.runner = 0
		r.attempts = 0
	}
	if r.again && r.runner == 0 {
		next = atOnce
	}
	r.setTimer(table, next)
	return next
}

func (r *rota) setTimer(table int64, next Schedule) {
	if r.timers == nil {
		r.timers = map[int64]time.Time{}
	}
	r.timers[table] = next.After(time.Now())
}

// bystanderInterval is how often a member's workflow looks at its position while others run the rounds.
// Only a followed table has a cursor to show.
func (e *Engine) bystanderInterval(table replica.Table) time.Duration {
	if table.Definition.Followed() {
		return config.DefaultInterval
	}
	return longestWait
}

// planNextRound gives a group the timing of its most demanding member. An interval or a schedule is taken at its word.
// With none, the group is watched if every member can be, and keeps to its share of the source.
func (e *Engine) planNextRound(r *round) Schedule {
	if s := e.served(r.members[0].Table, r.instant); s != nil {
		return e.planAfterPass(s, e.scheduleWatchedGroup(r), time.Time{})
	}
	now := time.Now()
	pacer := slices.MinFunc(r.members, func(a, b *member) int {
		return e.schedule(a.Table).After(now).Compare(e.schedule(b.Table).After(now))
	})
	watchable := !slices.ContainsFunc(r.members, func(m *member) bool { return hasTiming(m.definition) || m.described.Stamp.ID == "" })
	next := e.schedule(pacer.Table)
	switch {
	case watchable:
		next = e.scheduleWatchedGroup(r)
	case !hasTiming(pacer.definition):
		next.Interval = max(next.Interval, e.charge(r.asTable(), r.busy, next.Interval+r.busy)-r.busy)
	}
	tables := make([]replica.Table, len(r.members))
	for i, m := range r.members {
		tables[i] = m.Table
		stamp := source.Stamp{}
		if watchable {
			stamp = m.described.Stamp
		}
		m.state.watch.restart(stamp, r.instant)
	}
	return e.sleepIfUnread(tables, next, watchable)
}

func (e *Engine) scheduleWatchedGroup(r *round) Schedule {
	timer := longestWait
	changed := false
	for _, m := range r.members {
		for _, every := range []time.Duration{m.definition.Recheck.Or(config.DefaultRecheck), m.definition.Reconcile.Or(0)} {
			if every > 0 {
				timer = min(timer, every)
			}
		}
		changed = changed || m.state.watch.movedTo(m.described.Stamp)
	}
	return e.timerWithinShare(r.asTable(), pull.Result{Busy: r.busy}, timer, changed)
}

// groupID stands for a whole group in its source's share. No table has it.
const groupID = 0

func (r *round) asTable() replica.Table {
	return replica.Table{ID: groupID, SourceID: r.members[0].SourceID}
}
