package replicate_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/service/verify"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

var ctx = context.Background()

// copyOf is a replica that a test drives as the workflow would, with no Temporal between.
type copyOf struct {
	*catalog.Catalog
	engine   *replicate.Engine
	reporter *status.Reporter
	t        testbed.T
	playing  sync.Map
	dir      string
}

// newReplica opens a replica of a source. settings is the rest of its config file, in YAML.
func newReplica(t testbed.T, url, settings string) *copyOf {
	t.Helper()
	c := &copyOf{t: t, dir: testbed.Dir(t)}
	c.restart(url, settings)
	t.Cleanup(func() { c.Close() })
	return c
}

func loadConfig(t testbed.T, url, settings string) *config.Config {
	t.Helper()
	path := filepath.Join(testbed.Dir(t), "tideline.yaml")
	// An empty file counts as none.
	require.NoError(t, os.WriteFile(path, []byte(cmp.Or(settings, "exclude: []")), 0o600))
	overrides := config.Overrides{Source: url}
	if strings.Contains(url, testbed.LoggedMark) {
		overrides.Publication = testbed.Publication
	}
	loaded, err := config.Load(path, overrides)
	require.NoError(t, err)
	return loaded
}

func (c *copyOf) restart(url, settings string) {
	c.t.Helper()
	c.reopen(loadConfig(c.t, url, settings))
}

func (c *copyOf) reopen(settings *config.Config) {
	c.t.Helper()
	if c.engine != nil {
		c.Close()
	}
	var err error
	log := slog.New(slog.DiscardHandler)
	c.Catalog, err = catalog.Open(c.dir, settings, log)
	require.NoError(c.t, err)
	c.engine = replicate.New(c.Catalog, log, false)
	c.engine.Linger = 0
	c.reporter = status.New(c.Catalog, c.engine.Scheduler, log)
	c.engine.Listener = c.reporter
	require.NoError(c.t, c.ApplyConfig(ctx))
}

func (c *copyOf) Close() { c.engine.Close() }

// view is how a table stands with the scheduler.
func (c *copyOf) view(table string) scheduler.View {
	return c.engine.Scheduler.Views([]string{table})[0]
}

// Pull is one PullPage. Unless a pass is under way, it asks for one.
func (c *copyOf) Pull(ctx context.Context, table, from string) (replicate.Result, error) {
	return c.engine.Pull(ctx, table, from, !c.view(table).InPass)
}

// ask is a sync signal. It brings a pass about, even where the log serves the table.
func (c *copyOf) ask(table string) {
	if call := c.engine.Scheduler.Enter(table); call != nil {
		defer call.Leave()
		call.CheckIn(true)
	}
}

// pages brings a table up to date: by the log if that serves it, and else by a pass. It plays the workflows of the table and
// of the rest of its group, one after another. It stops after limit pages of the table, if that is not negative.
func (c *copyOf) pages(table string, limit int) error {
	c.catchUpWithLog()
	since := time.Now()
	c.want(table, since)
	return c.play(table, since, limit)
}

func (c *copyOf) want(table string, since time.Time) {
	if c.view(table).Streaming {
		c.engine.Scheduler.WantFresh(table, since)
	} else {
		c.ask(table)
	}
}

// play returns once the table has all that was committed before since, or has failed since then.
func (c *copyOf) play(table string, since time.Time, limit int) error {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		record, err := c.Find(table)
		switch progress := c.engine.Scheduler.Progress(table); {
		case err != nil || record.Paused || limit == 0 || progress.Has(since):
			return nil //nolint:nilerr // A table that has stopped has nothing to do.
		case progress.Failure != nil && !progress.Failure.Tried.Before(since):
			return progress.Failure
		}
		if err := c.pass(table, &limit); err != nil {
			return err
		}
		for _, other := range c.Tables() {
			if limit != 0 && other.ID != record.ID && other.SourceID == record.SourceID && c.IsMember(other) && c.IsMember(record) {
				_ = c.pass(other.Name(), new(-1)) // The scheduler knows of a failure.
			}
		}
	}
	return fmt.Errorf("%q is not up to date, and waits as %s", table, c.view(table).Next.Reason.Because())
}

// pass is that of a workflow, which pulls each page before the last is written. It counts limit down.
func (c *copyOf) pass(table string, limit *int) error {
	// A table has one workflow, however many goroutines wait for its group.
	if _, playing := c.playing.LoadOrStore(table, nil); playing {
		return nil
	}
	defer c.playing.Delete(table)
	var staged string
	write := func() (err error) {
		if staged != "" {
			_, err = c.engine.Upsert(ctx, table, staged)
		}
		staged = ""
		return err
	}
	for more := true; more && *limit != 0; {
		page, err := c.engine.Pull(ctx, table, staged, false)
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

// catchUpWithLog does a server's tending at once, and returns when the stream has all that is durably committed.
// It gives up on a slot that open transactions hold up.
func (c *copyOf) catchUpWithLog() {
	c.checkLog()
	if link := c.Links()["default"]; link != nil && !c.engine.HasLog("default") {
		brief, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
		defer cancel()
		c.engine.TendLog(brief, "default", link, time.Now().Add(time.Hour))
	}
}

// checkLog has the stream checked once, and opens no other.
func (c *copyOf) checkLog() {
	if link := c.Links()["default"]; link != nil && c.engine.HasLog("default") {
		c.engine.TendLog(ctx, "default", link, time.Now().Add(time.Hour))
	}
}

func (c *copyOf) probe(sourceID string) { c.engine.Probe(ctx, sourceID, c.Links()[sourceID]) }

// trySync brings every table up to date, and returns how many rows changed.
func (c *copyOf) trySync() (changed int64, err error) {
	if c.NeedsDiscovery() {
		if err := c.Discover(ctx); err != nil {
			return 0, err
		}
		c.Audit(ctx, true)
	}
	c.catchUpWithLog()
	tables := c.Tables()
	total := func() (sum int64) {
		for _, table := range tables {
			totals := c.reporter.Totals(table)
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

func (c *copyOf) sync() (changed int64) {
	c.t.Helper()
	changed, err := c.trySync()
	require.NoError(c.t, err)
	return changed
}

// syncFails demands a permanent error that matches the pattern.
func (c *copyOf) syncFails(pattern string) {
	c.t.Helper()
	_, err := c.trySync()
	require.Error(c.t, err)
	require.Regexp(c.t, pattern, err.Error())
	require.NotContains(c.t, err.Error(), testbed.Password)
	require.True(c.t, reader.IsPermanent(err), "%v should be permanent", err)
}

func (c *copyOf) file() testbed.Session {
	return testbed.OpenFile(c.t, filepath.Join(c.dir, replica.FileName))
}

func (c *copyOf) query(sql string) string {
	c.t.Helper()
	rows, err := testbed.QueryJSON(filepath.Join(c.dir, replica.FileName), sql)
	require.NoError(c.t, err)
	return rows
}

func (c *copyOf) expect(sql, rows string) {
	c.t.Helper()
	require.Equal(c.t, rows, c.query(sql), sql)
}

// expectSame runs one query on both sides. Its values must be written alike by both.
func (c *copyOf) expectSame(source *testbed.Database, sql string) {
	c.t.Helper()
	sorted := func(rows [][]string) []string {
		lines := make([]string, len(rows))
		for i, cells := range rows {
			lines[i] = strings.Join(cells, "|")
		}
		slices.Sort(lines)
		return lines
	}
	require.Equal(c.t, sorted(source.Exec(sql)), sorted(c.file().Exec(sql)), sql)
}

func (c *copyOf) status(table string) status.Table {
	c.t.Helper()
	record, err := c.Find(table)
	require.NoError(c.t, err)
	return c.reporter.Statuses(record)[0]
}

func (c *copyOf) verify(table string, between func()) verify.Report {
	c.t.Helper()
	record, err := c.Find(table)
	require.NoError(c.t, err)
	p, err := c.Reader(ctx, record.Definition)
	require.NoError(c.t, err)
	found, err := verify.Table(ctx, c.Replica(), p, func() error {
		if between != nil {
			between()
		}
		return nil
	})
	require.NoError(c.t, err)
	return found
}

// tuples writes VALUES rows for the numbers from first to last, which the format gets as its one argument.
func tuples(first, last int, format string) string {
	var all []string
	for n := first; n <= last; n++ {
		all = append(all, fmt.Sprintf("("+format+")", n))
	}
	return strings.Join(all, ", ")
}
