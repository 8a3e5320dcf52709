package temporalserver

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/headers"
	"go.temporal.io/server/common/persistence/sql/sqlplugin/sqlite"
	"go.temporal.io/server/common/primitives/timestamp"
	schema "go.temporal.io/server/schema/sqlite"

	file "github.com/tideline-sync/tideline/internal/sqlite"
)

// retention is how long a closed run is kept. Tables continue as new for ever, so it sets the file's size.
const retention = time.Minute

// companions are the suffixes of the files that make up a SQLite database.
var companions = []string{"", "-wal", "-shm", "-journal"}

func sqlConfig(path string) *config.SQL {
	return &config.SQL{
		PluginName: sqlite.PluginName,
		// The plugin puts the name into a URI as it is.
		DatabaseName: strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23").Replace(path),
		// Commits that a power cut loses cost nothing, as the replica has the last word.
		ConnectAttributes: map[string]string{"mode": "rwc", "journal_mode": "wal", "synchronous": "normal", "busy_timeout": "5000"},
	}
}

// prepareFile makes sure that path is a sound file of this server version, and reports whether it is new.
func prepareFile(path string, log *slog.Logger) (fresh bool, err error) {
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
		return true, createFile(path)
	}
	if problem := checkFile(path); problem != nil {
		return true, replaceFile(path, problem, log)
	}
	return false, nil
}

func checkFile(path string) error {
	conn, err := file.Open(path, file.ReadWrite)
	if err != nil {
		return err
	}
	defer conn.Close()
	version, err := conn.Strings("SELECT version FROM _tideline_server")
	if err != nil {
		return err
	}
	if !slices.Equal(version, []string{headers.ServerVersion}) {
		return fmt.Errorf("it was written by Temporal %s, and this is %s", strings.Join(version, ", "), headers.ServerVersion)
	}
	verdict, err := conn.Strings("PRAGMA quick_check(1)")
	if err == nil && !slices.Equal(verdict, []string{"ok"}) {
		err = errors.New("it is damaged")
	}
	return err
}

func replaceFile(path string, reason error, log *slog.Logger) error {
	aside := path + ".old"
	log.Warn("setting Temporal's file aside; the workflows start again from the replica", "file", aside, "reason", reason)
	_ = removeFile(aside)
	for _, suffix := range companions {
		if err := os.Rename(path+suffix, aside+suffix); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	return createFile(path)
}

// createFile builds the file under another name, because setting up the schema is not atomic.
func createFile(path string) error {
	draft := path + ".new"
	_ = removeFile(draft)
	_ = removeFile(path)
	settings := sqlConfig(draft)
	settings.ConnectAttributes = map[string]string{"mode": "rwc", "journal_mode": "memory", "synchronous": "off"}
	namespace, err := schema.NewNamespaceConfig(clusterName, Namespace, false, nil)
	if err != nil {
		return err
	}
	namespace.Detail.Config.Retention = timestamp.DurationPtr(retention)
	if err = schema.SetupSchema(settings); err == nil {
		err = schema.CreateNamespaces(settings, namespace)
	}
	if err == nil {
		err = recordVersion(draft)
	}
	if err != nil {
		return fmt.Errorf("create %s: %w; check the data directory's permissions and free space", path, err)
	}
	return os.Rename(draft, path)
}

func recordVersion(path string) error {
	conn, err := file.Open(path, file.ReadWrite)
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.Exec("CREATE TABLE _tideline_server AS SELECT ? AS version", headers.ServerVersion)
}

func removeFile(path string) error {
	var failures []error
	for _, suffix := range companions {
		if err := os.Remove(path + suffix); !errors.Is(err, os.ErrNotExist) {
			failures = append(failures, err)
		}
	}
	return errors.Join(failures...)
}

// Erase deletes the file of a server that is stopped, and any that was set aside. The workflows start again from the replica.
func Erase(path string) error { return errors.Join(removeFile(path), removeFile(path+".old")) }
