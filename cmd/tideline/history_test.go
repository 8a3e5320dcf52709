package main_test

import (
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/temporalproto"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/worker"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
	"github.com/tideline-sync/tideline/starter"
	"github.com/tideline-sync/tideline/workflows"
)

var record = flag.Bool("record", false, "replace the histories in workflows/testdata")

// historyJSON is a run of item's workflow with one event to a line, and without this machine's name.
func historyJSON(t *testing.T, c client.Client, run string) []byte {
	var lines []string
	for events := c.GetWorkflowHistory(t.Context(), id, run, false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		event, err := events.Next()
		require.NoError(t, err)
		line, err := temporalproto.CustomJSONMarshalOptions{}.Marshal(event)
		require.NoError(t, err)
		lines = append(lines, string(line))
	}
	host, err := os.Hostname()
	require.NoError(t, err)
	anonymous := strings.NewReplacer("@"+host, "@host", `"`+host+":", `"host:`)
	return []byte("{\"events\": [\n" + anonymous.Replace(strings.Join(lines, ",\n")) + "\n]}\n")
}

func TestHistoriesOfARealRunReplay(t *testing.T) {
	db, x := shop(t, "pageSize: 2\ntables:\n  - {table: item, cursorColumn: id, columns: [id, name]}")
	s := x.Serve()
	s.AwaitReady()
	c, ctx := dial(t, s.Temporal), t.Context()
	x.Run("sync", "item")
	x.Run("pause", "item")
	x.Run("resume", "item")
	db.Exec("ALTER TABLE item RENAME TO away")
	x.Exits(1, "sync", "item")
	s.AwaitPhase("item", status.PhaseFailing)
	db.Exec("ALTER TABLE away RENAME TO item")
	x.Run("sync", "item")
	cancelled := c.GetWorkflow(ctx, id, "")
	runs := map[string]string{"cancelled": cancelled.GetRunID()}
	require.NoError(t, s.Order("item", "cancel"))
	require.Error(t, cancelled.Get(ctx, nil))

	options := client.StartWorkflowOptions{ID: id, TaskQueue: workflows.TaskQueue("default")}
	byHand, err := c.ExecuteWorkflow(ctx, options, workflows.Type, "item")
	require.NoError(t, err)
	runs["by-hand"] = byHand.GetRunID()
	s.AwaitPhase("item", status.PhaseIdle)

	require.NoError(t, starter.New(c, "default").Replace(ctx, "item", byHand.GetRunID()))
	awaitCurrentVersion(t, c, "item")
	removed := c.GetWorkflow(ctx, id, "")
	runs["taken-over"] = removed.GetRunID()
	x.Run("remove", "item")
	require.NoError(t, removed.Get(ctx, nil))

	dir := t.TempDir()
	if *record {
		dir = filepath.Join(testbed.Root(), "workflows", "testdata")
		require.NoError(t, os.RemoveAll(dir))
		require.NoError(t, os.Mkdir(dir, 0o755))
	}
	for name, run := range runs {
		file := filepath.Join(dir, fmt.Sprintf("v%d-%s.json", workflows.Version, name))
		require.NoError(t, os.WriteFile(file, historyJSON(t, c, run), 0o644))
		replayer, err := worker.NewWorkflowReplayerWithOptions(worker.WorkflowReplayerOptions{Interceptors: []interceptor.WorkerInterceptor{workflows.SignalOrder()}})
		require.NoError(t, err)
		replayer.RegisterWorkflow(workflows.ReplicateTable)
		require.NoError(t, replayer.ReplayWorkflowHistoryFromJSONFile(log.NewStructuredLogger(slog.New(slog.DiscardHandler)), file), name)
	}
}
