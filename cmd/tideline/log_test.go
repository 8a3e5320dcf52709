package main_test

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestAServerReadsTheLogAndLeavesNoSlot(t *testing.T) {
	t.Parallel()
	db := testbed.StartPostgres(t, testbed.LogSettings...).LoggedDatabase(t)
	testbed.Run(t, db.Pgbench(t, "-i", "-q"))
	db.Exec("ALTER TABLE pgbench_history ADD id bigserial PRIMARY KEY; CREATE TABLE apart (id int PRIMARY KEY)")
	// Only the log can bring a change within the hour.
	x := testbed.NewTideline(t, fmt.Sprintf(`{source: %q, interval: 1h, consistent: true, tables: ["*", {table: apart, consistent: false}]}`, db.URL))
	awaitLog := func(s *testbed.Server, table string) {
		testbed.Wait(t, "the log of "+table, func() bool { return s.Table(table).Way == status.WayLog })
	}

	// Tables run while the slot waits for an open transaction.
	open := db.Connect()
	open.Exec("BEGIN; INSERT INTO apart VALUES (1)")
	s := x.Serve("--publication", testbed.Publication)
	s.AwaitReady()
	testbed.Wait(t, "the reason", func() bool { return strings.Contains(s.Table("apart").WayReason, "transactions that are open") })
	open.Exec("COMMIT")
	awaitLog(s, "apart")
	awaitLog(s, "pgbench_accounts")
	db.Exec("INSERT INTO apart VALUES (2)")
	s.AwaitRows("SELECT sum(id) FROM apart", "[[3]]")

	load := db.Pgbench(t, "-n", "-R", "200", "-T", "600")
	load.Env = append(os.Environ(), "PGOPTIONS=-c synchronous_commit=off")
	testbed.Start(t, load, syscall.SIGKILL, func() bool { return true })
	awaitRounds := func() {
		last := ""
		for range 20 {
			testbed.Wait(t, "a batch", func() bool {
				before := last
				last = x.Rows(testbed.PgbenchAgrees)
				require.True(t, strings.HasPrefix(last, "[[1,"), "a torn read")
				return last != before
			})
		}
	}
	awaitRounds()
	compared := *s.Table("pgbench_tellers").ComparedTS
	x.Run("sync", "pgbench_tellers")
	require.Greater(t, *s.Table("pgbench_tellers").ComparedTS, compared)
	x.Run("pause", "pgbench_branches")
	x.Run("resume", "pgbench_branches")
	awaitRounds()

	db.Exec("SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots")
	awaitRounds()
	s.Stop(os.Kill)
	testbed.Wait(t, "the slot to go", func() bool { return len(db.Exec("SELECT 1 FROM pg_replication_slots")) == 0 })
	x.Serve("--publication", testbed.Publication)
	awaitRounds()
}
