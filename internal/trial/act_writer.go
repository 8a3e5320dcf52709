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
	{name: "one transaction on several tables", run: func(w *world, t *table) {
		others := w.tablesThat(func(other *table) bool { return !other.isView() && other.family.allows <= writes })
		other := oneOf(w.dice, others...)
		s := w.takeSession()
		defer w.returnSession(s)
		both := []*table{t, other}
		for i, sql := range []string{"BEGIN", "{update}", "{insert}", "{insert}", "{update}", "COMMIT"} {
			if w.statement(s, both, w.blanksFor(both[i%2]).fill(sql)) != nil {
				return
			}
		}
	}},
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
	if w.source.kind.in(mysql) {
		_ = w.script(action{}, t, w.blanksFor(t).fill(afterHiddenCommit()))
	}
}
