package main_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestExportWritesOnePlainFileWhileServing(t *testing.T) {
	db, x := shop(t, "tables: [post, {table: item, cursorColumn: id}]")
	db.Exec(`CREATE TABLE post (slug text PRIMARY KEY, body text); CREATE INDEX ON post (body);
		INSERT INTO post VALUES ('a', 'gone'), ('b', 'quick fox'); INSERT INTO item VALUES (9, 'kept-then-set-aside')`)
	x.Run("sync")
	db.Exec("DELETE FROM item WHERE id = 9; DELETE FROM post WHERE slug = 'a'")
	x.Configure("source: " + db.URL + "\ninterval: 1h\ntables: [post, {table: item, cursorColumn: id, where: id < 3}]")
	s := x.Serve()
	s.Sync()
	require.Positive(t, s.Table("item").RowsSetAside)
	testbed.OpenFile(t, x.Path("replica.db")).Exec(
		"CREATE VIRTUAL TABLE search USING fts5(body, content=post)", "INSERT INTO search (search) VALUES ('rebuild')",
		"CREATE VIEW slugs AS SELECT slug FROM post", "CREATE VIEW lag AS SELECT * FROM tmp_replication_state",
		"CREATE TABLE post_body_idx AS SELECT 1 AS n", "UPDATE post_body_idx SET rowid = 7", "ANALYZE")

	dir := testbed.Dir(t)
	target := filepath.Join(dir, "shop.db")
	require.NoError(t, os.WriteFile(target, []byte("old"), 0o600))
	output := x.Run("export", target)
	require.Contains(t, output, "2 tables with 3 rows written to "+target)
	require.Contains(t, output, "lag is left out")

	for sql, want := range map[string]string{
		"PRAGMA integrity_check":          `[["ok"]]`,
		"PRAGMA journal_mode":             `[["delete"]]`,
		"SELECT * FROM slugs":             `[["b"]]`,
		"SELECT body FROM search('fox')":  `[["quick fox"]]`,
		"SELECT rowid FROM post":          x.Rows("SELECT rowid FROM post"),
		"SELECT rowid FROM post_body_idx": `[[7]]`,
		"SELECT slug FROM post INDEXED BY post_body_idx2 WHERE body > ''": `[["b"]]`,
		"SELECT stat FROM sqlite_stat1 WHERE idx = 'post_body_idx2'":      `[["1 1"]]`,
	} {
		rows, err := testbed.QueryJSON(target, sql)
		require.NoError(t, err, sql)
		require.Equal(t, want, rows, sql)
	}
	content, err := os.ReadFile(target)
	require.NoError(t, err)
	for _, trace := range []string{"_tideline_", "tmp_replication_state", "kept-then-set-aside", "checkpoint"} {
		require.NotContains(t, string(content), trace)
	}
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, files, 1)
	info, err := files[0].Info()
	require.NoError(t, err)
	require.EqualValues(t, 0o600, info.Mode().Perm())
}

func TestExportRefusesAndLeavesItsTargetAlone(t *testing.T) {
	_, x := shop(t, "tables: [item, {table: item, destTable: broken, columns: [nope]}]")
	require.Contains(t, x.Exits(2, "export", "out.db"), "there is no replica")
	x.Serve().AwaitPhase("broken", "failing")

	target := filepath.Join(x.Dir, "out.db")
	require.NoError(t, os.WriteFile(target, []byte("old"), 0o600))
	require.Contains(t, x.Exits(1, "export", target), `"broken" does not have a whole first copy`)
	require.NoError(t, os.WriteFile(target+"-wal", []byte("log"), 0o600))
	require.Contains(t, x.Exits(2, "export", target), "a program is writing to the target")
	content, err := os.ReadFile(target)
	require.NoError(t, err)
	require.Equal(t, "old", string(content))

	require.NoError(t, os.Symlink(x.Path("replica.db"), filepath.Join(x.Dir, "link.db")))
	for _, own := range []string{"link.db", x.Path("replica.db"), "tideline-data/replica.db-wal", x.Path("temporal.db")} {
		require.Contains(t, x.Exits(2, "export", own), "is the replica itself")
	}
}

func TestExportNeverReplacesItsSource(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE item AS SELECT 1 AS id")
	x := testbed.NewTideline(t, "source: "+db.URL)
	x.Run("sync")
	require.Contains(t, x.Exits(2, "export", db.Name), `is the source of table "item"`)
}

func TestAnExportsForeignKeysCanBeEnforced(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE country (id int PRIMARY KEY, code text UNIQUE, name text UNIQUE); INSERT INTO country VALUES (1, 'DE', 'a'), (2, 'FR', 'b');
		CREATE TABLE mayor (id int PRIMARY KEY); INSERT INTO mayor VALUES (1), (2);
		CREATE TABLE city (id int PRIMARY KEY, code text REFERENCES country (code), name text REFERENCES country (name), mayor int REFERENCES mayor);
		CREATE INDEX ON city (mayor); INSERT INTO city VALUES (1, 'DE', 'a', 2)`)
	x := testbed.NewTideline(t, "source: "+db.URL+"\nmask: {name: \"'same'\"}\ntables: [country, city, {table: mayor, where: id = 1}]")
	x.Run("sync")
	require.Regexp(t, `(?s)from mayor to "mayor", as some rows have no parent.*from name to "country", as the values .* not unique`, x.Run("export", "out.db"))

	file, err := sqlite.Open(filepath.Join(x.Dir, "out.db"), sqlite.ReadWrite)
	require.NoError(t, err)
	defer file.Close()
	violations, err := file.Strings("PRAGMA foreign_key_check")
	require.NoError(t, err)
	require.Empty(t, violations)
	require.NoError(t, file.ExecAll("PRAGMA foreign_keys = ON", "INSERT INTO city VALUES (2, 'FR', NULL, NULL)"))
	require.ErrorContains(t, file.Exec("INSERT INTO city VALUES (3, 'XX', NULL, NULL)"), "FOREIGN KEY constraint failed")
	indexes, err := file.Strings("SELECT name FROM pragma_index_list('city')")
	require.NoError(t, err)
	require.Equal(t, []string{"city_mayor_idx"}, indexes)
}
