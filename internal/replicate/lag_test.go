package replicate_test

import (
	"context"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// currentAt is the moment that the lag of table a stands for. It errs by less than a millisecond, and never to the early side.
func (c *copyOf) currentAt() time.Time {
	lag := *c.status("a").LagSeconds
	return time.Now().Add(-time.Duration(lag * float64(time.Second)))
}

// later returns a moment that is well after all that has happened so far, and that has passed. Its millisecond is
// over too, since the file stores times in whole ones.
func later(t *testing.T) time.Time {
	moment := time.Now().Add(500 * time.Millisecond)
	testbed.Wait(t, "time to pass", func() bool { return time.Since(moment) > time.Millisecond })
	return moment
}

func TestTheLagCountsAChangeFromTheLogUntilItIsWritten(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	createPair(db)
	c := newReplica(t, db.URL, "tables: [a]")
	c.syncUntilLogged("a")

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
	afterCommit := later(t)
	applied := make(chan error)
	go func() { applied <- c.pages("a", -1) }()
	testbed.Wait(t, "the batch to take its keys", func() bool {
		c.catchUpWithLog()
		_, work := c.engine.Scheduler.Lookup("a")
		return !work.Log().Pending
	})
	require.True(t, c.currentAt().Before(afterCommit))

	free()
	require.NoError(t, <-applied)
	c.catchUpWithLog()
	require.True(t, c.currentAt().After(afterCommit))
}

func TestTheLagDoesNotJumpWhenAStreamEndsOrTidelineRestarts(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	createPair(db)
	c := newReplica(t, db.URL, "tables: [a]")
	for i := range 4 {
		c.syncUntilLogged("a")
		afterPass := later(t)
		c.catchUpWithLog()
		require.True(t, c.currentAt().After(afterPass))

		db.Exec(fmt.Sprint("ALTER PUBLICATION everything SET (publish_via_partition_root = ", i%2 == 0, ")"), "UPDATE b SET v = v + 1")
		c.checkLog()
		require.NotEqual(t, status.WayLog, c.status("a").Way)
		require.Contains(t, c.status("a").WayReason, "publication was altered")
		require.True(t, c.currentAt().After(afterPass))

		c.engine.SaveCurrent(ctx)
		c.restart(db.URL, "tables: [a]")
		require.True(t, c.currentAt().After(afterPass))
	}
}

func TestTheLagIncludesThatOfAHubsFile(t *testing.T) {
	t.Parallel()
	hub := watchedPair(t, testbed.Postgres(t))
	afterPass := later(t)
	below := newReplica(t, "sqlite:"+filepath.Join(hub.dir, replica.FileName), "tables: [a]")
	below.sync()
	require.Equal(t, status.WayPolled, below.status("a").Way)
	require.True(t, below.currentAt().Before(afterPass))

	hub.serveUntil("a probe", func() bool { return hub.currentAt().After(afterPass.Add(100 * time.Millisecond)) })
	hub.engine.SaveCurrent(ctx)
	below.sync()
	require.True(t, below.currentAt().After(afterPass))
}

func TestPullsThatKeepTimingOutFailTheirTable(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	c := watchedPair(t, db)
	db.Exec("UPDATE a SET v = 2", "BEGIN; LOCK a")
	for range 3 {
		require.Nil(t, c.status("a").LastError)
		brief, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
		_, err := c.Pull(brief, "a", "")
		cancel()
		require.Error(t, err)
	}
	require.Contains(t, *c.status("a").LastError, "keeps timing its pulls out")
	db.Exec("COMMIT")
	c.sync()
	require.Equal(t, status.PhaseIdle, c.status("a").Phase)
}
