package main

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

var (
	opensTransaction = regexp.MustCompile(`^(BEGIN|START TRANSACTION|XA START|LOCK TABLES)`)
	endsTransaction  = regexp.MustCompile(`^(COMMIT|ROLLBACK( PREPARED .*)?$|XA COMMIT|UNLOCK TABLES)`)
	commitsOften     = regexp.MustCompile(`^(DO|CALL) `)
)

// script runs an action's SQL in one session. It returns the first refusal.
func (w *world) script(a action, t *table, sql string) (refusal error) {
	s := w.takeSession()
	defer w.returnSession(s)
	var reach []*table
	if t != nil {
		reach = w.reach(a, t)
	}
	underWay := false
	for line := range strings.Lines(sql) {
		switch line = strings.TrimSpace(line); line {
		case "":
		case meanwhileMark:
			underWay = true
			w.during(a, t, s)
		default:
			err := w.statement(s, a, t, reach, line)
			if refusal == nil {
				refusal = err
			}
			if err != nil && !underWay {
				return err
			}
		}
	}
	return refusal
}

func (w *world) during(a action, t *table, s *session) {
	switch {
	case w.source.kind == sqliteFile && s.inTransaction:
		// There is one writer at a time.
		w.holding(t, nothing, operator)
	case a.wide:
		w.meanwhile(writer)
	default:
		w.journal.note(t, "other sessions go on")
		w.holding(t, a.allows, everyone)
		w.journal.note(t, "back in the session that began before")
	}
}

func (w *world) statement(s *session, a action, t *table, reach []*table, sql string) (err error) {
	execute := func() {
		began := time.Now()
		err = s.exec(sql)
		w.judgeHoldUp(t, sql, began)
	}
	if opensTransaction.MatchString(sql) || s.inTransaction && !endsTransaction.MatchString(sql) {
		execute()
		s.inTransaction = err == nil
	} else {
		w.change(reach, commitsOften.MatchString(sql), execute)
		s.inTransaction = false
	}
	if a.wide {
		t = nil
	}
	w.journal.statement(t, sql, w.step, err)
	return err
}

// mustRun is for SQL that the run cannot do without.
func (w *world) mustRun(t *table, sql string) {
	if err := w.script(action{}, t, sql); err != nil {
		w.fail(t, "the source refuses the trial's own SQL: %v", err)
	}
}

func (w *world) takeSession() *session {
	if len(w.sessions) == 0 {
		return &session{source: w.source}
	}
	s := w.sessions[0]
	w.sessions = slices.Delete(w.sessions, 0, 1)
	return s
}

func (w *world) returnSession(s *session) {
	if w.source.kind == postgres12 && knownIdleSessionHidesWrites {
		s.close()
	}
	w.sessions = append(w.sessions, s)
}

func (w *world) closeSessions() {
	w.witness.close()
	for _, s := range w.sessions {
		s.close()
	}
}
