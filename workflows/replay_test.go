package workflows_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/worker"

	"github.com/tideline-sync/tideline/workflows"
)

const recordAgain = "record the histories again: go test ./cmd/tideline -run TestHistoriesOfARealRunReplay -record"

func TestRecordedHistoriesReplay(t *testing.T) {
	files, err := filepath.Glob(fmt.Sprintf("testdata/v%d-*.json", workflows.Version))
	require.NoError(t, err)
	require.NotEmpty(t, files, "workflows.Version has no histories; "+recordAgain)
	for _, file := range files {
		replayer, err := worker.NewWorkflowReplayerWithOptions(worker.WorkflowReplayerOptions{Interceptors: interceptors})
		require.NoError(t, err)
		replayer.RegisterWorkflow(workflows.ReplicateTable)
		require.NoError(t, replayer.ReplayWorkflowHistoryFromJSONFile(quiet, file),
			"%s does not replay, so running workflows would not either; raise workflows.Version, and %s", file, recordAgain)
	}
}
