package main_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/testbed"
)

func TestTheManualsRecipeForOneCustomer(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE plans (id int PRIMARY KEY); CREATE TABLE accounts (id int PRIMARY KEY, plan int REFERENCES plans);
		CREATE TABLE users (id int PRIMARY KEY, account int REFERENCES accounts, email text, password_hash text, name text);
		INSERT INTO plans VALUES (1), (2); INSERT INTO accounts VALUES (7, 1), (8, 2);
		INSERT INTO users VALUES (1, 7, 'PLANTED', 'PLANTED', 'Ann'), (2, 8, 'PLANTED', 'PLANTED', 'PLANTED')`)
	blocks := recipe(t, "One customer's data, masked, on a laptop")
	x := testbed.NewTideline(t, blocks[0])
	require.Regexp(t, `masks +email\n +where +\(t."account"\) IN`, runScript(t, x, db.URL, blocks[1]))

	export := filepath.Join(x.Dir, "account.db")
	rows, err := testbed.QueryJSON(export, "SELECT *, (SELECT count(*) FROM plans) FROM users")
	require.NoError(t, err)
	require.Equal(t, `[[1,7,"user1@example.invalid","Ann",2]]`, rows)
	for _, path := range []string{export, x.Path("replica.db"), x.Path("replica.db-wal")} {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NotContains(t, string(data), "PLANTED")
	}
}

func TestAnEmptyFileLiftsNoRule(t *testing.T) {
	db, x := shop(t, "")
	x.Configure("tables: [{table: item, excludeColumns: [name]}]")
	s := x.Serve("--source", db.URL)
	s.AwaitReady()
	x.Configure("# nothing")
	require.NoError(t, s.Process.Process.Signal(syscall.SIGHUP))
	testbed.Wait(t, "the refusal", func() bool { return strings.Contains(warningsOf(s), "the file is empty") })
	s.Stop(syscall.SIGTERM)
	x.Run("sync", "--source", db.URL)
	require.Equal(t, "[[1]]", x.Rows("SELECT * FROM item WHERE id = 1"))
}

func TestAServerTakesAMaskOnlyOnceItMatches(t *testing.T) {
	db, x := shop(t, `mask: {item.nme: "'x'"}`)
	require.Contains(t, x.Exits(2, "serve", "--listen", "127.0.0.1:0"), `"item.nme" matches no column`)
	require.Contains(t, x.Exits(2, "check"), `"item.nme" matches no column`)
	x.Configure("source: " + db.URL)
	s := x.Serve()
	s.AwaitRows("SELECT name FROM item WHERE id = 1", `[["one"]]`)
	reload := func(mask string) {
		x.Configure("source: " + db.URL + "\nmask: " + mask)
		require.NoError(t, s.Process.Process.Signal(syscall.SIGHUP))
	}
	reload(`{item.nme: "'x'"}`)
	testbed.Wait(t, "the refusal", func() bool { return strings.Contains(warningsOf(s), `"item.nme" matches no column`) })
	reload(`{item.name: "'x'"}`)
	s.AwaitRows("SELECT DISTINCT name FROM item", `[["x"]]`)

	const add = `{"table": "item", "destTable": "again", "mask": {"nme": "NULL"}}`
	s.Refuses("POST /replicate/tables", add, 400, "matches no column")
}

func TestAFlagThatACommandIgnoresGetsAWarning(t *testing.T) {
	_, x := shop(t, "")
	x.Run("sync")
	require.Contains(t, x.Run("query", "SELECT 1", "--exclude-column", "name"), "query ignores --exclude-column")
	require.Contains(t, x.Run("export", "out.db", "--exclude", "item"), "export ignores --exclude")
	require.Contains(t, x.Run("export", "out.db", "--exclude-column", "name"), "without the values of name")
}
