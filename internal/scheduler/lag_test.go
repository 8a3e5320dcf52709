package scheduler_test

import (
	"context"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestTheLagCountsAChangeFromTheLogUntilItIsWritten(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a]")
	c.SyncUntilLogged("a")

	busy, free := context.WithCancel(ctx)
	defer free()
	holding := make(chan struct{})
	go func() {
		_ = c.Replica().Update(ctx, "a", func(*replica.Table) {
			close(holding)
			<-busy.Done()
		})
	}()
	<-holding
	db.Exec("UPDATE a SET v = 2")
	afterCommit := harness.Later(t)
	applied := make(chan error)
	go func() { applied <- c.Pages("a", -1) }()
	testbed.Wait(t, "the batch to take its keys", func() bool {
		c.CatchUpWithLog()
		_, work := c.Engine.Scheduler.Lookup("a")
		return !work.Log().Pending
	})
	require.True(t, c.CurrentAt().Before(afterCommit))

	free()
	require.NoError(t, <-applied)
	c.CatchUpWithLog()
	require.True(t, c.CurrentAt().After(afterCommit))
}

func TestTheLagDoesNotJumpWhenAStreamEndsOrTidelineRestarts(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a]")
	for i := range 4 {
		c.SyncUntilLogged("a")
		afterPass := harness.Later(t)
		c.CatchUpWithLog()
		require.True(t, c.CurrentAt().After(afterPass))

		db.Exec(fmt.Sprint("ALTER PUBLICATION everything SET (publish_via_partition_root = ", i%2 == 0, ")"), "UPDATE b SET v = v + 1")
		c.CheckLog()
		require.NotEqual(t, status.WayLog, c.Status("a").Way)
		require.Contains(t, c.Status("a").WayReason, "publication was altered")
		require.True(t, c.CurrentAt().After(afterPass))

		c.Engine.SaveCurrent(ctx)
		c.Restart(db.URL, "tables: [a]")
		require.True(t, c.CurrentAt().After(afterPass))
	}
}

func TestTheLagIncludesThatOfAHubsFile(t *testing.T) {
	t.Parallel()
	hub := harness.WatchedPair(t, testbed.Postgres(t))
	afterPass := harness.Later(t)
	below := harness.Open(t, "sqlite:"+filepath.Join(hub.Dir, replica.FileName), "tables: [a]")
	below.Sync()
	require.Equal(t, status.WayPolled, below.Status("a").Way)
	require.True(t, below.CurrentAt().Before(afterPass))

	hub.ServeUntil("a probe", func() bool { return hub.CurrentAt().After(afterPass.Add(100 * time.Millisecond)) })
	hub.Engine.SaveCurrent(ctx)
	below.Sync()
	require.True(t, below.CurrentAt().After(afterPass))
}

func TestPullsThatKeepTimingOutFailTheirTable(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	c := harness.WatchedPair(t, db)
	db.Exec("UPDATE a SET v = 2", "BEGIN; LOCK a")
	for range 3 {
		require.Nil(t, c.Status("a").LastError)
		brief, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
		_, err := c.Pull(brief, "a", "")
		cancel()
		require.Error(t, err)
	}
	require.Contains(t, *c.Status("a").LastError, "keeps timing its pulls out")
	db.Exec("COMMIT")
	c.Sync()
	require.Equal(t, status.PhaseIdle, c.Status("a").Phase)
}
