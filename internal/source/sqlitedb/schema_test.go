package sqlitedb_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// editSchema runs statements that may write to sqlite_schema.
func editSchema(t *testing.T, path string, statements ...string) {
	conn, err := sqlite.Open(path, sqlite.ReadWrite)
	require.NoError(t, err)
	defer conn.Close()
	require.NoError(t, conn.Exec("PRAGMA writable_schema = ON"))
	require.NoError(t, conn.ExecAll(statements...))
}

func TestSQLiteCollationsOfTheApplication(t *testing.T) {
	t.Parallel()
	for name, schema := range map[string]string{
		"key":                 "(g int, k text COLLATE NOCASE PRIMARY KEY, rev int, v text)",
		"second of two":       "(g int, k text COLLATE NOCASE, rev int, v text, PRIMARY KEY (g, k))",
		"only in the key":     "(g int, k text, rev int, v text, PRIMARY KEY (k COLLATE NOCASE, g))",
		"without rowid":       "(g int, k text COLLATE NOCASE PRIMARY KEY, rev int, v text) WITHOUT ROWID",
		"two without rowid":   "(g int, k text COLLATE NOCASE, rev int, v text, PRIMARY KEY (g, k)) WITHOUT ROWID",
		"unique index":        "(g int, k text COLLATE NOCASE NOT NULL UNIQUE, rev int, v text)",
		"other, with a rowid": "(g int, k text COLLATE NOCASE UNIQUE, rev INTEGER PRIMARY KEY, v text)",
		"other, without":      "(g int, k text COLLATE NOCASE UNIQUE, rev int PRIMARY KEY, v text) WITHOUT ROWID",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.SQLite(t)
			// The application's collation is NOCASE under another name.
			asApplication := func(statements ...string) {
				editSchema(t, db.Name, "UPDATE sqlite_schema SET sql = replace(sql, 'PRIVATE', 'NOCASE')")
				db.Exec(statements...)
				editSchema(t, db.Name, "UPDATE sqlite_schema SET sql = replace(sql, 'NOCASE', 'PRIVATE')")
			}
			asApplication("CREATE TABLE word "+schema, "CREATE INDEX word_rev ON word (rev)",
				"INSERT INTO word VALUES "+harness.Tuples(1, 900, "%[1]d %% 9, iif(%[1]d %% 2, 'a', 'B') || %[1]d, %[1]d, 'old'"))
			c := harness.Open(t, db.URL, "{pageSize: 100, tables: [word, {table: word, destTable: followed, cursorColumn: rev}]}")
			require.EqualValues(t, 1800, c.Sync())
			asApplication("UPDATE word SET v = 'new', rev = rev + 1000 WHERE rev % 301 = 0")
			c.Sync()
			require.Zero(t, c.Sync())
			c.Expect("SELECT count(*), sum(v = 'new') FROM word", "[[900,2]]")
			c.Expect("SELECT count(DISTINCT k), sum(v = 'new') FROM followed", "[[900,2]]")
			require.True(t, c.Verify("word", nil).Equal)

			if name != "only in the key" {
				harness.Open(t, db.URL, `tables: [{table: word, where: "k > 'b'"}]`).SyncFails("no such collation.*COLLATE BINARY")
			}
			require.EqualValues(t, 450, harness.Open(t, db.URL, `tables: [{table: word, where: "k COLLATE BINARY > 'a'"}]`).Sync())
		})
	}
}

func TestSQLiteDiscoveryLeavesOutShadowTables(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	for _, name := range strings.Fields(`find_content find_segments find_segdir find_docsize find_stat find_notes
		page_content page_segdir turso_cdc __turso_internal_seq turso_fans`) {
		db.Exec("CREATE TABLE " + name + " (n)")
	}
	editSchema(t, db.Name, `INSERT INTO sqlite_schema VALUES ('table', 'find', 'find', 0, 'CREATE VIRTUAL TABLE find USING fts4(content)'),
		('table', 'page', 'page', 0, 'CREATE VIRTUAL TABLE page USING FTS4(n, content="page_content")')`)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Expect("SELECT table_name FROM tmp_replication_state ORDER BY 1", `[["find_notes"],["page_content"],["turso_fans"]]`)
}

func TestSqldDiscoveryLeavesOutVectorIndexes(t *testing.T) {
	t.Parallel()
	db := testbed.Sqld(t)
	db.Exec("CREATE TABLE film (id INTEGER PRIMARY KEY, v F32_BLOB(2))", "CREATE INDEX film_v ON film (libsql_vector_idx(v))")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Expect("SELECT table_name FROM tmp_replication_state", `[["film"]]`)
}

func TestStarbaseRefusalsPointToTheAdminToken(t *testing.T) {
	t.Parallel()
	for _, message := range []string{"Expected " + strings.Repeat(`"#", `, 200) + `or end of input but "(" found.`, "Query not allowed"} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusInternalServerError)
			_ = json.NewEncoder(w).Encode(map[string]string{"error": message})
		}))
		t.Cleanup(server.Close)
		harness.Open(t, "starbase+"+server.URL+"?token="+testbed.Password, "").SyncFails("use the admin token")
	}
}
