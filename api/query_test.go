package api_test

import (
	"net/http"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestQueriesKeepStarbasesFormatAndEveryValue(t *testing.T) {
	_, r := servedShop(t, "")
	c := r.As(testbed.ClientToken)
	for body, want := range map[string]string{
		`{"sql": "SELECT * FROM item WHERE id = ?", "params": [2]}`:                                   `[{"id":2,"name":"two"}]`,
		`{"sql": "SELECT :a AS a, $b AS b", "params": {"a": "<x>", "$b": null}}`:                      `[{"a":"<x>","b":null}]`,
		`{"sql": "SELECT ? + 2 AS n, ? AS b, 2.0 AS f", "params": [9007199254740993, [0, 255]]}`:      `[{"n":9007199254740995,"b":[0,255],"f":2.0}]`,
		`{"sql": "WITH mine AS (SELECT 1 FROM item) SELECT count(*) AS n FROM mine;"}`:                `[{"n":3}]`,
		`{"sql": "SELECT b.name FROM item a JOIN item b USING (id) WHERE id = ?", "params": [1]}`:     `[{"name":"one"}]`,
		`{"transaction": [{"sql": "SELECT 1 AS a"}, {"sql": "SELECT ? AS b", "params": [true]}]}`:     `[[{"a":1}],[{"b":1}]]`,
		`{"sql": "SELECT name FROM pragma_table_info('item'), json_each('[1]') WHERE pk ORDER BY 1"}`: `[{"name":"id"}]`,
	} {
		require.Equal(t, want, c.Do("POST /query", body), body)
	}
	require.Equal(t, `{"columns":["id","name"],"rows":[],"meta":{"rows_read":0,"rows_written":0}}`,
		c.Do("POST /query/raw", testbed.SQL("SELECT * FROM item WHERE 0")))
	for body, pattern := range map[string]string{
		`{"sql": "SELEC 1"}`: "syntax error", `{"sql": " "}`: "empty", `{"sql": "SELECT ?"}`: "1 parameters", `[`: "must be JSON",
		`{"sql": "SELECT ?", "params": [{}]}`: "parameter 1", `{"sql": "SELECT 1; SELECT 2"}`: "more than one",
	} {
		c.Refuses("POST /query", body, http.StatusBadRequest, pattern)
	}
}

func TestBrowsersMayQueryFromAnyOrigin(t *testing.T) {
	_, r := servedShop(t, "")
	request, err := http.NewRequest(http.MethodOptions, r.URL+"/query/raw", nil)
	require.NoError(t, err)
	response := testbed.Send(t, request)
	require.Equal(t, http.StatusNoContent, response.Status)
	require.Equal(t, "*", response.Header.Get("Access-Control-Allow-Origin"))
	require.Contains(t, response.Header.Get("Access-Control-Allow-Headers"), "Authorization")
}

func TestReadsAreOnlyReads(t *testing.T) {
	_, r := servedShop(t, "")
	copied := filepath.Join(t.TempDir(), "copy.db")
	for _, sql := range []string{
		"DELETE FROM item", "WITH x AS (SELECT 1) UPDATE item SET name = '' RETURNING id", "DROP TABLE item", "CREATE TEMP TABLE t (a)",
		"CREATE TEMP VIEW item AS SELECT 1", "ATTACH ':memory:' AS other", "VACUUM INTO '" + copied + "'", "VACUUM", "BEGIN", "COMMIT", "SAVEPOINT s",
		"PRAGMA query_only = 0", "PRAGMA user_version = 9", "PRAGMA wal_checkpoint", "PRAGMA hard_heap_limit = 1", "ANALYZE item",
		"SELECT load_extension('x')",
	} {
		r.Refuses("POST /query", testbed.SQL(sql), http.StatusBadRequest, "not authorized")
	}
	require.NoFileExists(t, copied)
	require.Equal(t, "[[3]]", r.Rows("SELECT count(*) FROM item"))
}

func TestTheClientSeesOnlyReplicatedTables(t *testing.T) {
	_, r := servedShop(t, "")
	for _, sql := range []string{
		"SELECT * FROM tmp_replication_state", "SELECT count(*) FROM _TIDELINE_tables", "SELECT (SELECT max(keys) FROM main._tideline_ranges) FROM item",
		"SELECT count(*) FROM (SELECT '9' AS cursor_value) JOIN _tideline_tables USING (cursor_value)", "SELECT count(*) FROM item NATURAL JOIN _tideline_tables",
	} {
		r.Do("POST /query", testbed.SQL(sql))
		r.As(testbed.ClientToken).Refuses("POST /query", testbed.SQL(sql), http.StatusBadRequest, "not a replicated table")
	}
	r.Do("DELETE /replicate/tables/item", "")
	r.As(testbed.ClientToken).Refuses("POST /query", testbed.SQL("SELECT count(*) FROM item"), http.StatusBadRequest, "not a replicated table")
}

func TestGreedyQueriesAreStoppedAndReplicationGoesOn(t *testing.T) {
	db, r := servedShop(t, "")
	const endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "
	for sql, pattern := range map[string]string{
		endless + "SELECT hex(zeroblob(500000)) FROM n":                                                                          "32 MiB",
		"SELECT zeroblob(900000000)":                                                                                             "32 MiB",
		endless + "SELECT group_concat(hex(zeroblob(9000))) FROM (SELECT * FROM n LIMIT 9000)":                                   "32 MiB|memory",
		"SELECT length(max(zeroblob(3e7) || 1, zeroblob(3e7) || 2, zeroblob(3e7) || 3, zeroblob(3e7) || 4, zeroblob(3e7) || 5))": "memory",
	} {
		r.Refuses("POST /query", testbed.SQL(sql), http.StatusBadRequest, pattern)
	}
	db.Exec("DELETE FROM item WHERE id = 1")
	r.Sync()
	require.Equal(t, "[[2]]", r.Rows("SELECT count(*) FROM item"))
}

func TestACopyUnderSteadyReadsIsWhole(t *testing.T) {
	db, r := servedShop(t, "")
	db.Exec("CREATE TABLE many AS WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n LIMIT 5000) SELECT * FROM n", "CREATE INDEX many_id ON many (id)")
	r.Do("POST /replicate/tables", `{"table": "many", "pageSize": 250}`)
	testbed.Wait(t, "the copy", func() bool {
		for range 10 {
			require.Equal(t, "[[3]]", r.Rows("SELECT count(*) FROM item"))
		}
		return r.Table("many").Ready
	})
	require.Equal(t, "[[5000,12502500]]", r.Rows("SELECT count(*), sum(id) FROM many"))
}

func TestOneReplicaIsAnothersSource(t *testing.T) {
	db, first := servedShop(t, "")
	db.Exec("INSERT INTO item VALUES (9007199254740993, x'00ff')")
	first.Sync()
	second := serve(t, "starbase+"+first.URL+"?token="+testbed.ClientToken, "")
	require.Len(t, second.Sync(), 1)
	require.Equal(t, first.Rows("SELECT * FROM item"), second.Rows("SELECT * FROM item"))
	db.Exec("DELETE FROM item WHERE id < 9")
	first.Sync()
	second.Sync()
	require.Equal(t, "[[9007199254740993,[0,255]]]", second.Rows("SELECT * FROM item"))
}

func TestAnUnreadTableSleepsUntilTheNextQuery(t *testing.T) {
	db := shop(t, testbed.Postgres)
	proxy := testbed.NewProxy(t, db.Port)
	r := serve(t, db.Via(proxy.Port), "tables: [{table: item, interval: 50ms, sleepAfter: 300ms}]")
	r.AwaitPhase("item", status.PhaseSleeping)
	testbed.Wait(t, "the source's connections to close", func() bool {
		open, _ := proxy.Connections()
		return open == 0
	})
	db.Exec("DELETE FROM item WHERE id = 1")
	require.Equal(t, "[[2]]", r.Rows("SELECT count(*) FROM item"), "the query waits for the catch-up")
	r.AwaitPhase("item", status.PhaseSleeping)
}

func TestATableInItsFirstCopyGivesItsProgressAndNoRows(t *testing.T) {
	db := shop(t, testbed.Postgres)
	db.Exec("INSERT INTO item SELECT generate_series(4, 300)", "ANALYZE")
	link := testbed.NewProxy(t, db.Port)
	link.Delay = 10 * time.Millisecond
	r := serve(t, db.Via(link.Port), "pageSize: 5")
	client := r.As(testbed.ClientToken)
	testbed.Wait(t, "some progress", func() bool {
		status, reply := client.Call("POST /query", testbed.SQL("SELECT count(*) FROM Item"))
		require.Equal(t, http.StatusServiceUnavailable, status, reply)
		require.Contains(t, reply, `"code":"copying"`)
		return regexp.MustCompile(`with [1-9]\d* of about 300 rows copied.*"progress":\{"rows":[1-9]`).MatchString(reply)
	})
	client.Refuses("POST /query", testbed.SQL("SELECT * FROM nope"), http.StatusBadRequest, "no such table")
	require.JSONEq(t, `[{"n":300}]`, client.Do("POST /query?fresh=true&timeout=90s", testbed.SQL("SELECT count(*) AS n FROM item")))
}

func TestALimitHasACode(t *testing.T) {
	_, r := servedShop(t, "")
	_, reply := r.Call("POST /query", testbed.SQL("SELECT zeroblob(40e6)"))
	require.Contains(t, reply, `"code":"too_large"`)
}

func TestAQuotedNameThatNoColumnHasIsNoString(t *testing.T) {
	_, r := servedShop(t, "")
	r.Refuses("POST /query", testbed.SQL(`SELECT "renamed" FROM item`), http.StatusBadRequest, "no such column")
}
