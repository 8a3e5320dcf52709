package main

import (
	"os"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// sqliteActions follow SQLite's list of statements. left_out.go has the rest.
var sqliteActions = []action{
	{sql: "VACUUM", wide: true},
	{sql: "ANALYZE {t}"},
	{sql: "REINDEX {t}"},
	{sql: "PRAGMA wal_checkpoint(TRUNCATE)", wide: true},
	{sql: "PRAGMA user_version = {id}", wide: true},
	{sql: "ALTER TABLE {t} ADD COLUMN gen_{id} integer AS (v + 1)"},
	{sql: `CREATE INDEX {side} ON {t} (lower({tag})) WHERE v > 0
		...
		DROP INDEX {side}`},
	{sql: `CREATE TRIGGER {side} AFTER INSERT ON {t} BEGIN UPDATE {t} SET v = v + 1 WHERE n = NEW.n; END
		...
		DROP TRIGGER {side}`},
	{sql: `BEGIN
		CREATE TABLE {side} AS SELECT {columns} FROM {t}
		DROP TABLE {t}
		ALTER TABLE {side} RENAME TO {t}
		COMMIT`, needs: []need{alone, shaped(keyless)}},
	{sql: `ATTACH DATABASE '' AS {side}
		CREATE TABLE {side}.saved AS SELECT {columns} FROM {t}
		...
		DELETE FROM {t}
		INSERT INTO {t} ({columns}) SELECT * FROM {side}.saved
		DETACH DATABASE {side}`, needs: []need{alone}, backdates: sqliteFile},
	{name: "back up the file, and later restore it while nothing has it open", wide: true, backdates: sqliteFile, run: func(w *world, _ *table) {
		backup := w.source.name + w.newName(".backup")
		w.mustRun(nil, "VACUUM INTO '"+backup+"'")
		w.meanwhile(writer)
		w.tideline.stop(os.Kill)
		testbed.OpenFile(w, backup).Exec("PRAGMA journal_mode = WAL")
		w.onServer(func() { w.replaceFile(w.source.name, backup) })
		w.restart()
	}},
}
