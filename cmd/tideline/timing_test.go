package main_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/sdk/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
	"github.com/tideline-sync/tideline/starter"
	"github.com/tideline-sync/tideline/workflows"
)

// details is what the web UI shows as a workflow's current details.
func details(t *testing.T, c client.Client, table string) string {
	answer, err := c.QueryWorkflow(t.Context(), workflows.ID("default", table), "", "__temporal_workflow_metadata")
	require.NoError(t, err)
	var metadata sdk.WorkflowMetadata
	require.NoError(t, answer.Get(&metadata))
	return metadata.GetCurrentDetails()
}

// untimedShop is shop without its interval.
func untimedShop(t *testing.T, settings string) (*testbed.Database, *testbed.Tideline) {
	db, x := shop(t, "")
	x.Configure(fmt.Sprintf("source: %s\n%s", db.URL, settings))
	return db, x
}

func reasons(status status.Table) (all []plan.Reason) {
	for _, pass := range status.Passes {
		all = append(all, pass.Reason)
	}
	return all
}

func TestCheckStatusTheLogAndTemporalSayWhy(t *testing.T) {
	db, x := untimedShop(t, "")
	require.Regexp(t, `every +15m0s, and soon after each change`, x.Run("check"))
	s := x.Serve()
	s.AwaitReady()
	db.Connect().Exec("INSERT INTO item VALUES (4, 'four')")
	s.AwaitRows("SELECT count(*) FROM item", "[[4]]")
	s.Sync()
	require.Subset(t, reasons(s.Table("item")), []plan.Reason{plan.Start, plan.Changed, plan.Asked})
	c := dial(t, s.Temporal)
	testbed.Wait(t, "the recheck to be next", func() bool {
		return s.Table("item").NextRunReason == plan.Rechecked && strings.Contains(details(t, c, "item"), "when a recheck is due")
	})
	require.Contains(t, x.Run("status"), "NEXT PASS")
	require.Contains(t, s.Output(), "reason=changed")
	require.Contains(t, details(t, c, "item"), "with 4 rows")
	require.Regexp(t, `page 1, with 3 rows read.*until the next pass, when.*someone has asked`, history(t, c, ""))
}

func TestACancelledWorkflowFailsItsTableUntilASync(t *testing.T) {
	db, x := shop(t, "")
	s := x.Serve()
	s.AwaitReady()
	c := dial(t, s.Temporal)
	require.NoError(t, s.Order("item", "cancel"))
	require.True(t, temporal.IsCanceledError(c.GetWorkflow(t.Context(), id, "").Get(t.Context(), nil)))
	require.Contains(t, x.Exits(1, "status"), "cancelled or terminated; sync starts it again")

	db.Exec("INSERT INTO item VALUES (4, 'four')")
	s.Sync()
	require.Equal(t, "[[4]]", s.Rows("SELECT count(*) FROM item"))
	require.Nil(t, s.Table("item").LastError)
}

func TestAResetRepeatsNoCommand(t *testing.T) {
	db, x := shop(t, followed)
	s := x.Serve()
	s.AwaitReady()
	x.Run("resync", "item")
	db.Exec("DELETE FROM item WHERE id = 1", "INSERT INTO item VALUES (4, 'four')")
	require.NoError(t, s.Order("item", "reset"))
	s.AwaitRows("SELECT count(*), max(id) FROM item", "[[4,4]]")
	s.Sync()
	require.Equal(t, "[[4]]", s.Rows("SELECT count(*) FROM item"), "the kept row stays")

	require.NoError(t, s.Order("item", "pause"))
	s.AwaitPhase("item", status.PhasePaused)
}

func TestAFailedGroupKeepsItsShortestIntervalAndEveryMemberSaysSo(t *testing.T) {
	db, x := shop(t, "consistent: true\ntables: [{table: item, interval: 200ms}, base, rate]")
	db.Exec("CREATE TABLE base (id int PRIMARY KEY)", "CREATE TABLE rate (id int PRIMARY KEY)")
	s := x.Serve()
	s.AwaitReady()
	s.Do("POST /query?fresh=true", testbed.SQL("SELECT * FROM rate"))
	db.Exec(`ALTER TABLE item RENAME TO gone`)
	c := dial(t, s.Temporal)
	awaitQuery := func(phase string) {
		testbed.Wait(t, "the follower's query to say "+phase, func() bool {
			state, err := starter.New(c, "default").Status(t.Context(), "rate")
			return err == nil && state.Phase == phase
		})
	}
	awaitQuery("failing")
	require.Contains(t, details(t, c, "rate"), `stands still for "item"`)

	db.Exec("ALTER TABLE gone RENAME TO item", "INSERT INTO item VALUES (4, 'four')")
	s.AwaitRows("SELECT count(*) FROM item", "[[4]]")
	awaitQuery("idle")

	// Only a table's own workflow moves its rows.
	require.NoError(t, s.Order("base", "cancel"))
	s.AwaitPhase("item", status.PhaseFailing)
	db.Exec("INSERT INTO item VALUES (5, 'five')")
	s.Sync()
	s.AwaitRows("SELECT count(*) FROM item", "[[5]]")
}

func TestEveryMemberOfAWakingGroupWaitsForTheRound(t *testing.T) {
	db, x := untimedShop(t, "consistent: true\nsleepAfter: 1s\ninterval: 100ms\ntables: [item, line, large]")
	db.Exec("CREATE TABLE line (id int PRIMARY KEY)", "CREATE VIEW large AS SELECT 1 AS id FROM pg_sleep(0.3)")
	s := x.Serve()
	s.AwaitReady()
	s.AwaitPhase("line", status.PhaseSleeping)
	db.Exec("INSERT INTO line VALUES (1)")
	var first sync.WaitGroup
	defer first.Wait()
	first.Go(func() { s.Rows("SELECT * FROM item") })
	testbed.Wait(t, "the round", func() bool { return s.Table("line").Phase != status.PhaseSleeping })
	require.Equal(t, "[[1]]", s.Rows("SELECT count(*) FROM line"))
}

func TestAFreshQueryStartsAWorkflowThatHasEnded(t *testing.T) {
	db, x := untimedShop(t, "interval: 1h")
	s := x.Serve()
	s.AwaitReady()
	c := dial(t, s.Temporal)
	for i, order := range []string{"terminate", "cancel"} {
		require.NoError(t, s.Order("item", order))
		require.Error(t, c.GetWorkflow(t.Context(), id, "").Get(t.Context(), nil))
		db.Exec(fmt.Sprintf("INSERT INTO item VALUES (%d, 'new')", 4+i))
		s.Do("POST /query?fresh=true", testbed.SQL("SELECT * FROM item"))
		require.Equal(t, fmt.Sprintf("[[%d]]", 4+i), s.Rows("SELECT count(*) FROM item"), order)
	}
}

func TestACancelledMemberThatIsLeftAloneRunsAgain(t *testing.T) {
	db, x := shop(t, "consistent: true\ntables: [base, item]")
	db.Exec("CREATE TABLE base (id int PRIMARY KEY)")
	s := x.Serve()
	s.AwaitReady()
	s.Sync()
	require.NoError(t, s.Order("item", "cancel"))
	require.Error(t, dial(t, s.Temporal).GetWorkflow(t.Context(), id, "").Get(t.Context(), nil))

	db.Exec("INSERT INTO item VALUES (4, 'four')")
	x.Configure(fmt.Sprintf("source: %s\ntables: [base, item]", db.URL))
	require.NoError(t, s.Cmd.Process.Signal(syscall.SIGHUP))
	testbed.Wait(t, "a pass of the lone table", func() bool { return slices.Contains(reasons(s.Table("item")), plan.Configured) })
	s.AwaitRows("SELECT count(*) FROM item", "[[4]]")
}

func TestAReadWaitsForASleeperThatSomethingElseWakes(t *testing.T) {
	db, x := untimedShop(t, "sleepAfter: 1s\ninterval: 100ms\ntables: [slow]")
	db.Exec("CREATE VIEW slow AS SELECT item.* FROM item, pg_sleep(0.2)")
	s := x.Serve()
	s.AwaitReady()
	s.AwaitPhase("slow", status.PhaseSleeping)
	db.Exec("INSERT INTO item VALUES (4, 'four')")
	require.NoError(t, s.Order("slow", "sync"))
	s.AwaitPhase("slow", status.PhaseSyncing)
	require.Equal(t, "[[4]]", s.Rows("SELECT count(*) FROM slow"))
}
