package replica

import (
	"encoding/json"
	"fmt"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// formatVersion is the file's user_version. A change to the schema, or to the JSON and rows stored in it, that an
// older build would misread needs a new version and a migration.
const formatVersion = 3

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
}

// readVersion refuses a format that is newer than this build.
func readVersion(conn *sqlite.Conn) (int64, error) {
	version, err := conn.Int("PRAGMA user_version")
	if version > formatVersion {
		err = fmt.Errorf("its format version is %d, and this build reads up to %d; upgrade Tideline", version, formatVersion)
	}
	return version, err
}

// NeedsUpgrade reports whether the file at path is of an earlier format, so that opening it may take a while.
func NeedsUpgrade(path string) bool {
	conn, err := sqlite.Open(path, sqlite.ReadOnly)
	if err != nil {
		return false
	}
	defer conn.Close()
	version, _ := conn.Int("PRAGMA user_version") // Open reports what is wrong with the file.
	return 0 < version && version < formatVersion
}

// migrate brings a file of an earlier version, or an empty one, to formatVersion. That is one transaction, so a kill leaves the
// file as it was. The connection must have legacy_alter_table, and allow mappings.
func migrate(conn *sqlite.Conn) error {
	version, err := readVersion(conn)
	if err == nil {
		err = conn.Exec("CREATE TABLE IF NOT EXISTS _tideline_positions (source_id TEXT PRIMARY KEY, position TEXT NOT NULL)")
	}
	if err != nil || version == formatVersion {
		return err
	}
	return conn.Transaction("BEGIN IMMEDIATE", func() error {
		parse := parseTable
		if version < 2 {
			parse = fromFormatOne
			if err := conn.ExecAll(schema...); err != nil {
				return err
			}
		}
		if err := conn.Exec("CREATE TABLE IF NOT EXISTS _tideline_current (table_id INTEGER PRIMARY KEY, current_ts INTEGER NOT NULL)"); err != nil {
			return err
		}
		states, err := conn.Strings("SELECT state FROM _tideline_tables")
		if err != nil {
			return err
		}
		for _, state := range states {
			table, err := parse([]byte(state))
			if err == nil {
				err = toFormatThree(conn, &table)
			}
			if err == nil {
				err = save(conn, table)
			}
			if err != nil {
				return fmt.Errorf("upgrade table %q: %w", table.Name(), err)
			}
		}
		if err := acceptExclusions(conn); err != nil {
			return err
		}
		return conn.Exec(fmt.Sprint("PRAGMA user_version = ", formatVersion))
	})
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
		contents.Checked = contents.Declared
		contents.KeyConfigured = len(table.Definition.PrimaryKey) > 0
	}
	table.Target().From = old.Checkpoint.Basis
	// Without KeepOld, a rebuild has overwritten the only record of where the live rows came from.
	if old.Building.KeepOld {
		table.Live.From = old.Checkpoint.Basis
	}
	return table, nil
}
