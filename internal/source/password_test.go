package source_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/source"
)

func TestConnectionsThatOpenTogetherShareAFailureOfThePasswordCommand(t *testing.T) {
	runs := filepath.Join(t.TempDir(), "runs")
	command := source.NewPasswordCommand([]string{"sh", "-c", `printf . >> "$0"; exit 1`, runs})
	for range 20 {
		require.ErrorIs(t, command.Fill(t.Context(), new(string)), source.ErrNoPassword)
	}
	marks, err := os.ReadFile(runs)
	require.NoError(t, err)
	require.Less(t, len(marks), 3)
}
