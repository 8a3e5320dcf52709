package main

import (
	"fmt"
	"strings"
	"time"
)

// journal is all that a run has done, as a script for the source. What is no SQL stands in comments.
type journal struct {
	entries []entry
	// equalAt is how many entries there were when the replica was last found equal.
	equalAt int
	// settingUp is the table that is being made, if any.
	settingUp *table
}

type entry struct {
	text string
	// family is nil for what concerns every table.
	family *family
	setUp  bool
}

func (j *journal) beginSetUp(t *table) { j.settingUp = t }
func (j *journal) endSetUp()           { j.settingUp = nil }

func (j *journal) markEqual() {
	j.note(nil, "the replica equals the source")
	j.equalAt = len(j.entries)
}

func (j *journal) add(t *table, text string) {
	e := entry{text: text, setUp: j.settingUp != nil}
	if t != nil {
		e.family = t.family
	}
	j.entries = append(j.entries, e)
}

func (j *journal) note(t *table, text string) {
	j.add(t, fmt.Sprintf("-- %s: %s", time.Now().Format("15:04:05.000"), text))
}

func (j *journal) statement(t *table, sql string, step int, err error) {
	if err != nil {
		j.note(t, fmt.Sprintf("refused (%v): %s", err, sql))
		return
	}
	j.add(t, fmt.Sprintf("%s; -- %s, step %d", sql, time.Now().Format("15:04:05.000"), step))
}

func (j *journal) whole() string { return script(j.entries) }

// leadingTo returns how a table was made, and what has concerned it since it was last found equal.
// With no table, it returns the last few entries.
func (j *journal) leadingTo(t *table) string {
	if t == nil {
		return script(j.entries[max(len(j.entries)-15, 0):])
	}
	var chosen []entry
	for i, e := range j.entries {
		if e.family == t.family && e.setUp || i >= j.equalAt-1 && (e.family == t.family || e.family == nil) {
			chosen = append(chosen, e)
		}
	}
	return script(chosen)
}

func script(entries []entry) string {
	var lines []string
	for _, e := range entries {
		lines = append(lines, e.text)
	}
	return strings.Join(lines, "\n") + "\n"
}
