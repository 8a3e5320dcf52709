package scheduler_test

import (
	"slices"
	"strconv"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
)

// work plays the engine's part for one table.
type work struct {
	*world
	*table
}

func (w *work) Reset(entry catalog.Entry, notify func()) {
	w.table = w.tables[entry.Name]
	w.notify, w.logged = notify, entry.Definition.Publication != ""
}

func (w *work) Log() plan.Log {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log
}

func (*work) Abandon(scheduler.Failed) {}
func (*work) Staged() int              { return 0 }

func tableOf(m scheduler.Member) *table { return m.Work.(*work).table }

func (w *world) pull(t *table) scheduler.Answer {
	var asked bool
	w.locked(func() { asked, t.asked = t.asked, false })
	call := w.scheduler.Enter(t.name)
	defer call.Leave()
	call.CheckIn(asked)
	for task := call.Begin(); task.Action != scheduler.Nothing; task = call.Begin() {
		switch a := task.Attempt; {
		case task.Action == scheduler.ApplyLog:
			w.apply(task)
			return call.Answer()
		case task.Action == scheduler.AdvanceRound:
			w.advance(a)
		case a.IsGroup:
			time.Sleep(time.Millisecond)
			a.Moved(task.Member)
		default:
			w.pass(a, task.Member)
		}
		if task.Attempt.Ended() {
			break
		}
	}
	return call.Answer()
}

func (w *world) apply(task scheduler.Task) {
	w.locked(func() {
		for _, m := range task.Attempt.Members {
			t := tableOf(m)
			t.log.Pending, t.copied = false, t.version
		}
	})
	task.Attempt.CaughtUp(task.Step.At)
	time.Sleep(20 * time.Millisecond)
}

// snapshot returns a copy of the table as it is now, once it has subscribed.
func (w *world) snapshot(a *scheduler.Attempt, t *table) (then table) {
	w.locked(func() {
		if t.logged && t.log.Subscribed.IsZero() {
			t.log = plan.Log{Subscribed: a.Began}
		}
		then = *t
	})
	return then
}

func (w *world) scan(a *scheduler.Attempt, took time.Duration) source.Usage {
	time.Sleep(took + time.Millisecond)
	if !slices.Contains([]plan.Reason{plan.Start, plan.Asked, plan.Fresh, plan.Woken, plan.Clock, plan.Joined}, a.Reason) {
		w.locked(func() { w.unasked += took })
	}
	return source.Usage{Time: took}
}

func (t table) token() source.ChangeToken {
	if !t.probed {
		return source.ChangeToken{}
	}
	return source.ChangeToken{ID: t.name, Value: strconv.Itoa(t.version)}
}

// pass is a table's own. A poll takes no time, unless a recheck is due.
func (w *world) pass(a *scheduler.Attempt, m scheduler.Member) {
	t := tableOf(m)
	then := w.snapshot(a, t)
	a.Whole = true
	found := scheduler.Findings{Token: then.token(), Cost: source.Usage{Time: t.cost}}
	took := t.cost
	if m.Definition.Followed() {
		found.Cost.Time, found.Checks.Recheck = 0, then.recheck
		if a.Checks(m, found.Checks).Recheck {
			found.Checks.Recheck = plan.Recheck{Began: time.Now().Add(time.Microsecond), Cost: source.Usage{Time: took}}
		} else {
			took = 0
		}
	}
	usage := w.scan(a, took)
	if then.failure != nil {
		_ = a.Fail(then.failure.Cause, then.failure.Permanent, usage)
		return
	}
	held := m.Alone == ""
	w.locked(func() {
		t.hasCopy, t.recheck = true, found.Checks.Recheck
		if !held {
			t.copied = then.version
		}
	})
	a.Finish(found, held)
}

// round is the state of a group's attempt, once it has a snapshot.
type round struct {
	at    time.Time
	parts []scheduler.Part
	then  []table
	usage source.Usage
}

func (w *world) advance(a *scheduler.Attempt) {
	r, compared := a.State.(*round)
	if !compared {
		w.compare(a)
		return
	}
	found := map[string]scheduler.Findings{}
	var changed []scheduler.Member
	for i, m := range a.Members {
		switch part := r.parts[i]; {
		case part.Role != scheduler.Unread:
			found[m.Name] = scheduler.Findings{Token: r.then[i].token(), Cost: source.Usage{Time: r.then[i].cost}}
		case time.Since(r.at) < probeDelay-time.Millisecond:
			a.ResumeAt(r.at.Add(probeDelay), r.usage)
			return
		case w.snapshot(a, tableOf(m)).token() != part.Token:
			changed = append(changed, m)
		}
	}
	if len(changed) > 0 {
		a.Miss(changed, r.usage)
		return
	}
	for i, m := range a.Members {
		if !a.Has(m) || a.Ended() {
			continue
		}
		w.locked(func() {
			if r.parts[i].Role == scheduler.Unread {
				w.leftUnread++
				assert.Equal(w.t, r.then[i].version, tableOf(m).copied, "%s was left unread, and is not of the round's instant", m.Name)
			}
			tableOf(m).copied = r.then[i].version
		})
	}
	a.Show(found, r.usage, false)
}

func (w *world) compare(a *scheduler.Attempt) {
	r := &round{at: time.Now()}
	var faults []scheduler.Fault
	var ids []string
	for _, m := range a.Members {
		then := w.snapshot(a, tableOf(m))
		r.then, ids = append(r.then, then), append(ids, m.Name)
		if a.Has(m) && !then.hasCopy {
			faults = append(faults, scheduler.Fault{Member: m, Cause: assert.AnError})
		} else if a.Has(m) && then.failure != nil {
			faults = append(faults, scheduler.Fault{Member: m, Cause: then.failure.Cause, Permanent: then.failure.Permanent})
		}
	}
	if len(faults) > 0 {
		a.Exclude(faults, false, source.Usage{})
		return
	}
	news, _ := w.Probe(w.ctx, ids)
	r.parts = a.Assign(news)
	var took time.Duration
	var differing []scheduler.Member
	for i, m := range a.Members {
		if role := r.parts[i].Role; role == scheduler.Compared || role == scheduler.Quiet {
			took += r.then[i].cost
			if r.then[i].copied != r.then[i].version {
				differing = append(differing, m)
			}
		}
	}
	r.usage = w.scan(a, took)
	a.State = r
	a.Move(differing)
}
