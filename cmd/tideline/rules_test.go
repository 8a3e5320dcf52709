package main_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// createCustomers has user 2 in both accounts.
func createCustomers(db *testbed.Database) {
	db.Exec("CREATE TABLE plans (id int PRIMARY KEY)", "CREATE TABLE accounts (id int PRIMARY KEY, plan int, FOREIGN KEY (plan) REFERENCES plans (id))",
		"CREATE TABLE users (id int PRIMARY KEY, email text, password_hash text, name text)",
		`CREATE TABLE memberships (account int, member int, PRIMARY KEY (account, member),
			FOREIGN KEY (account) REFERENCES accounts (id), FOREIGN KEY (member) REFERENCES users (id))`,
		"INSERT INTO plans VALUES (1), (2)", "INSERT INTO accounts VALUES (7, 1), (8, 2)",
		"INSERT INTO users VALUES (1, 'PLANTED', 'PLANTED', 'Ann'), (2, 'PLANTED', 'PLANTED', 'Bo'), (3, 'PLANTED', 'PLANTED', 'PLANTED')",
		"INSERT INTO memberships VALUES (7, 1), (7, 2), (8, 2), (8, 3)")
}

func requireNothingPlanted(t *testing.T, pattern string) {
	paths, err := filepath.Glob(pattern)
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		require.False(t, bytes.Contains(data, []byte("PLANTED")), path)
	}
}

func TestTheManualsRecipeForOneCustomer(t *testing.T) {
	t.Parallel()
	for _, open := range []func(testbed.T) *testbed.Database{testbed.Postgres, testbed.MariaDB, testbed.MySQL84, testbed.MySQL57} {
		db := open(t)
		createCustomers(db)
		blocks := recipe(t, "One customer's data, masked, on a laptop")
		x := testbed.NewTideline(t, blocks[0])
		output := runScript(t, x, db.URL, blocks[1])
		require.Regexp(t, `masks +email\n(.*\n)? +where +\(t..id.\) IN`, output)
		require.NotContains(t, output, "warning:")

		export := filepath.Join(x.Dir, "account.db")
		rows, err := testbed.QueryJSON(export, "SELECT *, (SELECT count(*) FROM plans), (SELECT count(*) FROM pragma_foreign_key_check) FROM users")
		require.NoError(t, err)
		require.Equal(t, `[[1,"user1@example.invalid","Ann",1,0],[2,"user2@example.invalid","Bo",1,0]]`, rows)
		requireNothingPlanted(t, export)
		requireNothingPlanted(t, x.Path("*.db*"))
	}
}

func TestAWrongRuleFailsTheCommand(t *testing.T) {
	db, x := shop(t, "")
	db.Exec("CREATE TABLE other (id int PRIMARY KEY, phone text)")
	for rule, cause := range map[string]string{
		"mask: {item.name: REDACTED, phone: NULL}": `the mask of "name" fails`,
		"excludeColumns: [nme, phone]":             `"nme" matches no column`,
		"mask: {item.id: '0'}":                     "cannot be masked",
	} {
		x.Configure("source: " + db.URL + "\n" + rule)
		for _, command := range []string{"sync", "check"} {
			output := x.Exits(2, command)
			require.Contains(t, output, cause)
			require.NotContains(t, output, "phone")
		}
	}
	require.Equal(t, "[[0]]", x.Rows("SELECT count(*) FROM sqlite_schema WHERE name = 'other'"))
}

func TestNoTokenOrReplicaGetsWhatExportRefuses(t *testing.T) {
	db, x := shop(t, "")
	db.Exec("CREATE TABLE audit (id int PRIMARY KEY, what text); INSERT INTO audit VALUES (1, 'PLANTED'); CREATE TABLE old AS TABLE audit")
	x.Run("sync")
	x.Configure("source: " + db.URL + "\nexclude: [old]")
	require.Contains(t, x.Run("export", "out.db"), `"old" is left out, as it is under exclude`)
	_, err := testbed.QueryJSON(filepath.Join(x.Dir, "out.db"), "SELECT * FROM old")
	require.ErrorContains(t, err, "no such table")

	x.Configure("source: " + db.URL + "\nexclude: [old]\nsubset: {table: item, where: id = 1}")
	x.Exits(1, "sync")
	require.Contains(t, x.Exits(1, "export", "out.db"), "outside the subset")
	s := x.Serve()
	s.AwaitRows("SELECT id FROM item", "[[1]]")
	for _, token := range []string{testbed.AdminToken, testbed.ClientToken} {
		s.As(token).Refuses("POST /query", testbed.SQL("SELECT count(*) FROM audit"), 400, "outside the subset")
		s.As(token).Refuses("POST /query", testbed.SQL("SELECT * FROM old"), 400, "under exclude|not a replicated")
	}
	s.Refuses("GET /readyz", "", 503, "is not served")
	below := testbed.NewTideline(t, "source: starbase+"+s.URL+"?token="+testbed.ClientToken)
	require.Contains(t, below.Run("sync"), "outside the subset")
	requireNothingPlanted(t, below.Path("*.db*"))
}

func TestAFormerCursorLeavesNoValueBehind(t *testing.T) {
	db, x := shop(t, "tables: [{table: item, cursorColumn: name}]")
	db.Exec("UPDATE item SET name = 'PLANTED' || id")
	s := x.Serve()
	s.Sync()
	x.Configure("source: " + db.URL + "\nexcludeColumns: [name]")
	require.NoError(t, s.Process.Process.Signal(syscall.SIGHUP))
	testbed.Wait(t, "the refusal", func() bool { return strings.Contains(warningsOf(s), "only a start can erase") })
	s.Stop(syscall.SIGTERM)
	x.Run("sync")
	require.Equal(t, "[[1],[2],[3]]", x.Rows("SELECT * FROM item"))
	requireNothingPlanted(t, x.Path("*.db*"))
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

func TestASubsetBelowAHubKnowsOfTheKeysThatTheHubHides(t *testing.T) {
	db, hub := shop(t, "excludeColumns: [tasks.item]")
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY, item int NOT NULL REFERENCES item); INSERT INTO users VALUES (1, 1);
		CREATE TABLE tasks (id int PRIMARY KEY, item int NOT NULL REFERENCES item, assignee int REFERENCES users, body text);
		INSERT INTO tasks VALUES (1, 2, 1, 'PLANTED')`)
	s := hub.Serve()
	s.AwaitReady()
	source := "source: starbase+" + s.URL + "?token=" + testbed.ClientToken
	one := testbed.NewTideline(t, source+"\nsubset: {table: item, where: id = 1}")
	require.Contains(t, one.Run("sync"), "tasks.item to item, which cannot be followed")
	requireNothingPlanted(t, one.Path("*.db*"))

	all := testbed.NewTideline(t, source+"\ntenants: {table: item}")
	all.Run("sync")
	require.Contains(t, all.Run("export", "--tenant", "1", "one.db"), "tasks.item to item, which cannot be followed")
	requireNothingPlanted(t, filepath.Join(all.Dir, "one.db"))
}
