package main_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func warningsOf(s *testbed.Server) string {
	return strings.Join(testbed.Result[service.Status](s.Client, "GET /replicate/status", "").Warnings, "\n")
}

func metricsOf(s *testbed.Server) string {
	_, metrics := s.Call("GET /metrics", "")
	return metrics
}

// damage zeroes the page of the replica that holds a text.
func damage(t *testing.T, x *testbed.Tideline, text string) { damageFrom(t, x, text, 0) }

// damageFrom leaves the page's first bytes as they are.
func damageFrom(t *testing.T, x *testbed.Tideline, text string, offset int) {
	const pageSize = 16384
	testbed.OpenFile(t, x.Path("replica.db")).Exec("VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)")
	data, err := os.ReadFile(x.Path("replica.db"))
	require.NoError(t, err)
	at := bytes.Index(data, []byte(text)) / pageSize * pageSize
	require.NotZero(t, at)
	clear(data[at+offset : at+pageSize])
	require.NoError(t, os.WriteFile(x.Path("replica.db"), data, 0o600))
}

// beginRead has another program hold a read transaction on the replica.
func beginRead(t *testing.T, x *testbed.Tideline) (end func()) {
	reader := exec.Command(testbed.Find(t, "sqlite3"), "-readonly", x.Path("replica.db"))
	commands, err := reader.StdinPipe()
	require.NoError(t, err)
	answers, err := reader.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, reader.Start())
	_, _ = fmt.Fprintln(commands, "BEGIN; SELECT count(*) FROM sqlite_schema;")
	_, _ = fmt.Fscanln(answers, new(int))
	return func() {
		require.NoError(t, commands.Close())
		require.NoError(t, reader.Wait())
	}
}

func TestSalvageDoesNotGuessWhichTablesThereAre(t *testing.T) {
	_, x := shop(t, "")
	x.Run("sync")
	damage(t, x, `"checkpoint"`)
	require.Contains(t, x.Exits(1, "salvage"), "record of its tables is damaged")
	rows, err := testbed.QueryJSON(x.Path("replica.db.salvaged"), "SELECT count(*) FROM item")
	require.NoError(t, err)
	require.Equal(t, "[[3]]", rows)
}

func TestDamageShowsUntilTheReplicaIsSalvaged(t *testing.T) {
	db, x := shop(t, "tables: [{table: item, cursorColumn: id}]")
	db.Exec("INSERT INTO item SELECT g, 'name ' || g || repeat('.', 200) FROM generate_series(4, 1000) g")
	x.Run("sync")
	db.Exec("DELETE FROM item WHERE id % 2 = 0")
	damage(t, x, "name 500.")

	s := x.Serve()
	s.AwaitReady()
	require.Contains(t, s.Rows("SELECT sum(length(name)) FROM item"), "tideline salvage")
	require.Contains(t, *s.Table("item").LastError, "damaged")
	s.Refuses("GET /readyz", "", http.StatusServiceUnavailable, "damaged")
	require.Contains(t, metricsOf(s), "tideline_damaged 1")
	require.Contains(t, x.Exits(2, "salvage"), "in use")
	s.Stop(syscall.SIGTERM)
	require.Contains(t, x.Exits(1, "status"), "damaged")
	require.Contains(t, x.Exits(1, "sync"), "damaged")
	require.Contains(t, x.Exits(1, "export", "out.db"), "tideline salvage")

	endRead := beginRead(t, x)
	require.Contains(t, x.Exits(2, "salvage"), "another program")
	endRead()
	require.Regexp(t, `item: 9\d\d rows saved, and \d\d lost`, x.Run("salvage"))
	require.Regexp(t, `item +followed +copying`, x.Run("status"))
	x.Run("sync")
	x.Run("verify")
	require.Equal(t, "[[500,1,1]]", x.Rows("SELECT sum(id % 2), sum(1 - id % 2) > 450, min(id) FROM item"))
	require.Equal(t, `[["ok"]]`, x.Rows("PRAGMA integrity_check"))
}

func TestSalvageCountsTheRowsOfASectorThatNoReadFailsOn(t *testing.T) {
	db, x := shop(t, "tables: [{table: item, cursorColumn: id}]")
	db.Exec("INSERT INTO item SELECT g, 'name ' || g || repeat('.', 200) FROM generate_series(4, 1000) g")
	x.Run("sync")
	damageFrom(t, x, "name 500.", 3*4096)
	require.Regexp(t, `item: 98\d rows saved, and 1\d lost(?s:.*)may be garbled`, x.Run("salvage"))
	require.Equal(t, "[[1]]", x.Rows("SELECT min(id) FROM item"), "no row is made of zeros")
}

func TestSalvageClearsTheErrorOfAPassThatMetTheDamage(t *testing.T) {
	db, x := shop(t, "")
	db.Exec("INSERT INTO item SELECT g, 'name ' || g || repeat('.', 200) FROM generate_series(4, 1000) g")
	x.Run("sync")
	damage(t, x, "name 500.")
	db.Exec("UPDATE item SET name = 'new' WHERE id = 500")
	require.Contains(t, x.Exits(1, "sync"), "damaged")

	x.Run("salvage")
	require.NotContains(t, x.Run("status"), "damaged")
}

func TestAReaderThatHoldsTheWALBackGetsAWarning(t *testing.T) {
	db, x := shop(t, "")
	s := x.Serve()
	s.AwaitReady()
	endRead := beginRead(t, x)

	db.Exec("UPDATE item SET name = repeat('x', 25000000)")
	s.Sync()
	require.Regexp(t, "keeps a transaction open.*grown to 14. MiB", warningsOf(s))
	endRead()
	s.Sync()
	require.NotContains(t, warningsOf(s), "WAL")
}

func TestDiscoveredTablesInReadinessMetricsAndExports(t *testing.T) {
	db, x := shop(t, "")
	s := x.Serve()
	s.AwaitReady()
	db.Exec("CREATE TABLE guarded (id int PRIMARY KEY); ALTER TABLE guarded ENABLE ROW LEVEL SECURITY")
	require.Regexp(t, `"guarded" is skipped(.*\n)+1 of 1 table up`, x.Run("sync"))
	s.Do("GET /readyz?maxLag=10m", "")
	require.Contains(t, metricsOf(s), "tideline_tables_left_out 1")

	db.Exec("REVOKE SELECT ON item FROM reader")
	require.Contains(t, x.Exits(1, "sync"), "item: failed")
	x.Exits(1, "status")
	s.Refuses("GET /readyz?maxLag=1ms", "", http.StatusServiceUnavailable, "lags")
	require.Contains(t, metricsOf(s), `tideline_failing{table="item"} 1`)
	require.Equal(t, "[[3]]", s.As(testbed.ClientToken).Rows("SELECT count(*) FROM item"))
	require.Regexp(t, `"guarded" is left out.*\n.*"item" lags by .* is failing`, x.Run("export", "out.db"))
}

func TestAReplicaOfOnlySkippedTablesIsNoSuccess(t *testing.T) {
	db, x := shop(t, "")
	db.Exec("ALTER TABLE item ENABLE ROW LEVEL SECURITY")
	for range 2 {
		require.Contains(t, x.Exits(1, "sync"), "item: failed: row level security")
	}
	s := x.Serve()
	s.Refuses("GET /readyz", "", http.StatusServiceUnavailable, "first copy")
	db.Exec("ALTER TABLE item DISABLE ROW LEVEL SECURITY")
	x.Run("sync")
	s.Do("GET /readyz", "")
}

func TestOneSyncBringsANewMemberIntoItsGroup(t *testing.T) {
	db, x := shop(t, "consistent: true")
	x.Run("sync")
	db.Exec("CREATE TABLE late AS SELECT 1 AS id; DELETE FROM item")
	require.Contains(t, x.Run("sync", "late"), "late: 1 row")
	require.Equal(t, "[[1,0]]", x.Rows("SELECT id, (SELECT count(*) FROM item) FROM late"))
}

func TestTheAlertRulesFireOnMetricsThatExist(t *testing.T) {
	_, x := shop(t, "")
	deploy := filepath.Join(testbed.Root(), "deploy")
	testbed.Run(t, exec.Command(testbed.Find(t, "promtool"), "test", "rules", filepath.Join(deploy, "alerts_test.yml")))
	rules, err := os.ReadFile(filepath.Join(deploy, "alerts.yml"))
	require.NoError(t, err)
	s := x.Serve()
	s.AwaitReady()
	metrics := metricsOf(s)
	for _, name := range regexp.MustCompile(`tideline_\w+`).FindAllString(string(rules), -1) {
		require.Regexp(t, `(?m)^`+name+`[ {]`, metrics)
	}
}

func TestCheckEndsWithASummary(t *testing.T) {
	_, x := shop(t, "tables: [item, gone, {table: item, destTable: named, cursorColumn: name}]")
	require.Regexp(t, `\nSummary: 2 of 3 tables can be.*\n  1 followed and polled\n  1 mirrored and polled\n  Not in step with the others, as it has a cursorColumn: named\n  1 with warnings: named\n  1 failed: gone\n$`,
		x.Exits(1, "check"))
}
