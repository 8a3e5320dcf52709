package scheduler_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

var billedKinds = harness.SQLiteFamily[1:]

func fillReadings(db *testbed.Database) {
	db.Exec("CREATE TABLE reading (id INTEGER PRIMARY KEY, rev int NOT NULL, tied int NOT NULL, sparse int, loose int NOT NULL, site int)",
		`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)
		INSERT INTO reading SELECT i, i, 7, CASE WHEN i < 5 THEN i END, i, i FROM n`,
		"CREATE INDEX by_rev ON reading (rev)", "CREATE INDEX by_tied ON reading (tied)", "CREATE INDEX by_sparse ON reading (sparse)")
}

func TestBilledPollsFollowTheRowsReadAndCheckAgrees(t *testing.T) {
	harness.OnEach(t, billedKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		fillReadings(db)
		for i, table := range []string{"", `where: "site = 1"`, "cursorColumn: tied", "cursorColumn: sparse", "cursorColumn: loose",
			`cursorColumn: rev, where: "site = 1"`} {
			settings := "tables: [{table: reading, " + table + "}]"
			// An account for each case keeps D1's allowance of calls from slowing the test.
			url := strings.Replace(db.URL, "d1://", fmt.Sprint("d1://case", i), 1)
			c := harness.Open(t, url, settings)
			c.Sync()
			c.Sync()
			interval := nextWait(c, "reading")
			require.LessOrEqual(t, 3000*int(24*time.Hour/interval), plan.RowBudget, "%s: each poll reads the table", table)

			report, err := check.Run(ctx, harness.LoadConfig(t, url, settings), catalog.Past{})
			require.NoError(t, err)
			foretold, err := time.ParseDuration(report.Tables[0].Every)
			require.NoError(t, err, report.Tables[0].Error)
			assert.InEpsilon(t, interval.Seconds(), foretold.Seconds(), 0.25, table)
			require.LessOrEqual(t, report.RowsReadPerDay, int64(plan.RowBudget), table)
		}
	})
}

func TestBilledCheapPollsStayFrequent(t *testing.T) {
	harness.OnEach(t, billedKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		fillReadings(db)
		c := harness.Open(t, db.URL, "tables: [{table: reading, cursorColumn: rev}]")
		c.Sync()
		longest := map[string]time.Duration{"sqld": 10 * time.Second, "D1": time.Minute, "StarbaseDB": 10 * time.Minute}
		require.LessOrEqual(t, nextWait(c, "reading"), longest[k.Name])
		require.Empty(t, c.Status("reading").Warnings)
	})
}

func TestBilledExplicitIntervalWinsWithAWarning(t *testing.T) {
	harness.OnEach(t, billedKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		fillReadings(db)
		const settings = "tables: [{table: reading, interval: 5s}]"
		c := harness.Open(t, db.URL, settings)
		c.Sync()
		require.Equal(t, 5*time.Second, nextWait(c, "reading"))
		require.Contains(t, strings.Join(c.Status("reading").Warnings, ""), "over the budget")
		report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, settings), catalog.Past{})
		require.NoError(t, err)
		require.Contains(t, strings.Join(report.Tables[0].Warnings, ""), "over the budget")

		c.Restart(db.URL, "tables: [{table: reading, interval: 1h}]")
		c.Sync()
		require.Empty(t, c.Status("reading").Warnings)
	})
}

func TestStarbaseIsNoHubWhateverTablesItHas(t *testing.T) {
	t.Parallel()
	db := testbed.Starbase(t)
	fillReadings(db)
	db.Exec("CREATE TABLE tmp_replication_state (n)")
	c := harness.Open(t, db.URL, "tables: [{table: reading, cursorColumn: rev}]")
	c.Sync()
	require.Greater(t, nextWait(c, "reading"), time.Minute)
	require.True(t, c.ListingIsCostly())
}

func TestBilledD1BatchesKeepEachStatementsAnswer(t *testing.T) {
	t.Parallel()
	db := testbed.D1(t)
	fillReadings(db)
	links, err := reader.Open(harness.LoadConfig(t, db.URL, ""))
	require.NoError(t, err)
	defer links.Close()
	var all sync.WaitGroup
	for _, link := range links {
		for i := range 60 {
			all.Go(func() {
				query := source.Query{Columns: []source.Column{source.Computed("t.rev", source.Integer)}, From: "reading t", Limit: i + 1}
				if i == 30 {
					query.From = "missing t"
				}
				metered, meter := source.WithMeter(ctx)
				rows := 0
				err := link.Read(metered, query, func(row.Row) error {
					rows++
					return nil
				})
				if i == 30 {
					assert.ErrorContains(t, err, "no such table")
					return
				}
				assert.NoError(t, err)
				assert.Equal(t, i+1, rows)
				assert.Equal(t, source.Usage{Rows: int64(rows), Statements: 1}, meter.Usage())
			})
		}
	}
	all.Wait()
}
