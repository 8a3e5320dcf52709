package replica_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

func refusedUntouched(t *testing.T, path, message string) {
	before, err := os.ReadFile(path)
	require.NoError(t, err)
	_, err = replica.Open(path)
	require.ErrorContains(t, err, message)
	after, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, before, after)
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	path := filepath.Join(t.TempDir(), replica.FileName)
	conn, err := sqlite.Open(path, sqlite.ReadWrite)
	require.NoError(t, err)
	require.NoError(t, conn.Exec("PRAGMA user_version = 999"))
	conn.Close()
	refusedUntouched(t, path, "upgrade Tideline")
}

func TestAFileThatIsNoDatabaseIsRefusedUntouched(t *testing.T) {
	path := filepath.Join(t.TempDir(), replica.FileName)
	require.NoError(t, os.WriteFile(path, []byte(strings.Repeat("not SQLite ", 100)), 0o600))
	refusedUntouched(t, path, "restore it from a backup")
}
