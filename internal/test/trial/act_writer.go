package main

import "time"

const doubleRows = "INSERT INTO {t} ({columns}) SELECT {columns} FROM {t} WHERE {some}"

// writerActions are what an application does.
var writerActions = []action{
	{sql: "{insert}", takes: inserts},
	{sql: "{insert}", takes: inserts},
	{sql: "{insert many}", takes: inserts, needs: []need{func(_ *world, t *table) bool { return len(t.numbers) < 3000 }}},
	{sql: "{update}"},
	{sql: "{update}"},
	{sql: "{delete}"},
	{sql: "{delete}"},
	{sql: "{move}"},
	{sql: "UPDATE {t} SET {column} = {value}, rev = {now} WHERE {some}"},
	{sql: "UPDATE {t} SET shut = 1 - shut, rev = {now} WHERE {some}"},
	{sql: "UPDATE {t} SET v = v WHERE {some}"},
	{sql: "UPDATE {t} SET v = v + 1 WHERE {some}", backdates: anyKind},
	{sql: doubleRows, needs: []need{shaped(keyless)}},
	{sql: "{insert} ON CONFLICT DO NOTHING", on: postgres},
	{sql: "INSERT INTO {t} ({columns}) SELECT {columns} FROM {t} WHERE {some} ON CONFLICT ({key}) DO UPDATE SET v = {t}.v + 1, rev = {now}",
		on: postgres | sqliteFile, needs: []need{keyed}},
	{sql: "REPLACE INTO {t} ({columns}) SELECT {columns} FROM {t} WHERE {some}", on: mysql | sqliteFile, needs: []need{keyed}},
	{sql: "MERGE INTO {t} USING (SELECT 3 AS m) s ON n % 9 = m WHEN MATCHED AND v > 1 THEN DELETE WHEN MATCHED THEN UPDATE SET v = v + 1, rev = {now}",
		on: postgres15 | postgres18},
	{sql: `BEGIN
		{insert}
		{update}
		{delete}
		COMMIT`},
	{sql: `BEGIN
		{delete}
		{insert}
		ROLLBACK`},
	{sql: `BEGIN
		{update}
		SAVEPOINT s
		{delete}
		ROLLBACK TO SAVEPOINT s
		{insert}
		RELEASE SAVEPOINT s
		COMMIT`},
	{sql: `BEGIN
		SET LOCAL synchronous_commit = off
		{update}
		COMMIT`, on: postgres},
	{name: "commit a row after a later one", on: servers, run: commitLate, needs: []need{func(_ *world, t *table) bool { return t.followed() }}},
	{name: "one transaction on several tables", run: writeWithAnother},
}

func writable(t *table) bool { return !t.isView() && t.family.allows <= writes }

func writeWithAnother(w *world, t *table) {
	s := w.takeSession()
	defer w.returnSession(s)
	both := []*table{t, oneOf(w.dice, w.tablesThat(writable)...)}
	for i, sql := range []string{"BEGIN", "{update}", "{insert}", "{insert}", "{update}", "COMMIT"} {
		if w.statement(s, both, w.blanksFor(both[i%2]).fill(sql)) != nil {
			return
		}
	}
}

// traffic is a busy application, and nobody else. Its commits fall in the midst of passes while no table is in doubt,
// and no later action mends what they leave wrong.
func (w *world) traffic() {
	busy := w.tablesThat(writable)
	for range 100 {
		writeWithAnother(w, oneOf(w.dice, busy...))
		w.taken++
		w.sleep(w.dice.upTo(200 * time.Millisecond))
		w.stopIfOver()
	}
}

// commitLate leaves a poll the time to see the later row alone.
func commitLate(w *world, t *table) {
	late := &session{source: w.source}
	defer late.close()
	on := []*table{t}
	if w.statement(late, on, "BEGIN") != nil || w.statement(late, on, w.insert(t, t.name, 1)) != nil {
		return
	}
	w.cursor++
	_ = w.script(action{}, t, w.insert(t, t.name, 2))
	w.sleep(w.dice.upTo(5 * time.Second))
	_ = w.statement(late, on, "COMMIT")
}
