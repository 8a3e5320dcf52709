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
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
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
	engine *replicate.Engine
	t      testbed.T
	dir    string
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
	require.NoError(c.t, c.ApplyConfig(ctx))
}

func (c *copyOf) Close() { c.engine.Close() }

// Pull has the unit's leader pull. It sees to it that something is due: the log's changes if that serves the unit, and
// else a pass.
func (c *copyOf) Pull(ctx context.Context, table, from string) (replicate.Pulled, error) {
	view := c.engine.Units.Views([]string{table})[0]
	if view.Streaming && !view.InPass {
		c.engine.Units.WantFresh(table, time.Now())
	}
	return c.engine.Pull(ctx, c.leader(table), from, !view.Streaming && !view.InPass)
}

// ask has the next pull make a pass, even where the log serves the table.
func (c *copyOf) ask(table string) {
	call := c.engine.Units.Enter(table)
	defer call.Leave()
	call.CheckIn(true)
}

func (c *copyOf) Upsert(ctx context.Context, table, token string) (replica.Written, error) {
	return c.engine.Upsert(ctx, c.leader(table), token)
}

func (c *copyOf) leader(table string) string {
	if record, _ := c.Replica().Table(table); record.Paused {
		return table
	}
	return c.engine.Units.Leader(table)
}

// pages runs a table's pass, pulling each page before the last is written. It stops after limit pages, if that is
// not negative.
func (c *copyOf) pages(table string, limit int) error {
	c.engine.CatchUpWithLog("default")
	var from, staged string
	write := func() (err error) {
		if staged != "" {
			_, err = c.Upsert(ctx, table, staged)
		}
		staged = ""
		return err
	}
	for began, done := false, false; limit != 0 && !done; limit-- {
		page, err := c.Pull(ctx, table, from)
		if err = errors.Join(err, write()); err != nil || page.Outcome == replicate.TablePaused || page.Outcome == replicate.TableRemoved {
			return err
		}
		from = page.Token
		began = began || page.Began
		if page.Outcome == replicate.PageStaged {
			staged = page.Token
		}
		// What the log cannot bring is left to a pass.
		logFailed := page.Reason == plan.Fresh && page.Done && page.Outcome == replicate.NothingStaged && page.LogPosition == ""
		done = page.Done && began && !logFailed
		began = began && !logFailed
	}
	return write()
}

// trySync runs a pass over every table, and returns how many rows changed.
func (c *copyOf) trySync() (changed int64, err error) {
	if c.Surveys() {
		if err := c.Discover(ctx); err != nil {
			return 0, err
		}
		c.Audit(ctx, true)
	}
	for _, table := range c.Tables() {
		before, _ := c.engine.Reporter.Progress(table.Name())
		failure := c.pages(table.Name(), -1)
		after, _ := c.engine.Reporter.Progress(table.Name())
		changed, err = changed+after.Upserted-before.Upserted+after.Deleted-before.Deleted, errors.Join(err, failure)
	}
	return changed, err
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
	return c.engine.Reporter.Statuses(record)[0]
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
