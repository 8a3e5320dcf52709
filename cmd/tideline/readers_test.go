package main_test

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestTheClientTokenReadsViewsAndFullTextTablesOverReplicatedTables(t *testing.T) {
	db, x := shop(t, "")
	s := x.Serve()
	s.AwaitReady()
	testbed.OpenFile(t, x.Path("replica.db")).Exec(
		"CREATE VIEW names AS SELECT id, name FROM item",
		"CREATE VIEW nested AS SELECT name FROM names",
		`CREATE VIRTUAL TABLE search USING fts5(name, content = "Item", content_rowid = id)`,
		"CREATE VIRTUAL TABLE view_search USING fts5(name, content='names', content_rowid=id)",
		"CREATE VIRTUAL TABLE own_search USING fts5(name /* , content=item */)",
		`CREATE TRIGGER feed AFTER INSERT ON item BEGIN
			INSERT INTO search (rowid, name) VALUES (new.id, new.name);
			INSERT INTO view_search (rowid, name) VALUES (new.id, new.name);
			INSERT INTO own_search (rowid, name) VALUES (new.id, new.name);
		END`,
		"CREATE TABLE private AS SELECT 1 AS id, 'hidden' AS name",
		"CREATE VIRTUAL TABLE private_search USING fts5(name, content=private)",
		"INSERT INTO private_search (private_search) VALUES ('rebuild')",
		"CREATE VIEW private_view AS SELECT * FROM private",
		"CREATE VIEW private_join AS SELECT 1 AS one FROM item JOIN private USING (id)",
		"CREATE VIEW state AS SELECT * FROM tmp_replication_state",
	)
	client := s.As(testbed.ClientToken)
	fresh := func(c testbed.Client, insert, sql, want string) {
		db.Exec("INSERT INTO item VALUES " + insert)
		require.JSONEq(t, want, c.Do("POST /query?fresh=true", testbed.SQL(sql)), sql)
	}
	fresh(client, "(4, 'four')", "SELECT count(*) AS n FROM nested", `[{"n":4}]`)
	fresh(client, "(5, 'five')", "SELECT rowid AS id FROM search('five')", `[{"id":5}]`)
	fresh(client, "(6, 'six')", "SELECT highlight(search, 0, '<', '>') AS h FROM search WHERE search MATCH 'six' ORDER BY rank", `[{"h":"<six>"}]`)
	fresh(client, "(7, 'seven')", "SELECT name FROM view_search('seven')", `[{"name":"seven"}]`)
	fresh(client, "(8, 'eight')", "SELECT count(*) AS n FROM search JOIN (SELECT 'eight' AS name) USING (name)", `[{"n":1}]`)
	fresh(s.Client, "(9, 'nine')", "SELECT name FROM own_search('nine')", `[{"name":"nine"}]`)

	for _, sql := range []string{
		"SELECT * FROM private_view", "SELECT count(*) FROM private_view", "SELECT count(*) FROM private_join", "SELECT * FROM state",
		"SELECT rowid FROM private_search('hidden')", "SELECT * FROM private_search_data", "SELECT count(*) FROM own_search",
		"SELECT count(*) FROM private_search JOIN item USING (name)", "SELECT count(*) FROM own_search JOIN item USING (name)",
	} {
		// The admin goes first, so that the connection has the table open already.
		s.Do("POST /query", testbed.SQL(sql))
		client.Refuses("POST /query", testbed.SQL(sql), http.StatusBadRequest, "not a replicated table")
	}
	s.Refuses("POST /query", testbed.SQL("INSERT INTO search (search) VALUES ('delete-all')"), http.StatusBadRequest, "read-only")
}

func TestAReaderThatMayNotWriteOpensTheReplica(t *testing.T) {
	db, x := shop(t, "")
	x.Run("sync")
	info, err := os.Stat(x.Path(""))
	require.NoError(t, err)
	require.Zero(t, info.Mode().Perm()&0o027, "the directory is closed to other users")

	read := func() string {
		command := exec.Command(testbed.Find(t, "sqlite3"), "-readonly", x.Path("replica.db"), "SELECT count(*) FROM item")
		if os.Geteuid() == 0 {
			// Another user, in the directory's group.
			command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: uint32(os.Getegid())}}
		} else {
			require.NoError(t, os.Chmod(x.Path(""), 0o550))
			defer func() { require.NoError(t, os.Chmod(x.Path(""), 0o750)) }()
		}
		return testbed.Run(t, command)
	}
	require.Equal(t, "3\n", read())
	s := x.Serve()
	db.Exec("INSERT INTO item VALUES (4, 'four')")
	s.Sync()
	require.Equal(t, "4\n", read())
	s.Stop(os.Kill)
	require.Equal(t, "4\n", read())
	x.Run("status")
	x.Run("export", "shop.db")
	require.Equal(t, "4\n", read())
}

func TestDrizzleKitPullsTheSchema(t *testing.T) {
	db, x := shop(t, "declareTypes: true\n")
	x.Run("sync")
	modules := filepath.Join(testbed.Root(), "node_modules")
	require.NoError(t, os.Symlink(modules, filepath.Join(x.Dir, "node_modules")))
	testbed.Find(t, "drizzle-kit", modules+"/.bin")
	output := runScript(t, x, db.URL, `npx() { command=$1; shift; "node_modules/.bin/$command" "$@"; }`+"\n"+recipe(t, "Drizzle")[0])
	schema, err := os.ReadFile(filepath.Join(x.Dir, "pulled", "schema.ts"))
	require.NoError(t, err, output)
	require.Contains(t, string(schema), `sqliteTable("item"`)
	require.Contains(t, string(schema), `sqliteView("tmp_replication_state"`)
}
