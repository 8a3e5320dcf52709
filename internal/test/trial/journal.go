package main

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// journal is all that a run has done, as a script for the source. What is no SQL stands in comments.
type journal struct {
	entries []entry
	// equalAt is how many entries there were when the replica was last found equal.
	equalAt int
	// settingUp is set while a table is made.
	settingUp bool
}

type entry struct {
	text string
	// tables is nil for what concerns all.
	tables []*table
	setUp  bool
}

func (j *journal) markEqual() {
	j.note(nil, "the replica equals the source")
	j.equalAt = len(j.entries)
}

func (j *journal) add(tables []*table, text string) {
	j.entries = append(j.entries, entry{text: text, tables: tables, setUp: j.settingUp})
}

func (j *journal) note(t *table, text string) {
	var tables []*table
	if t != nil {
		tables = append(tables, t)
	}
	j.add(tables, fmt.Sprintf("-- %s: %s", clock(), text))
}

func (j *journal) statement(tables []*table, sql string, step int, err error) {
	if err != nil {
		j.add(tables, fmt.Sprintf("-- %s: refused (%v): %s", clock(), err, sql))
		return
	}
	j.add(tables, fmt.Sprintf("%s; -- %s, step %d", sql, clock(), step))
}

const clockFormat = "15:04:05.000"

func clock() string { return time.Now().Format(clockFormat) }

func (j *journal) whole() string { return textOf(j.entries) }

// leadingTo returns how a table was made, and what has concerned it since it was last found equal.
// With no table, it returns the last few entries.
func (j *journal) leadingTo(t *table) string {
	if t == nil {
		return textOf(j.entries[max(len(j.entries)-15, 0):])
	}
	var chosen []entry
	for i, e := range j.entries {
		related := slices.ContainsFunc(e.tables, func(other *table) bool { return other.family == t.family })
		if e.setUp && related || !e.setUp && i >= j.equalAt-1 && (related || e.tables == nil) {
			chosen = append(chosen, e)
		}
	}
	return textOf(chosen)
}

func textOf(entries []entry) string {
	var lines []string
	for _, e := range entries {
		lines = append(lines, e.text)
	}
	return strings.Join(lines, "\n") + "\n"
}
