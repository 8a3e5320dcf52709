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
	isBatchJob       = regexp.MustCompile(`^(DO|CALL) `)
)

// script runs an action's SQL in one session. It returns the first refusal.
func (w *world) script(a action, t *table, sql string) (refusal error) {
	s := w.takeSession()
	defer w.returnSession(s)
	var on []*table
	if t != nil {
		on = a.subjects(t)
	}
	underWay := false
	for line := range strings.Lines(sql) {
		switch line = strings.TrimSpace(line); line {
		case "":
		case meanwhileMark:
			underWay = true
			w.during(a, t, s)
		default:
			err := w.statement(s, on, line)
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

// statement runs one that changes some tables and their families, or else any.
func (w *world) statement(s *session, on []*table, sql string) (err error) {
	execute := func() {
		began := time.Now()
		err = s.exec(sql)
		w.judgeHoldUp(sql, began)
	}
	if opensTransaction.MatchString(sql) || s.inTransaction && !endsTransaction.MatchString(sql) {
		execute()
		s.inTransaction = err == nil
	} else {
		w.change(w.reach(on...), isBatchJob.MatchString(sql), execute)
		s.inTransaction = false
	}
	w.journal.statement(on, sql, w.step, err)
	return err
}

// reach returns the families of some tables, or else all tables.
func (w *world) reach(tables ...*table) []*table {
	return w.tablesThat(func(other *table) bool {
		return tables == nil || slices.ContainsFunc(tables, func(t *table) bool { return t.family == other.family })
	})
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

func (w *world) returnSession(s *session) { w.sessions = append(w.sessions, s) }

func (w *world) closeSessions() {
	w.witness.close()
	for _, s := range w.sessions {
		s.close()
	}
}
