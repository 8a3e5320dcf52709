package main_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/sdk/v1"
	"go.temporal.io/sdk/client"

	"github.com/tideline-sync/tideline/internal/test/testbed"
	"github.com/tideline-sync/tideline/starter"
	"github.com/tideline-sync/tideline/workflows"
)

func TestTemporalAloneAddsSyncsAndRemovesATableWithinTheRules(t *testing.T) {
	db, x := shop(t, "exclude: [secret]\nexcludeColumns: [pin]\n"+`tables: [{table: item, destTable: goods, where: id < 3}, {table: "log_*", where: id > 1}]`)
	db.Exec("ALTER TABLE item ADD pin int; CREATE TABLE users (id int PRIMARY KEY, pin int); INSERT INTO users VALUES (1, 1234)",
		"CREATE TABLE secret (id int PRIMARY KEY); CREATE VIEW shown AS TABLE secret", "CREATE SCHEMA far; CREATE TABLE far.away AS SELECT 7 AS id")
	s := x.Serve()
	s.AwaitReady()
	c, ctx := dial(t, s.Temporal), t.Context()
	start := func(id string, input any) client.WorkflowRun {
		run, err := c.ExecuteWorkflow(ctx, client.StartWorkflowOptions{ID: id, TaskQueue: workflows.TaskQueue("default")}, workflows.Type, input)
		require.NoError(t, err)
		return run
	}
	awaitRows := func(sql, rows string) {
		testbed.Wait(t, sql, func() bool {
			got, _ := testbed.QueryJSON(x.Path("replica.db"), sql)
			return got == rows
		})
	}
	for table, reason := range map[string]string{"secret": "under exclude", "SECRET": "under exclude", "public.secret": "under exclude", "shown": "is a view", "nothing": "no source has"} {
		require.ErrorContains(t, start(workflows.ID("default", table), table).Get(ctx, nil), reason)
	}
	// These workflows end, as each table has its own under another ID.
	db.Exec("CREATE TABLE log_new AS SELECT generate_series(1, 2) AS id")
	for _, table := range []string{"item", "public.item", "far.away", "log_new"} {
		require.NoError(t, start("mine-"+table, table).Get(ctx, nil))
	}
	awaitRows("SELECT * FROM log_new", "[[2]]")

	users := start(workflows.ID("default", "users"), map[string]string{"table": "users"})
	awaitRows("SELECT * FROM users", "[[1]]")
	awaitRows("SELECT count(*) FROM tmp_replication_state", "[[4]]")
	db.Exec("INSERT INTO users VALUES (2, 0)")
	require.NoError(t, c.SignalWorkflow(ctx, users.GetID(), "", workflows.SignalSync, nil))
	awaitRows("SELECT * FROM users", "[[1],[2]]")

	answer, err := c.QueryWorkflow(ctx, users.GetID(), "", "__temporal_workflow_metadata")
	require.NoError(t, err)
	var metadata sdk.WorkflowMetadata
	require.NoError(t, answer.Get(&metadata))
	var offered []string
	for _, signal := range metadata.GetDefinition().GetSignalDefinitions() {
		offered = append(offered, signal.GetName())
	}
	require.ElementsMatch(t, []string{"sync", "pause", "resume", "resync", "remove"}, offered)

	require.NoError(t, c.SignalWorkflow(ctx, users.GetID(), "", workflows.SignalRemove, nil))
	require.NoError(t, users.Get(ctx, nil))

	// A table that was removed comes back with its own rules.
	s.Do("POST /replicate/tables", `{"sourceTable": "users", "destTable": "few", "where": "id = 2"}`)
	x.Run("remove", "few")
	require.NoError(t, start("mine-few", "few").Get(ctx, nil))
	x.Run("sync", "few")
	require.Equal(t, "[[2]]", x.Rows("SELECT * FROM few"))
}

func TestInAGroupEachWorkflowMovesItsOwnRows(t *testing.T) {
	db, x := shop(t, "pageSize: 1\ntables: [first, item]")
	db.Exec("CREATE TABLE first AS SELECT 1 AS id")
	s := x.Serve()
	s.AwaitReady()
	c := dial(t, s.Temporal)
	for table, rows := range map[string]int64{"first": 1, "item": 3} {
		testbed.Wait(t, "the query of "+table, func() bool {
			state, err := starter.New(c, "default").Status(t.Context(), table)
			return err == nil && state.Rows == rows && !state.LastPass.IsZero()
		})
	}
	writes := func() int { return strings.Count(history(t, c, ""), `"UpsertPage"`) }
	copied := writes()
	require.GreaterOrEqual(t, copied, 3)
	db.Exec("UPDATE item SET name = 'new' WHERE id = 1; UPDATE first SET id = 2")
	x.Run("sync", "first")
	require.Greater(t, writes(), copied)
	require.Equal(t, `[["new"]]`, x.Rows("SELECT name FROM item WHERE id = 1"))
}

func TestAnExportNamesTheTablesThatAreNotOfItsInstant(t *testing.T) {
	_, x := shop(t, "tables: [item, {table: item, destTable: resting}, {table: item, destTable: followed, cursorColumn: id}]")
	x.Run("sync")
	x.Run("pause", "resting")
	require.Contains(t, x.Exits(1, "sync"), "resting: failed: it is paused")
	require.Regexp(t, "(?s)followed.*cursorColumn.*resting.*paused", x.Run("export", "out.db"))
	require.Regexp(t, "(?s)cursorColumn: followed.*paused: resting", x.Run("status"))
}
