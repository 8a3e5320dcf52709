package harness

import (
	"path/filepath"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func (c *Replica) Warns(pattern string) {
	c.T.Helper()
	require.Regexp(c.T, pattern, strings.Join(c.Warnings(), "\n"))
}

func (c *Replica) ServeUntilRows(sql, rows string) {
	c.T.Helper()
	c.ServeUntil(sql+" to give "+rows, func() bool { return c.Query(sql) == rows })
}

func (c *Replica) Restore(mode replicate.RestoreMode) replica.Restored {
	c.T.Helper()
	result, err := c.Engine.Restore(ctx, "event", mode)
	require.NoError(c.T, err)
	return result
}

func (c *Replica) ExpectRows(live, aside int64) {
	c.T.Helper()
	status := c.Status("event")
	require.Equal(c.T, [2]int64{live, aside}, [2]int64{status.Rows, status.RowsSetAside}, "live and set-aside rows")
	require.Len(c.T, c.File().Exec("SELECT * FROM event"), int(live))
}

// CurrentAt is the moment that the lag of table a stands for. It errs by less than a millisecond, and never to the early side.
func (c *Replica) CurrentAt() time.Time {
	lag := *c.Status("a").LagSeconds
	return time.Now().Add(-time.Duration(lag * float64(time.Second)))
}

// SyncUntilLogged syncs until the log serves the given tables.
func (c *Replica) SyncUntilLogged(tables ...string) {
	c.T.Helper()
	for _, table := range tables {
		testbed.Wait(c.T, "the log of "+table, func() bool {
			c.Sync()
			return c.Status(table).Way == status.WayLog
		})
	}
}

// SyncByLog demands that no table is compared.
func (c *Replica) SyncByLog() {
	c.T.Helper()
	fresh := func() (times []string) {
		for _, table := range c.Tables() {
			times = append(times, c.Engine.Scheduler.Progress(table.Name()).PassedAt.String())
		}
		return times
	}
	before := fresh()
	c.Sync()
	require.Equal(c.T, before, fresh(), "a pass was made")
}

// SyncAround makes a pass over table, and commits a change while that waits to read locked.
func (c *Replica) SyncAround(db *testbed.Database, table, locked, change string) {
	c.T.Helper()
	owner := db.Connect()
	owner.Exec("BEGIN; LOCK " + locked)
	synced := make(chan error)
	go func() { synced <- c.Pages(table, -1) }()
	AwaitBlocked(c.T, db, locked)
	owner.Exec(change + "; COMMIT")
	require.NoError(c.T, <-synced)
}

func (c *Replica) Planted() int { return CountPlanted(c.T, filepath.Join(c.Dir, replica.FileName+"*")) }

// SyncAtOnce runs the named tables side by side, as their workflows do.
func (c *Replica) SyncAtOnce(tables []string) {
	c.T.Helper()
	outcomes := make(chan error, len(tables))
	for _, table := range tables {
		go func() { outcomes <- c.Pages(table, -1) }()
	}
	testbed.Wait(c.T, "every table", func() bool { return len(outcomes) == len(tables) })
	for range tables {
		require.NoError(c.T, <-outcomes)
	}
}
