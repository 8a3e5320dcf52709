package main

import (
	"slices"
)

// longTransaction commits after others have taken higher cursor values.
const longTransaction = `BEGIN
	{insert}
	{update}
	...
	COMMIT`

func named(w *world, t *table) bool { return !w.discovered(t) }

// ownerActions are what the owner of any source does.
var ownerActions = []action{
	{sql: longTransaction, allows: inserts},
	{sql: `BEGIN
		{insert}
		{delete}
		...
		ROLLBACK`, allows: inserts},
	{sql: `BEGIN
		DELETE FROM {t}
		{insert many}
		COMMIT`},
	{sql: "DELETE FROM {t}", rare: true},

	{sql: "ALTER TABLE {t} ADD COLUMN {new column} {new type}"},
	{sql: "ALTER TABLE {t} ADD COLUMN int_{id} integer DEFAULT 7"},
	{sql: "ALTER TABLE {t} DROP COLUMN {column}"},
	{sql: "ALTER TABLE {t} DROP COLUMN {gen column}"},
	{sql: `ALTER TABLE {t} DROP COLUMN {column}
		ALTER TABLE {t} ADD COLUMN {column} {type}`, backdates: mysql | sqliteFile},
	{sql: "ALTER TABLE {t} RENAME COLUMN {column} TO {renamed}", on: anyKind &^ mySQL57},
	{sql: "ALTER TABLE {t} RENAME COLUMN {tag} TO tag_{id}", on: anyKind &^ mySQL57, needs: []need{alone, unlisted}},
	{sql: "ALTER TABLE {t} RENAME COLUMN {first key} TO key_{id}", on: anyKind &^ mySQL57, needs: []need{alone, unlisted}},
	{sql: `ALTER TABLE {t} ADD COLUMN tag_{id} varchar(30)
		UPDATE {t} SET tag_{id} = {tag}, rev = {now}
		ALTER TABLE {t} DROP COLUMN {tag}`, needs: []need{alone, unlisted}},
	{sql: `ALTER TABLE {t} RENAME TO {side}
		...
		ALTER TABLE {side} RENAME TO {t}`, needs: []need{alone}, allows: nothing},
	{sql: `ALTER TABLE {t} RENAME COLUMN rev TO away
		...
		ALTER TABLE {t} RENAME COLUMN away TO rev`, on: anyKind &^ mySQL57, needs: []need{alone}, allows: nothing},
	{sql: "CREATE INDEX {side} ON {t} (v, n)"},
	{sql: "CREATE UNIQUE INDEX {side} ON {t} (n, part)", needs: []need{keyed}},
	{sql: `DROP VIEW {t}
		CREATE VIEW {t} AS {query}`, ofView: true, needs: []need{shaped(view)}, backdates: anyKind},

	{name: "drop the key for good, and double some rows", on: servers, run: func(w *world, t *table) {
		drop := "ALTER TABLE {t} DROP CONSTRAINT {t}_pkey"
		if w.source.kind.in(mysql) {
			drop = "ALTER TABLE {t} DROP PRIMARY KEY"
		}
		if w.script(action{}, t, w.blanksFor(t).fill(drop+"\n"+doubleRows)) == nil {
			t.shape = keyless
		}
	}, needs: []need{alone, shaped(primaryKey, compositeKey), func(_ *world, t *table) bool { return !t.followed() }}},
	{name: "rename the table at the source, and then in the config", run: followRename, needs: []need{alone, named, unpartitioned}},
	{name: "make a table", run: func(w *world, _ *table) {
		t := w.drawTable(300)
		// A server that is left alone looks for new tables each minute, unless its tables may sleep.
		if w.discovered(t) && w.settings["sleepAfter"] == nil && w.dice.percent(15) {
			w.allowAMinute()
		} else {
			w.reload()
		}
	}, wide: true},
	{name: "drop the table", run: func(w *world, t *table) {
		w.mu.Lock()
		w.tables = slices.DeleteFunc(slices.Clone(w.tables), func(other *table) bool { return other == t })
		t.family.tables = nil
		w.mu.Unlock()
		w.mustRun(t, "DROP TABLE "+t.name)
		if !w.discovered(t) {
			w.reload()
			w.tideline.call("DELETE "+t.route(""), "")
		}
	}, needs: []need{alone, nothingElseOpen, func(w *world, t *table) bool { return len(w.tables) > 2 && !w.downstream.reads(t) }}},
}
