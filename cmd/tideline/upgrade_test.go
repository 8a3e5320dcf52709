package main_test

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
	"github.com/tideline-sync/tideline/internal/test/testbed"
	"github.com/tideline-sync/tideline/starter"
	"github.com/tideline-sync/tideline/workflows"
)

// otherRelease runs workflows of another version, whose histories this code cannot replay.
type otherRelease struct {
	worker.Worker
	t      *testing.T
	client client.Client
	// stuck gets the ID of each command whose ControlTable does not finish.
	stuck chan string
}

func startOtherRelease(t *testing.T, c client.Client) *otherRelease {
	r := &otherRelease{t: t, client: c, stuck: make(chan string, 100)}
	r.Worker = worker.New(c, workflows.TaskQueue("default"), worker.Options{StickyScheduleToStartTimeout: time.Second})
	r.RegisterWorkflowWithOptions(func(ctx workflow.Context, state struct{ Table, Commands string }) error {
		ctx = workflow.WithActivityOptions(ctx, workflow.ActivityOptions{
			StartToCloseTimeout: 5 * time.Second,
			RetryPolicy:         &temporal.RetryPolicy{MaximumInterval: time.Second},
		})
		for command := range strings.FieldsSeq(state.Commands) {
			workflow.GetSignalChannel(ctx, command).Receive(ctx, nil)
			input := activities.ControlTableInput{Table: state.Table, Command: command, Run: workflow.GetInfo(ctx).OriginalRunID}
			_ = workflow.ExecuteActivity(ctx, activities.ControlTable, input).Get(ctx, nil)
		}
		return workflow.Sleep(ctx, time.Hour)
	}, workflow.RegisterOptions{Name: workflows.Type})
	r.RegisterActivityWithOptions(func(ctx context.Context, in activities.ControlTableInput) error {
		if in.Command == workflows.SignalResync {
			return nil
		}
		if info := activity.GetInfo(ctx); info.Attempt == 1 {
			r.stuck <- in.Run + "/" + info.ActivityID
		}
		return errors.New("only a resync finishes")
	}, activity.RegisterOptions{Name: activities.ControlTable})
	require.NoError(t, r.Start())
	return r
}

// start starts a table's workflow, which takes the given commands and then sleeps. It returns the run's ID.
func (r *otherRelease) start(table, commands string) string {
	options := client.StartWorkflowOptions{ID: workflows.ID("default", table), TaskQueue: workflows.TaskQueue("default")}
	started, err := r.client.ExecuteWorkflow(r.t.Context(), options, workflows.Type, map[string]string{"table": table, "commands": commands})
	require.NoError(r.t, err)
	r.signal(table, commands)
	return started.GetRunID()
}

// run starts a workflow that takes some resyncs and is then stuck in a pause. It returns the run's ID and the pause's.
func (r *otherRelease) run(table string, resyncs int) (run, pause string) {
	run = r.start(table, strings.Repeat("resync ", resyncs)+"pause")
	return run, <-r.stuck
}

func (r *otherRelease) signal(table, signals string) {
	for signal := range strings.FieldsSeq(signals) {
		require.NoError(r.t, r.client.SignalWorkflow(r.t.Context(), workflows.ID("default", table), "", signal, nil))
	}
}

// loggedCommands lists, in order, the commands that a server has recorded for a table.
func loggedCommands(s *testbed.Server, table string) string {
	var commands []string
	for _, match := range regexp.MustCompile(`table=`+table+` command=(\w+)`).FindAllStringSubmatch(s.Output(), -1) {
		commands = append(commands, match[1])
	}
	return strings.Join(commands, " ")
}

func awaitCurrentVersion(t *testing.T, c client.Client, table string) {
	testbed.Wait(t, table+" to have a new run at rest", func() bool {
		state, err := starter.New(c, "default").Status(t.Context(), table)
		return err == nil && state.Version == workflows.Version && state.Replaced == "" && state.Phase != "" && state.Phase != "syncing"
	})
}

func TestRunsOfAnotherVersionAreReplacedAndLoseNoCommand(t *testing.T) {
	want := map[string]string{
		"unfinished": "pause resume pause resume",
		"recorded":   "resume",
		"late":       "pause resume pause",
		"removed":    "pause remove",
		"rewound":    "",
		"ended":      "",
		"expired":    "",
	}
	settings := "tables:"
	for table := range want {
		settings += fmt.Sprintf("\n  - {table: item, destTable: %s, cursorColumn: id}", table)
	}
	db, x := shop(t, settings)
	x.Run("sync")
	// A new copy would lack the row that the source has deleted.
	db.Exec("DELETE FROM item WHERE id = 1; INSERT INTO item VALUES (4, 'four')")
	address := testbed.Address(testbed.StartCluster(t).Port)
	c, ctx := dial(t, address), t.Context()

	old := startOtherRelease(t, c)
	old.run("unfinished", 2)
	old.run("removed", 0)
	old.run("rewound", 1)
	_, pause := old.run("recorded", 1)
	late, _ := old.run("late", 0)
	ended, _ := old.run("ended", 0)
	old.Stop()

	old.signal("unfinished", "resume sync pause unknown resume")
	old.signal("removed", "remove")
	require.NoError(t, (&testbed.Server{Temporal: address}).Order("rewound", "reset"))
	require.NoError(t, c.TerminateWorkflow(ctx, workflows.ID("default", "ended"), "", ""))
	// This pause has reached the replica, though Temporal has not heard so.
	testbed.Run(t, editReplica(t, x, fmt.Sprintf(`UPDATE _tideline_tables SET state = json_set(state, '$.lastCommand', '%s') WHERE table_name = 'recorded'`, pause)))
	old.signal("recorded", "resume")
	// These signals come just before and just after the replacement.
	old.signal("late", "resume")
	require.NoError(t, starter.New(c, "default").Replace(ctx, "late", late))
	old.signal("late", "pause")
	require.NoError(t, starter.New(c, "default").Replace(ctx, "expired", "00000000-0000-4000-8000-000000000000"))

	s := x.Serve("--temporal", address, "--verbose")
	go func() { _, _ = c.QueryWorkflow(ctx, workflows.ID("default", "ended"), ended, workflows.QueryStatus) }()
	testbed.Wait(t, "a query to bring the ended run to the worker", func() bool { return strings.Contains(s.Output(), ended) })
	for table := range want {
		awaitCurrentVersion(t, c, table)
	}
	s.Sync()
	for table, commands := range want {
		require.Equal(t, commands, loggedCommands(s, table), table)
	}
	for _, table := range []string{"unfinished", "recorded", "rewound", "ended", "expired"} {
		require.Equal(t, "[[1],[2],[3],[4]]", s.Rows("SELECT id FROM "+table+" ORDER BY id"), table)
	}
	// The run that was reset to its start has no history to replay.
	require.Equal(t, 3, strings.Count(s.Output(), "replaced a workflow"), s.Output())

	require.Zero(t, s.Stop(syscall.SIGTERM))
	s = x.Serve("--temporal", address)
	s.Sync()
	require.NotRegexp(t, "replaced a workflow|table command", s.Output())
}

func TestASyncReplacesRunsOfAnotherVersionAndRunsOnlyWhatWasAsked(t *testing.T) {
	db, x := shop(t, "consistent: false\ntables: [item, {table: item, destTable: other}]")
	x.Run("sync")
	db.Exec("INSERT INTO item VALUES (4, 'four')")
	address := testbed.Address(testbed.StartCluster(t).Port)
	c := dial(t, address)
	old := startOtherRelease(t, c)
	// A pause of this table would race with the sync, which does not wait for a table that it finds paused.
	replaced := old.start("item", "")
	old.run("other", 0)
	old.Stop()
	old.signal("other", "resume")

	// The lock holds the sync until the other table's new run has had its turn.
	lock := db.Connect()
	lock.Exec("BEGIN; LOCK item")
	sync := testbed.Start(t, x.Command("sync", "item", "--temporal", address), syscall.SIGKILL, func() bool { return true })
	awaitCurrentVersion(t, c, "other")
	lock.Exec("COMMIT")
	<-sync.Exited
	require.Zero(t, sync.ProcessState.ExitCode(), sync.Output())
	require.Equal(t, "[[4,3]]", x.Rows("SELECT (SELECT count(*) FROM item), (SELECT count(*) FROM other)"))
	run, err := c.DescribeWorkflow(t.Context(), id, replaced)
	require.NoError(t, err)
	require.Equal(t, enums.WORKFLOW_EXECUTION_STATUS_TERMINATED, run.Status)
}
