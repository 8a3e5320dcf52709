package main

import (
	"cmp"
	"slices"
	"time"
)

// action is one thing that somebody does. Most are only SQL: a statement on each line, with the placeholders of
// statement.go. A line "..." lets other actions happen before the next. If the source refuses a statement before that
// line, the action ends there.
type action struct {
	sql string
	// name and run take the place of sql.
	name string
	run  func(*world, *table)

	// on is the kinds of source that the action is for, or 0 for all.
	on kind
	// needs is what its table must be like.
	needs  []need
	ofView bool
	// takes is what the action does to the table's family, and allows is what others may do to that at "...".
	takes, allows access
	// backdates is the kinds of source on which only a comparison is promised to find what the action changes.
	backdates kind
	// wide says that the action can change any table, and so waits until no other is under way.
	wide bool
	rare bool

	actor actor
	// general says that the action concerns no one table.
	general bool
}

const meanwhileMark = "..."

// actor is one who acts, or a set of them.
type actor int

const (
	writer actor = 1 << iota
	owner
	operator
	network
	everyone = writer | owner | operator | network
)

// access is what may be done to a family. Each level includes the next.
type access int

const (
	anything access = iota
	writes
	inserts
	nothing
)

type need func(*world, *table) bool

func shaped(shapes ...shape) need {
	return func(_ *world, t *table) bool { return slices.Contains(shapes, t.shape) }
}

var (
	unpartitioned = shaped(primaryKey, compositeKey, uniqueIndex, keyless)
	keyed         = shaped(primaryKey, compositeKey, uniqueIndex, partitioned)
)

func keyOf(types ...string) need {
	return func(_ *world, t *table) bool { return slices.Contains(types, t.key.name) }
}

// alone holds for a table that no foreign key or view is tied to.
func alone(_ *world, t *table) bool { return len(t.family.tables) == 1 }

// unlisted holds for a table whose config does not name its key and its tag.
func unlisted(_ *world, t *table) bool { return t.terms["columns"] == nil }

func logged(w *world, _ *table) bool { return w.settings["publication"] != nil }

func everyAction() (all []action) {
	add := func(by actor, on kind, lists ...[]action) {
		for _, a := range slices.Concat(lists...) {
			a.actor = by
			a.on = cmp.Or(a.on, on)
			if by == writer {
				a.takes = cmp.Or(a.takes, writes)
			}
			all = append(all, a)
		}
	}
	add(writer, anyKind, writerActions)
	add(owner, anyKind, ownerActions, serverActions)
	add(owner, postgres, postgresActions)
	add(owner, mysql, mysqlActions)
	add(owner, sqliteFile, sqliteActions)
	add(operator, anyKind, commandActions, workflowActions, configActions, general(processActions))
	add(network, servers, general(linkActions))
	return all
}

func general(actions []action) []action {
	actions = slices.Clone(actions)
	for i := range actions {
		actions[i].general = true
	}
	return actions
}

// drawActions leaves a different part out of each run, so that the others meet more often. Some runs have hardly an
// operator, since many of its actions would mend what the trial is to find.
func (w *world) drawActions() {
	w.turns = slices.Concat(
		slices.Repeat([]actor{writer}, 20),
		slices.Repeat([]actor{owner}, 16),
		slices.Repeat([]actor{operator}, oneOf(w.dice, 1, 1, 4, 10)),
		slices.Repeat([]actor{network}, oneOf(w.dice, 0, 1)),
	)
	for _, a := range everyAction() {
		chance := 60
		switch {
		case a.rare:
			chance = 10
		case a.wide:
			chance = 30
		case a.actor == writer:
			chance = 85
		}
		if w.source.kind.in(a.on) && w.dice.percent(chance) {
			w.actions = append(w.actions, a)
		}
	}
}

// take takes actions by some of the actors who may act at present.
func (w *world) take(count int, by actor) {
	defer func(before actor) { w.actors = before }(w.actors)
	w.actors &= by
	for range count {
		w.takeOne()
		w.sleep(w.dice.upTo(oneOf[time.Duration](w.dice, 1, 1, 1, 1, 30, 30, 200, 800) * time.Millisecond))
		w.stopIfOver()
	}
}

// meanwhile takes a few actions in the middle of another.
func (w *world) meanwhile(by actor) {
	w.depth++
	defer func() { w.depth-- }()
	if w.depth > 1 {
		by &= writer
	}
	w.take(w.dice.between(1, 4), by)
	w.sleep(w.dice.upTo(oneOf[time.Duration](w.dice, 1, 100, 500, 3000) * time.Millisecond))
	// Only what outlasts the slack of lag_seconds can show that to be wrong.
	if w.dice.percent(2) {
		w.sleep(20 * time.Second)
	}
}

// holding is meanwhile, with a table's family kept from what would clash with the action that is under way.
func (w *world) holding(t *table, allows access, by actor) {
	defer func(before access) { t.family.allows = before }(t.family.allows)
	t.family.allows = max(t.family.allows, allows, writes)
	w.meanwhile(by)
}

func (w *world) takeOne() {
	for range 50 {
		// Most faults need several actions on one table.
		if !slices.Contains(w.tables, w.focus) || w.dice.percent(25) {
			w.focus = oneOf(w.dice, w.tables...)
		}
		by := w.actors & oneOf(w.dice, w.turns...)
		// What an owner does can hide a write that Tideline has not seen yet.
		if by == owner {
			w.tryOne(w.actors & writer)
		}
		if w.tryOne(by) {
			return
		}
	}
}

// tryOne reports whether an actor has found something to do to the table in focus.
func (w *world) tryOne(by actor) bool {
	fitting := slices.DeleteFunc(slices.Clone(w.actions), func(a action) bool { return a.actor != by || !w.fits(a, w.focus) })
	if by != writer {
		w.mu.Lock()
		w.calmSince = time.Time{}
		w.mu.Unlock()
	}
	if len(fitting) == 0 || !w.perform(oneOf(w.dice, fitting...), w.focus) {
		return false
	}
	w.taken++
	return true
}

func (w *world) fits(a action, t *table) bool {
	switch {
	case a.wide && w.depth > 0:
		return false
	case a.general:
		return true
	case a.takes < t.family.allows:
		return false
	case a.actor != operator && !a.wide && a.ofView != t.isView():
		return false
	case w.source.kind.in(a.backdates) && slices.ContainsFunc(w.reach(a.subjects(t)...), func(t *table) bool { return !w.compared(t) }):
		return false
	}
	return !slices.ContainsFunc(a.needs, func(n need) bool { return !n(w, t) })
}

// subjects is the table that an action is done to, or none if it is wide.
func (a action) subjects(t *table) []*table {
	if a.wide {
		return nil
	}
	return []*table{t}
}

// perform returns false if the table has nothing for one of the action's placeholders.
func (w *world) perform(a action, t *table) bool {
	b := w.blanksFor(t)
	sql := b.fill(a.sql)
	if b.lacking {
		return false
	}
	if w.source.kind.in(a.backdates) {
		w.doubt(slices.DeleteFunc(w.reach(a.subjects(t)...), func(t *table) bool { return !t.followed() })...)
	}
	if a.run == nil {
		_ = w.script(a, t, sql)
		return true
	}
	if a.wide || a.general {
		w.journal.note(nil, a.name)
	} else {
		w.journal.note(t, a.name+", on "+t.name)
	}
	a.run(w, t)
	return true
}
