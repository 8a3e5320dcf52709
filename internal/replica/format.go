package replica

import (
	"encoding/json"
	"fmt"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// formatVersion is the file's user_version. A change to the schema, or to the JSON and rows stored in it, that an
// older build would misread needs a new version and a migration.
const formatVersion = 2

// schema makes what an empty file, or one of format 1, lacks.
var schema = []string{
	`CREATE TABLE IF NOT EXISTS _tideline_tables (
		id INTEGER PRIMARY KEY, table_name TEXT NOT NULL UNIQUE COLLATE NOCASE, replicated INTEGER NOT NULL,
		source_id TEXT NOT NULL, cursor_column TEXT, cursor_value TEXT, last_run_ts INTEGER,
		last_rows_pulled INTEGER NOT NULL, last_error TEXT, state TEXT NOT NULL)`,
	`CREATE TABLE IF NOT EXISTS _tideline_ranges (
		table_id INTEGER NOT NULL, low BLOB NOT NULL, high BLOB NOT NULL, rows INTEGER NOT NULL, digest INTEGER,
		keys BLOB NOT NULL, UNIQUE (table_id, low))`,
	`ALTER TABLE _tideline_ranges ADD COLUMN hashes BLOB`,
	`CREATE TABLE IF NOT EXISTS _tideline_touched (
		table_id INTEGER NOT NULL, key BLOB NOT NULL, PRIMARY KEY (table_id, key)) WITHOUT ROWID`,
	`CREATE TABLE IF NOT EXISTS _tideline_deferred (
		id INTEGER PRIMARY KEY, table_id INTEGER NOT NULL, kind INTEGER NOT NULL, vanished BLOB NOT NULL, rows BLOB NOT NULL)`,
	`CREATE TABLE _tideline_instants (source_id TEXT PRIMARY KEY, instant_ts INTEGER NOT NULL, tables TEXT NOT NULL)`,
	`DROP VIEW IF EXISTS tmp_replication_state`,
	// drizzle-kit pull gives up on a view whose SELECT has a line break.
	`CREATE VIEW tmp_replication_state AS SELECT source_id, table_name, cursor_column, cursor_value, last_run_ts, ` +
		`last_rows_pulled, last_error FROM _tideline_tables WHERE replicated`,
	fmt.Sprintf("PRAGMA user_version = %d", formatVersion),
}

// migrate brings a file of an earlier version, or an empty one, to formatVersion.
func migrate(conn *sqlite.Conn) error {
	if err := conn.ExecAll(schema...); err != nil {
		return err
	}
	states, err := conn.Strings("SELECT state FROM _tideline_tables")
	if err != nil {
		return err
	}
	for _, state := range states {
		table, err := fromFormatOne([]byte(state))
		if err != nil {
			return err
		}
		if err := save(conn, table); err != nil {
			return err
		}
	}
	return nil
}

// fromFormatOne fills in what format 1 held only in the checkpoint and the definition.
func fromFormatOne(state []byte) (Table, error) {
	table, err := parseTable(state)
	if err != nil || table.Live == nil {
		return table, err
	}
	var old struct {
		Checkpoint struct{ Basis Provenance }
		Building   struct{ KeepOld bool }
	}
	_ = json.Unmarshal(state, &old) // The next pull reports a damaged checkpoint.
	for _, contents := range []*Contents{table.Live, table.Target()} {
		contents.Keeps = table.Definition.Followed() || table.Cursor != nil
		contents.Declared = contents.definitionHash()
		contents.Surveyed = contents.Declared
		contents.KeyConfigured = len(table.Definition.PrimaryKey) > 0
	}
	table.Target().From = old.Checkpoint.Basis
	// Without KeepOld, a rebuild has overwritten the only record of where the live rows came from.
	if old.Building.KeepOld {
		table.Live.From = old.Checkpoint.Basis
	}
	return table, nil
}
