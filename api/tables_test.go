package api_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
	"github.com/tideline-sync/tideline/starter"
)

const followed = "tables: [{table: item, cursorColumn: id}]"

func TestRunAndStatus(t *testing.T) {
	db, r := servedShop(t, "sourceId: shop\npageSize: 2\n"+followed)
	db.Exec("INSERT INTO item VALUES (4, 'four'), (5, 'five'), (6, 'six')")
	require.Regexp(t, `^{"sourceId":"shop","startedAt":\d{13},"finishedAt":\d{13},"perTable":\[{"table":"item","rowsPulled":3,"rowsDeleted":0,`+
		`"cursorBefore":"3","cursorAfter":"6","morePagesAvailable":false}\]}$`, r.Do("POST /replicate/run", ""))
	require.Regexp(t, `"pageSize":2,"tables":\["item"\],"state":\[{"source_id":"shop","table_name":"item","cursor_column":"id","cursor_value":"6",`+
		`"last_run_ts":\d{13},"last_rows_pulled":\d,"last_error":null,"mode":"followed"`, r.Do("GET /replicate/status", ""))
	testbed.Wait(t, "the workflow to hold the cursor", func() bool {
		state, err := starter.New(temporal(t), r.name).Status(t.Context(), "item")
		return err == nil && state.Cursor != nil && *state.Cursor == "6"
	})
}

func TestRunDuringAPassWaitsForTheNext(t *testing.T) {
	db := shop(t, testbed.Postgres)
	db.Exec("INSERT INTO item SELECT n FROM generate_series(4, 30) n")
	r := serve(t, db.URL, "pageSize: 1")
	r.Refuses("GET /readyz", "", http.StatusServiceUnavailable, "first copy")
	r.AwaitRows("SELECT name FROM item WHERE id = 1", `[["one"]]`)
	db.Exec("UPDATE item SET name = 'behind the pass' WHERE id = 1")
	require.True(t, testbed.Result[service.SyncResult](r.Client, "POST /replicate/run?timeout=1ms", "").PerTable[0].MorePagesAvailable)
	r.Sync()
	require.Equal(t, `[["behind the pass"]]`, r.Rows("SELECT name FROM item WHERE id = 1"))
	r.Do("GET /readyz", "")
}

func TestATablesWholeLife(t *testing.T) {
	db, r := servedShop(t, "tables: []")
	const name = `a/b %41 "c"`
	path := " /replicate/tables/" + url.PathEscape(name)
	count := `SELECT count(*) FROM "a/b %41 ""c"""`
	entry := `{"sourceTable": "item", "dest_table": "a/b %41 \"c\"", "cursorColumn": "ID"}`

	status, _ := r.Call("POST /replicate/tables", entry)
	require.Equal(t, http.StatusCreated, status)
	r.Refuses("POST /replicate/tables", entry, http.StatusConflict, "already replicated")
	r.AwaitRows(count, "[[3]]")

	require.Contains(t, r.Do("POST"+path+"/pause", ""), `"phase":"paused"`)
	db.Exec("INSERT INTO item VALUES (4, 'four')", "DELETE FROM item WHERE id = 1")
	require.True(t, r.Sync()[0].Paused)
	r.Refuses("POST"+path+"/sync", "", http.StatusConflict, "resume it")
	require.Equal(t, "[[3]]", r.Rows(count))

	r.Do("POST"+path+"/resume", "")
	r.AwaitRows(count, "[[4]]")
	require.Contains(t, r.Do("POST"+path+"/verify", ""), `"equal":true`)
	r.Do("POST"+path+"/resync", "")
	r.AwaitRows(count, "[[3]]")

	r.Do("DELETE"+path, "")
	r.Refuses("GET"+path, "", http.StatusNotFound, "not replicated")
	require.Equal(t, "[[3]]", r.Rows(count))
	db.Exec("INSERT INTO item VALUES (5, 'five')")
	r.Do("POST /replicate/tables", entry)
	r.AwaitRows(count, "[[4]]")
	r.Do("DELETE"+path+"?drop=true", "")
	require.Contains(t, r.Rows(count), "no such table")
}

func TestBadCallsNameTheirCause(t *testing.T) {
	_, r := servedShop(t, "")
	for body, pattern := range map[string]string{
		`{"table": "nope"}`: `"nope" does not exist`,
		`{"table": "item", "destTable": "x", "cursorColumn": "nope"}`:                           `column "nope" does not exist`,
		`{"table": "item", "destTable": "x", "cursorColum": "id"}`:                              `nearest known one is "cursorColumn"`,
		`{"table": "item", "destTable": "x", "where": "1); DROP TABLE item; --"}`:               "one SQL expression",
		`{"table": "item", "destTable": "x", "source": "mysql://a:` + testbed.Password + `@b"}`: "never a URL",
		`{"table": "item", "destTable": "tmp_replication_state"}`:                               "reserved",
		`table: item`: "not JSON",
	} {
		r.Refuses("POST /replicate/tables", body, http.StatusBadRequest, pattern)
	}
	r.Refuses("POST /replicate/tables", strings.Repeat(" ", 1<<20+1), http.StatusRequestEntityTooLarge, "1 MiB")
	r.Refuses("POST /replicate/run?timeout=soon", "", http.StatusBadRequest, "not a duration")
	r.Refuses("POST /replicate/tables/nope/pause", "", http.StatusNotFound, "not replicated")
	r.Refuses("GET /replicate/run", "", http.StatusMethodNotAllowed, "openapi")
	require.Contains(t, r.Do("GET /replicate/status", ""), `"tables":["item"]`)
}

func TestOneTableFailsAloneAndRecovers(t *testing.T) {
	db := shop(t, testbed.Postgres)
	r := serve(t, db.URL, "tables: [item, {table: later, interval: 100ms}]")
	tables := testbed.Result[service.SyncResult](r.Client, "POST /replicate/run", "").PerTable
	require.Empty(t, tables[0].Error)
	require.Contains(t, tables[1].Error, `"later" does not exist`)
	require.Equal(t, status.PhaseFailing, r.Table("later").Phase)
	_, metrics := r.As(testbed.ClientToken).Call("GET /metrics", "")
	for _, series := range []string{`rows{table="item"} 3`, `failing{table="later"} 1`, `lag_seconds{table="item"}`, `errors_total{table="later"}`,
		`pass_duration_seconds_count{table="item"}`} {
		require.Contains(t, metrics, "\ntideline_"+series)
	}
	require.NotRegexp(t, `(?m)^[^#t]`, metrics, "every name starts with tideline_")

	db.Exec("CREATE TABLE later AS SELECT 7 AS n")
	r.AwaitRows("SELECT n, last_error FROM later, tmp_replication_state WHERE table_name = 'later'", "[[7,null]]")
}

func TestEveryRouteIsDescribedAndGuarded(t *testing.T) {
	db := shop(t, testbed.SQLite)
	r := serve(t, db.URL, "pathPrefix: /admin/sync")
	_, text := r.As("").Call("GET /openapi.yaml", "")
	var description struct{ Paths map[string]map[string]any }
	require.NoError(t, yaml.Unmarshal([]byte(text), &description))
	var described, routed []string
	for path, methods := range description.Paths {
		for method := range methods {
			if method != "parameters" {
				described = append(described, strings.ToUpper(method)+" "+path)
			}
		}
	}
	require.NoError(t, chi.Walk(r.handler.(chi.Router), func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
		routed = append(routed, method+" "+path)
		return nil
	}))
	require.ElementsMatch(t, routed, described)

	open := []string{"GET /", "GET /dashboard/{file}", "GET /openapi.yaml", "GET /healthz", "GET /readyz", "OPTIONS /query", "OPTIONS /query/raw"}
	for _, route := range slices.DeleteFunc(routed, func(route string) bool { return slices.Contains(open, route) }) {
		tokens := []string{"", "wrong"}
		if strings.Contains(route, " /admin/sync/") {
			tokens = append(tokens, testbed.ClientToken)
		}
		for _, token := range tokens {
			r.As(token).Refuses(route+"?token="+testbed.AdminToken, "", http.StatusUnauthorized, "Unauthorized")
		}
	}
}
