package main_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// shop has the table item, with the ids 1 to 3. The replica polls only when asked, unless settings says otherwise.
func shop(t *testing.T, settings string) (*testbed.Database, *testbed.Tideline) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE item (id bigint PRIMARY KEY, name text); INSERT INTO item VALUES (1, 'one'), (2, 'two'), (3, 'three')")
	return db, testbed.NewTideline(t, fmt.Sprintf("source: %s\ninterval: 1h\n%s", db.URL, settings))
}

func TestSyncWithNoConfig(t *testing.T) {
	db, _ := shop(t, "")
	db.Exec(`CREATE TABLE "Odd name" AS SELECT 9007199254740993 AS n, E'a\x1b[2Jb' AS text`)
	x := testbed.NewTideline(t, "")
	x.Env = append(x.Env, "TIDELINE_DATA=my data #1?%41")
	require.Regexp(t, `^Odd name: 1 row, 1 new.*\nitem: 3 rows, 3 new or changed, 0 deleted\nThe group .* stands at .*\n2 of 2 tables up to date in .*\n$`, x.Run("sync", "--source", db.URL))
	require.FileExists(t, filepath.Join(x.Dir, "my data #1?%41", "temporal.db"))

	db.Exec("DELETE FROM item WHERE id = 1; UPDATE item SET name = NULL WHERE id = 2")
	var result service.SyncResult
	require.NoError(t, json.Unmarshal([]byte(x.Run("sync", "--json", "--source", db.URL)), &result))
	require.Equal(t, []service.TableResult{{Table: "Odd name"}, {Table: "item", RowsPulled: 1, RowsDeleted: 1}}, result.PerTable)

	require.Equal(t, "id  name\n2   NULL\n", x.Run("query", "SELECT * FROM item WHERE id = ?", "2"))
	require.Equal(t, `[{"n":9007199254740993}]`+"\n", x.Run("query", "--json", `SELECT n FROM "Odd name"`))
	require.Equal(t, "text\na\\x1b[2Jb\n", x.Run("query", `SELECT text FROM "Odd name"`))
	require.Regexp(t, `item +mirrored +idle +2 `, x.Run("status"))
}

func TestCommandsWorkAlikeWithAndWithoutAServer(t *testing.T) {
	for _, served := range []bool{false, true} {
		t.Run(fmt.Sprint("served=", served), func(t *testing.T) {
			db, x := shop(t, "tables: []")
			if served {
				x.Serve()
				testbed.Wait(t, "the server to announce itself", func() bool {
					_, err := os.Stat(x.Path("server.json"))
					return err == nil
				})
			}
			x.Run("add", "item", "--cursor-column", "id")
			require.Contains(t, x.Exits(2, "add", "item"), "already replicated")
			x.Run("sync")
			x.Run("pause", "item")
			db.Exec("INSERT INTO item VALUES (4, 'four'); DELETE FROM item WHERE id = 1")
			require.Contains(t, x.Run("sync"), "item: paused")
			x.Run("resume", "item")
			require.Contains(t, x.Run("sync", "item"), "item: 4 rows")
			require.Contains(t, x.Run("resync", "item"), "item: 3 rows")

			testbed.OpenFile(t, x.Path("replica.db")).Exec("UPDATE item SET name = 'wrong' WHERE id = 2", "DELETE FROM item WHERE id = 3")
			require.Regexp(t, `1 missing, 0 extra, 1 different\n  missing: 3\n  different: 2\n`, x.Exits(1, "verify"))
			require.Contains(t, x.Run("verify", "--repair"), "repaired")
			require.Contains(t, x.Run("verify"), "equal, 3 rows")

			x.Run("remove", "item")
			require.Equal(t, "[[3]]", x.Rows("SELECT count(*) FROM item"))
			x.Run("remove", "item", "--drop")
			require.Contains(t, x.Rows("SELECT count(*) FROM item"), "no such table")
		})
	}
}

func TestACursorLargerThanAPayload(t *testing.T) {
	db, x := shop(t, "tables: [{table: item, cursorColumn: name}]")
	db.Exec("INSERT INTO item VALUES (4, repeat('z', 3000000))")
	require.Contains(t, x.Run("sync"), "item: 4 rows")
}

func TestCheckChangesNothing(t *testing.T) {
	_, x := shop(t, "tables: [{table: item, cursorColumn: name}]")
	require.Regexp(t, `(?s)item: followed.*key +id .*will not see.*deletes.*open transactions.*a poll costs.*"name" has no index`, x.Run("check"))
	require.NoDirExists(t, x.Path(""))
}

func TestOneFailingTableStopsNoOther(t *testing.T) {
	db, x := shop(t, "")
	x.Configure(fmt.Sprintf(`{sources: {up: %q, locked: %q}, tables: [{table: item, source: up}, {table: gone, source: up},
  {table: item, source: up, destTable: bad, columns: [nope]}, {table: item, source: locked, destTable: other}]}`,
		db.URL, strings.Replace(db.URL, "@", "x@", 1)))
	require.Regexp(t, `(?s)"nope" does not exist.*"gone" does not exist.*item: 3 rows.*password.*1 of 4 tables`, x.Exits(1, "sync"))
	require.Equal(t, `[["item"]]`, x.Rows("SELECT table_name FROM tmp_replication_state WHERE last_error IS NULL"))
	x.Exits(1, "status")
}

func TestWrongCallsNameCauseAndRemedy(t *testing.T) {
	db, x := shop(t, "")
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	serve := func(flag, address string) []string {
		return []string{"serve", "--listen", "127.0.0.1:0", "--temporal-listen", "127.0.0.1:0", "--ui-listen", "127.0.0.1:0", flag, address}
	}
	for pattern, args := range map[string][]string{
		"unknown command.*nearest is sync":    {"synk"},
		"unknown flag":                        {"sync", "--sauce", db.URL},
		"pass it with --source":               {"sync", db.URL},
		"not a source URL; start it with":     {"sync", "--source", "oracle://u:" + testbed.Password + "@h"},
		"cannot open the config file":         {"sync", "--config", "nope.yaml"},
		"no replica in empty":                 {"status", "--data", "empty"},
		"in use; choose .* --listen":          serve("--listen", taken.Addr().String()),
		"in use; choose .* --temporal-listen": serve("--temporal-listen", taken.Addr().String()),
		"in use; choose .* --ui-listen":       serve("--ui-listen", taken.Addr().String()),
		"not a loopback address":              serve("--temporal-listen", "0.0.0.0:0"),
	} {
		require.Regexp(t, `^tideline: .*`+pattern, x.Exits(2, args...))
	}
	x.Configure("source: " + db.URL + "\nintervall: 1s")
	require.Contains(t, x.Exits(2, "sync"), `line 2: unknown key "intervall"; the nearest known one is "interval"`)
}

func TestOneProcessOwnsADirectoryAndStopsCleanly(t *testing.T) {
	_, x := shop(t, "")
	x.Env = nil
	s := x.Serve()
	s.AwaitReady()
	require.Contains(t, x.Exits(2, "serve", "--listen", "127.0.0.1:0"), "in use by another tideline process")

	info, err := os.Stat(x.Path("admin.token"))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode())
	token, err := os.ReadFile(x.Path("admin.token"))
	require.NoError(t, err)
	s.As(strings.TrimSpace(string(token))).Sync()

	require.Zero(t, s.Stop(syscall.SIGTERM))
	require.NoFileExists(t, x.Path("server.json"))
	require.Regexp(t, `^.*msg=serving .*\n.*admin token is in a file.*\n.*msg="table synced" table=item upserted=3 .*\n$`, s.Output())
}

func TestTheDemoNeedsNoSetUp(t *testing.T) {
	t.Parallel()
	x := testbed.NewTideline(t, "")
	s := x.Listen(x.Command("demo"))
	s.AwaitRows("SELECT count(*) > 5005 FROM orders", "[[1]]")
	require.Regexp(t, `(?s)Dashboard +`+s.URL+`.*`+s.UI+`.*curl .*got onStart`, s.Output())
	require.Zero(t, s.Stop(os.Interrupt))
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	x := testbed.NewTideline(t, "")
	require.Regexp(t, `^tideline \S+ \(go`, x.Run("version"))
	require.Contains(t, x.Run("completion", "bash"), "complete -o default")
	require.Contains(t, x.Run("__complete", "res"), "resync")
}
