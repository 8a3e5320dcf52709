package main

import (
	"fmt"
	"slices"
	"time"
)

// claim is Tideline's word that a table has every change from before some time.
type claim struct {
	// by is what has said so.
	by    string
	dest  string
	since time.Time
	// hinted says that the claim may rest on a probe or the log, which gives it some slack.
	hinted bool
	// unlessPaused says that the claim leaves out a table that is paused.
	unlessPaused bool
}

// judgeClaims holds claims against a reading that began after they were made, at or after the time asked.
func (w *world) judgeClaims(claims []claim, asked time.Time, r reading) {
	w.mu.Lock()
	defer w.mu.Unlock()
	judged := w.judgedAt(asked)
	for _, c := range claims {
		for _, t := range judged {
			if t.dest() != c.dest || c.unlessPaused && t.pausedUntil.After(asked) {
				continue
			}
			since := c.since
			if c.hinted {
				since = since.Add(-w.slack(t))
			}
			if err := t.history.since(since).covers(r.of(t), t.followed()); err != nil {
				w.found(t, "%s claims more than holds: %v", c.by, err)
			}
		}
	}
}

// judgedAt returns the tables that have been judged without a break since a time.
func (w *world) judgedAt(moment time.Time) []*table {
	return w.tablesThat(func(t *table) bool { return t.judged() && t.judgedFrom.Before(moment) })
}

// judgeKept demands every row that a followed table has once had. Readings must come in the order that they were made.
func (w *world) judgeKept(r reading) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, t := range w.tables {
		has := r.of(t).tags
		var lost []string
		for tag := range t.owed {
			if !has[tag] && !r.aside[t.dest()][tag] && !t.left[tag] {
				lost = append(lost, tag)
			}
		}
		if err := listed(lost); err != nil {
			w.found(t, "kept rows are neither there nor set aside: %v", err)
		}
		if t.keeps() && t.judged() && t.judgedFrom.Before(r.began) {
			for tag := range has {
				t.owed[tag] = true
			}
		}
	}
}

// judgeKeptValues is for a replica that equals the source, and for the tables whose whole history is known.
func (w *world) judgeKeptValues() {
	r, err := readReplica(w.tideline.replicaPath())
	if err != nil {
		w.fail(nil, "a reader cannot read the replica: %v", err)
	}
	for _, t := range w.tablesThat(func(t *table) bool { return t.keeps() && !t.redefined }) {
		if err := t.history.accountsFor(r.of(t)); err != nil {
			w.fail(t, "kept rows have values that the source never had: %v", err)
		}
	}
}

// mustFit holds for a table that a reading must show as of the group's instant. A member may fall behind, if the file says
// so, but not while only writers have acted since the replica was last equal. The log and a file's journal give further
// reasons to move alone, which a writer can bring to light.
func (w *world) mustFit(t *table, r reading, ready bool) bool {
	calm := !w.calmSince.IsZero() && r.began.After(w.calmSince) && !logged(w, nil) && w.source.kind != sqliteFile
	return slices.Contains(r.atInstant, t.dest()) || w.strict(t) && ready || w.grouped(t) && !t.alone && calm
}

// judgeGroup demands that the members are as they were after one step, and no earlier one than the given.
// It returns the earliest step that fits. ready says that the first copies are done.
func (w *world) judgeGroup(r reading, notBefore int, ready bool) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	members := slices.DeleteFunc(w.judgedAt(r.began), func(t *table) bool { return !w.mustFit(t, r, ready) })
	if len(members) > 1 {
		w.instants++
	}
	steps := []int{0, notBefore}
	for _, t := range members {
		for _, s := range t.history {
			steps = append(steps, s.step)
		}
	}
	slices.Sort(steps)
	steps = slices.Compact(steps)
	fits := memberFits(r)
	allFit := func(step int) bool {
		return !slices.ContainsFunc(members, func(t *table) bool { return fits(t, step) != nil })
	}
	later := slices.Index(steps, notBefore)
	if at := slices.IndexFunc(steps[later:], allFit); at >= 0 {
		return steps[later+at]
	}
	if at := slices.IndexFunc(steps[:later], allFit); at >= 0 {
		w.found(nil, "the group has gone back from step %d to step %d", notBefore, steps[at])
		return notBefore
	}
	// The step that most members fit is probably the one that the group was meant to show.
	var misfits []*table
	var nearest int
	for _, step := range steps[later:] {
		wrong := slices.DeleteFunc(slices.Clone(members), func(t *table) bool { return fits(t, step) == nil })
		if misfits == nil || len(wrong) <= len(misfits) {
			misfits = wrong
			nearest = step
		}
	}
	w.found(misfits[0], "the group shows a state that the source never had. %d of %d members fit step %d, but this one has %v",
		len(members)-len(misfits), len(members), nearest, fits(misfits[0], nearest))
	return notBefore
}

// memberFits returns a function that says why a member is not as it was after a step. It remembers its answers.
func memberFits(r reading) func(*table, int) error {
	type question struct {
		t  *table
		at int
	}
	answers := map[question]error{}
	return func(t *table, step int) error {
		q := question{t, t.history.at(step)}
		// A group may go on without a member that the source has not.
		if _, asked := answers[q]; !asked && !t.history[q.at].absent {
			answers[q] = t.history.around(q.at).covers(r.of(t), t.followed())
		}
		return answers[q]
	}
}

// watch judges the replica until the run ends.
func (w *world) watch() {
	var groupStep int
	ready := false
	for w.ctx.Err() == nil {
		asked := time.Now()
		claims := w.tideline.lagClaims()
		claims = append(claims, w.readyClaims(claims)...)
		wasReady := ready
		ready = ready || w.tideline.succeeds("GET /readyz")
		w.fileInPlace.Lock()
		r, err := readReplica(w.tideline.replicaPath())
		if err == nil && !wasReady {
			claims = append(claims, r.wholeClaims()...)
		}
		if err == nil {
			w.judgeClaims(claims, asked, r)
			w.judgeKept(r)
			groupStep = w.judgeGroup(r, groupStep, ready)
		}
		w.fileInPlace.Unlock()
		if err != nil && ready {
			w.found(nil, "a reader cannot read the replica: %v", err)
		}
		w.sleep(max(100*time.Millisecond, min(10*time.Since(asked), 3*time.Second)))
	}
}

// wholeClaims are those that the file makes by having a table at all, while the first copies are under way.
func (r reading) wholeClaims() (claims []claim) {
	for dest := range r.tables {
		claims = append(claims, claim{by: "a table's name in the file", dest: dest})
	}
	return claims
}

// readyClaims covers the tables that status lists both before, in lags, and after. One that the source has lost is stopped.
func (w *world) readyClaims(lags []claim) (claims []claim) {
	const maxLag = 5 * time.Second
	request := fmt.Sprint("GET /readyz?maxLag=", maxLag)
	asked := time.Now()
	// It leaves out a table that sleeps, which may be awake again before anyone can ask.
	if w.settings["sleepAfter"] != nil || !w.tideline.succeeds(request) {
		return nil
	}
	for _, s := range w.tideline.status() {
		if slices.ContainsFunc(lags, func(lag claim) bool { return lag.dest == s.Name }) {
			claims = append(claims, claim{by: request, dest: s.Name, since: asked.Add(-maxLag), hinted: true, unlessPaused: true})
		}
	}
	return claims
}
