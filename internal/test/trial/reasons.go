package main

import (
	"fmt"
	"slices"
	"time"
)

// keyFor has the reasons to run that only a key of the config can bring about.
var keyFor = map[string]string{
	"schedule":  "schedule",
	"reconcile": "reconcile",
	"woken":     "sleepAfter",
	"log":       "publication",
	"gap":       "publication",
}

// outlookErr says what is untrue in the next pass that status names for a table with no error.
func (w *world) outlookErr(t *table, s tableStatus) error {
	// A group runs for the keys of any member.
	unit := []*table{t}
	if w.grouped(t) {
		unit = w.tablesThat(w.grouped)
	}
	key, needsKey := keyFor[s.NextReason]
	hasKey := slices.ContainsFunc(unit, func(member *table) bool { return w.setting(member, key) != nil })
	switch {
	case needsKey && !hasKey:
		return fmt.Errorf("status gives the next pass the reason %q, though the config has no %s", s.NextReason, key)
	case s.NextReason == "retry":
		return fmt.Errorf("status shows no error, though the next pass is a %s", s.NextReason)
	case s.Phase == "idle" && s.NextRun != 0 && time.Since(time.UnixMilli(s.NextRun)) > leastPatience:
		return fmt.Errorf("the table is idle, though its pass was due at %v", time.UnixMilli(s.NextRun).Format(time.TimeOnly))
	}
	return nil
}
