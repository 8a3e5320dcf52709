package sqlitedb

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
)

// application runs SQL in a process of its own, whose locks are not ours.
func application(t *testing.T, path, sql string) {
	output, err := exec.Command("sqlite3", path, sql).CombinedOutput()
	require.NoError(t, err, "%s", output)
}

func fileAtRest(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "a?b %41.db")
	application(t, path, `PRAGMA journal_mode = WAL; CREATE TABLE log (v, pad);
		INSERT INTO log SELECT 'old', zeroblob(1000) FROM generate_series(1, 3000)`)
	return path
}

// countAsGuest counts the rows by their v, and calls atFirstRow in mid-read.
func countAsGuest(t *testing.T, path string, atFirstRow func()) (map[string]int, error) {
	counts := map[string]int{}
	err := readAsGuest(t.Context(), path, "SELECT v, pad FROM log", func(r row.Row) error {
		if len(counts) == 0 {
			atFirstRow()
		}
		counts[r.Values()[0].String()]++
		return nil
	})
	return counts, err
}

func TestAGuestCreatesNoFile(t *testing.T) {
	path := fileAtRest(t)
	alone := func() {
		files, err := os.ReadDir(filepath.Dir(path))
		require.NoError(t, err)
		require.Len(t, files, 1)
	}
	counts, err := countAsGuest(t, path, alone)
	require.NoError(t, err)
	require.Equal(t, map[string]int{"old": 3000}, counts)
	alone()
}

func TestAGuestPassesNoTornRows(t *testing.T) {
	path := fileAtRest(t)
	counts, err := countAsGuest(t, path, func() { application(t, path, "UPDATE log SET v = 'new'; PRAGMA wal_checkpoint(TRUNCATE)") })
	require.ErrorIs(t, err, errChanged)
	require.Zero(t, counts["new"])

	// The application's files have stayed, so the next read has a snapshot.
	counts, err = countAsGuest(t, path, func() { application(t, path, "UPDATE log SET v = 'newer'; PRAGMA wal_checkpoint") })
	require.NoError(t, err)
	require.Equal(t, map[string]int{"new": 3000}, counts)
}

func TestAGuestRefusesAWALFileWithNoShmFile(t *testing.T) {
	path := fileAtRest(t)
	require.NoError(t, os.WriteFile(path+"-wal", nil, 0o600))
	_, err := countAsGuest(t, path, func() {})
	require.ErrorIs(t, err, errNoShm)
	require.NoFileExists(t, path+"-shm")
}
