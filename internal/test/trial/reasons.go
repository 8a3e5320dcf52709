package main

import (
	"errors"
	"fmt"
	"regexp"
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

// mayMoveAlone matches the reasons for which a table that the config has in the group may leave it for good.
var mayMoveAlone = regexp.MustCompile("only InnoDB|the others use the log|not in WAL mode|no second connection")

// aloneErr says what is untrue in whether a table with no error moves with the others.
func (w *world) aloneErr(t *table, r reading, s tableStatus) error {
	switch atInstant := slices.Contains(r.atInstant, t.dest()); {
	case atInstant != (s.AloneReason == ""):
		return fmt.Errorf("status gives the alone_reason %q, and the file's instant has the table: %t", s.AloneReason, atInstant)
	case w.grouped(t) && !atInstant && !mayMoveAlone.MatchString(s.AloneReason):
		return fmt.Errorf("the table stays out of its group, as %s", s.AloneReason)
	case !w.grouped(t) && atInstant:
		return errors.New("the table moves with its group, though the config has it move alone")
	}
	return nil
}
