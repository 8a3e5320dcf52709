package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const leastPatience = time.Minute

// patience is how long the replica may stand still. It is no measure of speed. It grows with what each table may
// have to wait for: its turn at a slow link, its share of the source, and what an action has asked to be allowed for.
func (w *world) patience() time.Duration {
	roundTrips := 10 + w.queuedRoundTrips()
	if w.source.kind.in(mysql) {
		// A query outside UTC takes one more round trip there, which a budget of a tenth of the time turns into ten.
		roundTrips += 10
	}
	if w.settings["consistent"] != false {
		roundTrips = 100
	}
	each := 200*time.Millisecond + time.Duration(roundTrips)*w.link.delay()
	return leastPatience + time.Duration(len(w.tables))*each + w.allowance
}

// queuedRoundTrips is how long each table's pass keeps the others waiting.
func (w *world) queuedRoundTrips() int { return 40 / w.connections() }

// copyPatience is for a copy, which does not wait for its share. Tables take turns query by query, so none may show a
// row until all nearly do.
func (w *world) copyPatience() time.Duration {
	return leastPatience + time.Duration(len(w.tables)*w.queuedRoundTrips())*w.link.delay() + w.allowance
}

// settle waits until the replica equals the source. It asks for no sync.
func (w *world) settle() {
	w.journal.note(nil, "the writers stop")
	w.commands.Wait()
	for _, t := range w.tables {
		if t.history.last().absent {
			w.fail(t, "the trial has left the table unreadable: %v", t.unreadable)
		}
		if t.terms["schedule"] != nil {
			w.allowAMinute()
		}
	}
	began := time.Now()
	// Slow is no fault here. Standing still is, and so is moving for ever.
	lastMove := began
	var before string
	var statuses map[string]tableStatus
	for {
		w.sleep(min(max(300*time.Millisecond, time.Since(began)/10), 2*time.Second))
		w.stopIfOver()
		statuses = w.tideline.status()
		behind, err := w.behind(statuses)
		if err == nil {
			break
		}
		shown, copied := rowCounts(statuses)
		if now := fmt.Sprint(len(behind), shown, copied); now != before {
			before = now
			lastMove = time.Now()
		}
		var t *table
		patience := w.patience()
		if len(behind) > 0 {
			t = behind[0]
		}
		if t != nil && statuses[t.dest()].Phase == "copying" && w.settings["consistent"] == false {
			patience = w.copyPatience()
		}
		if time.Since(lastMove) > patience || time.Since(began) > 4*w.patience() {
			w.fail(t, "%v after the writers stopped, %v", time.Since(began).Round(time.Second), err)
		}
	}
	w.longestSettle = max(w.longestSettle, time.Since(began))
	w.allowance = 0
	w.journal.markEqual()
	w.judgeKeptValues()
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, t := range w.tables {
		t.foundEqual()
		t.alone = statuses[t.dest()].AloneReason != ""
	}
	w.calmSince = time.Now()
}

func (w *world) allowAMinute() { w.allowance = time.Minute }

func rowCounts(statuses map[string]tableStatus) (shown, copied int) {
	for _, s := range statuses {
		shown += s.Rows
		copied += s.Progress.Rows
	}
	return shown, copied
}

// behind returns the tables that do not equal the source, and what is wrong with the first.
func (w *world) behind(statuses map[string]tableStatus) (tables []*table, first error) {
	if statuses == nil {
		return nil, errors.New("status does not answer")
	}
	for _, t := range w.tables {
		// Only a query wakes a table, or has a source that rests searched for one.
		if s, shown := statuses[t.dest()]; s.Phase == "sleeping" || !shown {
			w.call("POST /query", testbed.SQL("SELECT count(*) FROM "+sqlite.Quote(t.dest())))
		}
	}
	r, err := readReplica(w.tideline.replicaPath())
	if err != nil {
		return nil, err
	}
	for _, t := range w.tables {
		s := statuses[t.dest()]
		if err := cmp.Or(t.behind(r, s), w.outlookErr(t, s), w.aloneErr(t, r, s)); err != nil {
			tables = append(tables, t)
			first = cmp.Or(first, err)
		}
	}
	if first != nil {
		return tables, first
	}
	if tables, err := w.subscriber.behind(r); err != nil {
		return tables, err
	}
	return w.downstream.behind(r)
}

func (t *table) behind(r reading, s tableStatus) error {
	wrong := history{t.history.last()}.covers(r.of(t), t.keeps())
	switch {
	case s.Name == "":
		return errors.New("status does not list the table")
	case s.Error != nil:
		return fmt.Errorf("the table still fails: %s", *s.Error)
	case s.Phase == "copying" || s.Phase == "paused" || !s.Ready || r.of(t).absent:
		return fmt.Errorf("the table stands still in the phase %s, with no error", s.Phase)
	case s.Lag == nil:
		return errors.New("status has no lag")
	case (s.Mode == "followed") != t.followed():
		return fmt.Errorf("the table is still %s", s.Mode)
	case wrong != nil:
		return fmt.Errorf("the rows are wrong, with no error: %w", wrong)
	case s.Rows != r.of(t).count():
		return fmt.Errorf("status counts %d rows, and the table has %d", s.Rows, r.of(t).count())
	}
	return nil
}
