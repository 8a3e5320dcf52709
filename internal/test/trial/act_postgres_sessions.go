package main

import (
	"context"
	"time"
)

// cutDetachShort leaves a partition pending, as its detach times out behind a report.
func cutDetachShort(w *world, t *table) {
	b := w.blanksFor(t)
	detach := b.fill("ALTER TABLE {t} DETACH PARTITION side_{t}_p{part}")
	report := &session{source: w.source}
	defer report.close()
	_ = report.exec(b.fill("BEGIN; SELECT count(*) FROM {t}"))
	impatient := &session{source: w.source}
	defer impatient.close()
	_ = impatient.exec("SET statement_timeout = '500ms'")
	_ = w.statement(impatient, []*table{t}, detach+" CONCURRENTLY")
	report.close()
	w.holding(t, nothing, writer)
	_ = w.script(action{}, t, detach+" FINALIZE\n"+b.fill("ALTER TABLE {t} ATTACH PARTITION side_{t}_p{part} FOR VALUES IN ({part})"))
}

// runRestlessJob commits one write, and then goes on for longer than the slack of lag_seconds, with no report of it.
func runRestlessJob(w *world, t *table) {
	b := w.blanksFor(t)
	sql := b.fill(`DO $job$ BEGIN {update}; COMMIT; SET application_name = '{side}';
		FOR i IN 1..100 LOOP COMMIT; PERFORM pg_sleep(0.25); END LOOP; END $job$`)
	hasCommitted := b.fill("SELECT 1 FROM pg_stat_activity WHERE application_name = '{side}'")
	running, ended := context.WithCancel(w.ctx)
	w.change(w.reach(t), false, func() {
		go func() {
			defer ended()
			job := &session{source: w.source}
			defer job.close()
			_ = job.exec(sql)
		}()
		for ; running.Err() == nil; time.Sleep(10 * time.Millisecond) {
			if found, err := w.witness.read(hasCommitted); err != nil || len(found.rows) > 0 {
				return
			}
		}
	})
	w.journal.statement([]*table{t}, sql, w.step, nil)
	<-running.Done()
}
