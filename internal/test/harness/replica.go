// Package harness opens replicas for tests, and plays their workflows with no Temporal between.
package harness

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/service/verify"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

var ctx = context.Background()

// Replica is a replica that a test drives as the workflow would, with no Temporal between.
type Replica struct {
	*catalog.Catalog
	Engine   *replicate.Engine
	Reporter *status.Reporter
	T        testbed.T
	playing  sync.Map
	Dir      string
}

// Open opens a replica of a source. settings is the rest of its config file, in YAML.
func Open(t testbed.T, url, settings string) *Replica {
	t.Helper()
	c := &Replica{T: t, Dir: testbed.Dir(t)}
	c.Restart(url, settings)
	t.Cleanup(func() { c.Close() })
	return c
}

func LoadConfig(t testbed.T, url, settings string) *config.Config {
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

func (c *Replica) Restart(url, settings string) {
	c.T.Helper()
	c.Reopen(LoadConfig(c.T, url, settings))
}

func (c *Replica) Reopen(settings *config.Config) {
	c.T.Helper()
	if c.Engine != nil {
		c.Close()
	}
	var err error
	log := slog.New(slog.DiscardHandler)
	c.Catalog, err = catalog.Open(c.Dir, settings, log)
	require.NoError(c.T, err)
	c.Engine = replicate.New(c.Catalog, log, false)
	c.Engine.Linger = 0
	c.Reporter = status.New(c.Catalog, c.Engine.Scheduler, log)
	c.Engine.Listener = c.Reporter
	require.NoError(c.T, c.ApplyConfig(ctx))
}

func (c *Replica) Close() { c.Engine.Close() }

func (c *Replica) Sync() (changed int64) {
	c.T.Helper()
	changed, err := c.TrySync()
	require.NoError(c.T, err)
	return changed
}

// SyncFails demands a permanent error that matches the pattern.
func (c *Replica) SyncFails(pattern string) {
	c.T.Helper()
	_, err := c.TrySync()
	require.Error(c.T, err)
	require.Regexp(c.T, pattern, err.Error())
	require.NotContains(c.T, err.Error(), testbed.Password)
	require.True(c.T, reader.IsPermanent(err), "%v should be permanent", err)
}

func (c *Replica) File() testbed.Session {
	return testbed.OpenFile(c.T, filepath.Join(c.Dir, replica.FileName))
}

func (c *Replica) Query(sql string) string {
	c.T.Helper()
	rows, err := testbed.QueryJSON(filepath.Join(c.Dir, replica.FileName), sql)
	require.NoError(c.T, err)
	return rows
}

func (c *Replica) Expect(sql, rows string) {
	c.T.Helper()
	require.Equal(c.T, rows, c.Query(sql), sql)
}

// ExpectSame runs one query on both sides. Its values must be written alike by both.
func (c *Replica) ExpectSame(source *testbed.Database, sql string) {
	c.T.Helper()
	sorted := func(rows [][]string) []string {
		lines := make([]string, len(rows))
		for i, cells := range rows {
			lines[i] = strings.Join(cells, "|")
		}
		slices.Sort(lines)
		return lines
	}
	require.Equal(c.T, sorted(source.Exec(sql)), sorted(c.File().Exec(sql)), sql)
}

func (c *Replica) Status(table string) status.Table {
	c.T.Helper()
	record, err := c.Find(table)
	require.NoError(c.T, err)
	return c.Reporter.Statuses(record)[0]
}

func (c *Replica) Verify(table string, between func()) verify.Report {
	c.T.Helper()
	record, err := c.Find(table)
	require.NoError(c.T, err)
	p, err := c.Reader(ctx, record.Definition)
	require.NoError(c.T, err)
	found, err := verify.Table(ctx, c.Replica(), p, func() error {
		if between != nil {
			between()
		}
		return nil
	})
	require.NoError(c.T, err)
	return found
}

// Tuples writes VALUES rows for the numbers from first to last, which the format gets as its one argument.
func Tuples(first, last int, format string) string {
	var all []string
	for n := first; n <= last; n++ {
		all = append(all, fmt.Sprintf("("+format+")", n))
	}
	return strings.Join(all, ", ")
}
