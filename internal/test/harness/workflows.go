package harness

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// View is how a table stands with the scheduler.
func (c *Replica) View(table string) scheduler.View {
	return c.Engine.Scheduler.Views([]string{table})[0]
}

// Pull is one PullPage. Unless a pass is under way, it asks for one.
func (c *Replica) Pull(ctx context.Context, table, from string) (replicate.Result, error) {
	return c.Engine.Pull(ctx, table, from, !c.View(table).InPass)
}

// Ask is a sync signal. It brings a pass about, even where the log serves the table.
func (c *Replica) Ask(table string) {
	if call := c.Engine.Scheduler.Enter(table); call != nil {
		defer call.Leave()
		call.CheckIn(true)
	}
}

// Pages brings a table up to date: by the log if that serves it, and else by a pass. It plays the workflows of the table and
// of the rest of its group, one after another. It stops after limit pages of the table, if that is not negative.
func (c *Replica) Pages(table string, limit int) error {
	c.CatchUpWithLog()
	since := time.Now()
	c.want(table, since)
	return c.play(table, since, limit)
}

func (c *Replica) want(table string, since time.Time) {
	if c.View(table).Streaming {
		c.Engine.Scheduler.WantFresh(table, since)
	} else {
		c.Ask(table)
	}
}

// play returns once the table has all that was committed before since, or has failed since then.
func (c *Replica) play(table string, since time.Time, limit int) error {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		record, err := c.Find(table)
		switch progress := c.Engine.Scheduler.Progress(table); {
		case err != nil || record.Paused || limit == 0 || progress.Has(since):
			return nil //nolint:nilerr // A table that has stopped has nothing to do.
		case progress.Failure != nil && !progress.Failure.Tried.Before(since):
			return progress.Failure
		}
		if err := c.Pass(table, &limit); err != nil {
			return err
		}
		for _, other := range c.Tables() {
			if limit != 0 && other.ID != record.ID && other.SourceID == record.SourceID && c.IsMember(other) && c.IsMember(record) {
				_ = c.Pass(other.Name(), new(-1)) // The scheduler knows of a failure.
			}
		}
	}
	return fmt.Errorf("%q is not up to date, and waits as %s", table, c.View(table).Next.Reason.Because())
}

// Pass is that of a workflow, which pulls each page before the last is written. It counts limit down.
func (c *Replica) Pass(table string, limit *int) error {
	// A table has one workflow, however many goroutines wait for its group.
	if _, playing := c.playing.LoadOrStore(table, nil); playing {
		return nil
	}
	defer c.playing.Delete(table)
	var staged string
	write := func() (err error) {
		if staged != "" {
			_, err = c.Engine.Upsert(ctx, table, staged)
		}
		staged = ""
		return err
	}
	for more := true; more && *limit != 0; {
		page, err := c.Engine.Pull(ctx, table, staged, false)
		if err = errors.Join(err, write()); err != nil {
			return err
		}
		if more = page.Outcome == replicate.Staged; more || page.Outcome == replicate.StagedLast {
			staged = page.Token
			*limit--
		}
	}
	return write()
}

// CatchUpWithLog does a server's tending at once, and returns when the stream has all that is durably committed.
// It gives up on a slot that open transactions hold up.
func (c *Replica) CatchUpWithLog() {
	c.CheckLog()
	if link := c.Links()["default"]; link != nil && !c.Engine.HasLog("default") {
		brief, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
		defer cancel()
		c.Engine.TendLog(brief, "default", link, time.Now().Add(time.Hour))
	}
}

// CheckLog has the stream checked once, and opens no other.
func (c *Replica) CheckLog() {
	if link := c.Links()["default"]; link != nil && c.Engine.HasLog("default") {
		c.Engine.TendLog(ctx, "default", link, time.Now().Add(time.Hour))
	}
}

func (c *Replica) Probe(sourceID string) { c.Engine.Probe(ctx, sourceID, c.Links()[sourceID]) }

// TrySync brings every table up to date, and returns how many rows changed.
func (c *Replica) TrySync() (changed int64, err error) {
	if c.NeedsDiscovery() {
		if err := c.Discover(ctx); err != nil {
			return 0, err
		}
		c.Audit(ctx, true)
	}
	c.CatchUpWithLog()
	tables := c.Tables()
	total := func() (sum int64) {
		for _, table := range tables {
			totals := c.Reporter.Totals(table)
			sum += totals.Upserted + totals.Deleted
		}
		return sum
	}
	before, since := total(), time.Now()
	for _, table := range tables {
		c.want(table.Name(), since)
	}
	for _, table := range tables {
		err = errors.Join(err, c.play(table.Name(), since, -1))
	}
	return total() - before, err
}

// Due names the tables for which something is due.
func (c *Replica) Due() (names []string) {
	for _, table := range c.Tables() {
		if c.View(table.Name()).Next.Due(time.Now()) {
			names = append(names, table.Name())
		}
	}
	return names
}

// ServeUntil probes and makes passes as a server would, until a condition holds. It names the tables that have run.
func (c *Replica) ServeUntil(what string, done func() bool) (woken []string) {
	c.T.Helper()
	testbed.Wait(c.T, what, func() bool {
		c.Probe("default")
		woken = append(woken, c.Due()...)
		for _, table := range c.Tables() {
			_ = c.Pass(table.Name(), new(-1)) // A failure shows in the table's status.
		}
		return done()
	})
	return woken
}

// Settle serves until a probe has found the table unchanged since its last pass.
func (c *Replica) Settle(table string) {
	c.T.Helper()
	c.ServeUntil("a quiet "+table, func() bool {
		s := c.Status(table)
		sincePass := time.Since(time.UnixMilli(*s.LastRunTS)).Seconds()
		return sincePass > 0.1 && *s.LagSeconds < sincePass-0.05
	})
}
