package main

import (
	"slices"
	"strconv"
	"time"
)

// change runs something that may change tables at the source, and records their new states. No judge runs in between,
// so each finds in the histories whatever the replica can have had when it was read.
func (w *world) change(tables []*table, commitsOften bool, do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	began := time.Now()
	do()
	w.step += 2
	for _, t := range tables {
		now := w.readSource(t)
		if len(t.history) > 0 && now.equal(t.history.last().contents) {
			continue
		}
		if commitsOften {
			t.history = append(t.history, state{contents: t.history.last().contents, step: w.step - 1, by: began, blurred: true})
		}
		t.history = append(t.history, state{contents: now, step: w.step, by: time.Now()})
		t.release(now)
	}
}

// readSource returns what the replica should hold of a table.
func (w *world) readSource(t *table) contents {
	all, err := w.witness.read("SELECT * FROM " + t.name)
	if err != nil {
		t.unreadable = err
		var before contents
		if len(t.history) > 0 {
			before = t.history.last().contents
		}
		before.absent = true
		return before
	}
	t.columns = all.columns
	t.numbers = nil
	number := slices.Index(all.columns, "n")
	shut := slices.Index(all.columns, "shut")
	copied := grid{columns: slices.DeleteFunc(slices.Clone(all.columns), func(name string) bool { return !w.copies(t, name) })}
	outside := map[string]bool{}
	for _, cells := range all.rows {
		n, _ := strconv.Atoi(cells[number])
		t.numbers = append(t.numbers, n)
		if (t.filtered() || w.guard == bySubset) && cells[shut] != "0" {
			outside[tagIn(cells)] = true
			continue
		}
		var stored []string
		for i, name := range all.columns {
			switch {
			case !w.copies(t, name):
			case name == "secret" && w.guard == byMask:
				stored = append(stored, "'"+maskedPrefix+cells[number]+"'")
			default:
				stored = append(stored, all.families[name].boundBy(w.setting(t, "reader"), cells[i]))
			}
		}
		copied.rows = append(copied.rows, stored)
	}
	slices.Sort(t.numbers)
	now := contentsOf(copied)
	for tag := range outside {
		now.tags[tag] = true
		t.left[tag] = true
	}
	return now
}

// release forgets what is owed of the rows that a mirror may delete: those that the source has while the table is, or
// may still be, mirrored.
func (t *table) release(source contents) {
	if t.keeps() && !t.redefinedNow {
		return
	}
	for tag := range source.tags {
		delete(t.owed, tag)
	}
}

func (t *table) judged() bool { return !t.judgedFrom.IsZero() }

// doubt suspends what is claimed of tables until the end of the act, when they must be equal all the same.
func (w *world) doubt(tables ...*table) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, t := range tables {
		t.judgedFrom = time.Time{}
	}
}

// forgive is doubt, for an order that destroys kept rows.
func (w *world) forgive(tables ...*table) {
	w.doubt(tables...)
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, t := range tables {
		clear(t.owed)
	}
}

// redefine gives a table other terms, under which its history starts afresh.
func (w *world) redefine(t *table, next terms) {
	w.change([]*table{t}, false, func() {
		t.terms = next
		t.history = nil
		t.redefined = true
		t.redefinedNow = true
		t.judgedFrom = time.Time{}
		if next["reconcile"] != nil {
			clear(t.owed)
		}
	})
}

// foundEqual ends what has been in doubt of a table.
func (t *table) foundEqual() {
	if !t.judged() {
		t.judgedFrom = time.Now()
	}
	t.redefinedNow = false
	for tag := range t.left {
		delete(t.owed, tag)
	}
	// Those that are back within the where are owed again from now on.
	for row := range t.history.last().rows {
		delete(t.left, row.Value().tag)
	}
}

// add begins the history of a table that the source has just got.
func (w *world) add(t *table) {
	w.change([]*table{t}, false, func() {
		w.tables = append(w.tables, t)
		t.family.tables = append(t.family.tables, t)
	})
}
