package replica

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ReadSettings returns the settings on record in a replica's file. A missing file has none.
func ReadSettings(path string) (config.Settings, error) {
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
		return config.Settings{}, nil
	}
	conn, err := sqlite.Open(path, sqlite.ReadOnly)
	if err != nil {
		return config.Settings{}, fmt.Errorf("open %s: %w; check the directory's permissions", path, err)
	}
	defer conn.Close()
	settings, err := readSettings(conn)
	return settings, explain(err)
}

func readSettings(conn *sqlite.Conn) (settings config.Settings, err error) {
	if found, err := exists(conn, "_tideline_settings"); !found {
		return settings, err
	}
	texts, err := conn.Strings("SELECT settings FROM _tideline_settings WHERE id = 1")
	if err != nil || len(texts) == 0 {
		return settings, err
	}
	if err := json.Unmarshal([]byte(texts[0]), &settings); err != nil {
		return settings, fmt.Errorf("_tideline_settings is damaged: %w; run Tideline with its config file, which replaces it", err)
	}
	return settings, nil
}

// SaveSettings puts settings on record, in place of any others. It writes nothing if they are there already.
func (r *Replica) SaveSettings(ctx context.Context, settings config.Settings) error {
	text, err := json.Marshal(settings)
	if err != nil {
		return err
	}
	if recorded, err := ReadSettings(r.path); err == nil {
		if old, _ := json.Marshal(recorded); string(old) == string(text) {
			return nil
		}
	}
	return r.write(ctx, func(conn *sqlite.Conn) error {
		if err := conn.Exec("CREATE TABLE IF NOT EXISTS _tideline_settings (id INTEGER PRIMARY KEY, settings TEXT NOT NULL)"); err != nil {
			return err
		}
		return conn.Exec("REPLACE INTO _tideline_settings VALUES (1, ?)", string(text))
	}, func() {})
}

// validatedRow of _tideline_settings lists the rules that have been checked against the sources.
const validatedRow = 2

// ReadValidated returns what SaveValidated has put on record in a replica's file.
func ReadValidated(path string) []string {
	conn, err := sqlite.Open(path, sqlite.ReadOnly)
	if err != nil {
		return nil
	}
	defer conn.Close()
	return readValidated(conn)
}

func readValidated(conn *sqlite.Conn) []string {
	// With no record, every rule counts as new, and is tried again.
	rules, _ := conn.Strings("SELECT value FROM _tideline_settings, json_each(settings) WHERE _tideline_settings.id = ?", int64(validatedRow))
	return rules
}

// SaveValidated follows a SaveSettings.
func (r *Replica) SaveValidated(ctx context.Context, rules []string) error {
	return r.write(ctx, func(conn *sqlite.Conn) error { return saveValidated(conn, rules) }, func() {})
}

func saveValidated(conn *sqlite.Conn, rules []string) error {
	text, _ := json.Marshal(append([]string{}, rules...)) // Strings always encode.
	return conn.Exec("REPLACE INTO _tideline_settings VALUES (?, ?)", int64(validatedRow), string(text))
}
