package catalog_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const replicated = "SELECT group_concat(table_name, ' ' ORDER BY table_name) FROM tmp_replication_state"

func TestPatternsChooseTables(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE item (id int PRIMARY KEY, n int); CREATE TABLE log_a (id int PRIMARY KEY); CREATE TABLE scratch (id int);
		CREATE VIEW totals AS SELECT 1 AS n; CREATE SCHEMA hr; CREATE TABLE hr.staff (id int); CREATE SCHEMA audit; CREATE TABLE audit.trail (id int)`)
	c := harness.Open(t, db.URL, `{tables: [{table: "log_*", cursorColumn: id}, "*", "hr.*", "typo*", {sourceTable: public.item, destTable: goods}], exclude: scr*}`)
	c.Sync()
	c.Expect(replicated, `[["goods hr_staff log_a"]]`)
	require.Equal(t, "followed", c.Status("log_a").Mode)
	c.Warns(`views are left out: totals;.*\nother schemas are left out: audit;.*\npatterns match no table: typo\*;`)
	require.NoError(t, c.Discover(ctx))
	require.Empty(t, c.Due())

	db.Exec("CREATE TABLE hr_staff (id int)")
	c.Sync()
	c.Warns(`"hr_staff" is skipped: tables "hr.staff" and "hr_staff" would be one table`)
	c.Restart(db.URL, `{tables: ["*"], exclude: [scratch, totals, "audit.*", "hr.*", "log_*"]}`)
	c.Sync()
	c.Expect(replicated, `[["hr_staff item"]]`)
	require.Len(t, c.Warnings(), 1)
	c.Warns(`"log_a" is under exclude, and its rows are still in the file`)
}

func TestExcludedColumnIsNeverRead(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	// Any query that touches the view's token fails.
	db.Exec(`CREATE TABLE login (token text PRIMARY KEY, rev int); INSERT INTO login VALUES ('t', 1);
		CREATE VIEW guarded AS SELECT rev, 1 / (rev - rev) AS token FROM login`)
	c := harness.Open(t, db.URL, "{tables: [login, guarded], excludeColumns: TOK*}")
	c.Sync()
	c.Expect("SELECT * FROM login, guarded", "[[1,1]]")
	c.Verify("guarded", nil)
	for keys, message := range map[string]string{
		"cursorColumn: rev":   `the key needs column "token", and excludeColumns`,
		"primaryKey: token":   `the key needs column "token", and excludeColumns`,
		"cursorColumn: token": `the cursor needs column "token", and excludeColumns`,
		"excludeColumns: rev": "every column",
	} {
		c.Restart(db.URL, fmt.Sprintf("{tables: [{table: login, %s}], excludeColumns: login.token}", keys))
		c.SyncFails(message)
	}
	report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, "{tables: [{table: login, columns: []}], excludeColumns: [public.login.token]}"), catalog.Past{})
	require.NoError(t, err)
	require.Equal(t, []string{"token"}, report.Tables[0].LeftOut)
	require.Regexp(t, `^.*columns is empty.*$`, strings.Join(report.Warnings, "\n"))
}

func TestPatternAppliesBeforeTheSourceIsListed(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE a (id int PRIMARY KEY, pin int); INSERT INTO a VALUES (1, 2); CREATE TABLE b (id int)")
	c := harness.Open(t, db.URL, "")
	require.Equal(t, []string{"*"}, c.UnresolvedPatterns())
	c.Sync()
	c.Restart(db.URL, `{tables: [{table: "*", excludeColumns: pin}], exclude: b}`)
	require.Empty(t, c.UnresolvedPatterns())
	require.ErrorContains(t, c.Pages("a", -1), "yet to be checked")
	c.Expect(replicated, `[["a"]]`)
	c.Sync()
	c.Expect("SELECT * FROM a", "[[1]]")
}

func TestKeptRowsGiveUpAnExcludedKey(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE person (ssn text PRIMARY KEY, id int NOT NULL UNIQUE); INSERT INTO person VALUES ('a', 1), ('b', 2)")
	c := harness.Open(t, db.URL, "tables: [{table: person, cursorColumn: id}]")
	c.Sync()
	db.Exec("DELETE FROM person WHERE id = 1")
	c.Restart(db.URL, "{tables: [], excludeColumns: ssn}")
	c.Warns(`tables is empty.*\n.*still holds excluded or masked columns: ssn`)
	c.Restart(db.URL, "{tables: [{table: person, cursorColumn: id}], excludeColumns: ssn}")
	c.Sync()
	c.Expect("SELECT * FROM person ORDER BY id", "[[1],[2]]")
}

func TestFlagsKeepTheSettingsOnRecord(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE a (id int, pin int, note text); INSERT INTO a VALUES (1, 2, 'n'); CREATE TABLE private (id int);
		ALTER TABLE a ENABLE ROW LEVEL SECURITY; CREATE POLICY everyone ON a USING (true)`)
	c := harness.Open(t, db.URL, `{tables: [{table: "*", excludeColumns: note}], exclude: private, excludeColumns: pin, allowRowSecurity: true, decimals: real}`)
	c.Sync()
	db.Exec("CREATE TABLE b AS SELECT *, 3 AS extra FROM a")
	for _, columns := range [][]string{{"extra"}, nil} {
		flags, err := config.Load("", config.Overrides{Source: db.URL, ExcludeColumns: columns})
		require.NoError(t, err)
		c.Reopen(flags)
		c.Sync()
		c.Expect(replicated, `[["a b"]]`)
		c.Expect("SELECT * FROM a, b", "[[1,1]]")
		require.Equal(t, config.RealDecimals, c.Config().Decimals)
	}
	c.Restart(db.URL, "{tables: [b, {table: a, allowRowSecurity: false}], allowRowSecurity: true}")
	c.SyncFails("row level security")
	c.Expect("SELECT * FROM b", `[[1,2,"n",3]]`)
}

func TestDiscoveredTableStopsAndComesBack(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE brief (id int PRIMARY KEY)", "INSERT INTO brief VALUES (1)")
		c := harness.Open(t, db.URL, "")
		c.Sync()
		db.Exec("DROP TABLE brief")
		require.NoError(t, c.Pages("brief", -1), "a pass between two discoveries")
		require.Empty(t, c.Tables())
		c.Sync()
		c.Warns("no longer shows.*: brief;")
		c.Expect("SELECT * FROM brief", "[[1]]")
		db.Exec("CREATE TABLE brief (id int PRIMARY KEY)", "INSERT INTO brief VALUES (2)")
		c.Sync()
		c.Expect("SELECT * FROM brief", "[[2]]")
		require.Empty(t, c.Warnings())
	})
}

func TestDiscoveryFollowsGrants(t *testing.T) {
	for name, start := range map[string]func(testbed.T) *testbed.Database{"PostgreSQL": testbed.Postgres, "MariaDB": testbed.MariaDB, "MySQL57": testbed.MySQL57, "MySQL84": testbed.MySQL84} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := start(t)
			db.Exec("CREATE TABLE card (id int PRIMARY KEY, owner int, pin int)", "INSERT INTO card VALUES (1, 2, 3)", "CREATE TABLE vault (id int PRIMARY KEY)")
			login, everything := db.Name, db.Name+".*"
			if name == "PostgreSQL" {
				login, everything = "reader", "card, vault"
			}
			db.Exec("REVOKE SELECT ON "+everything+" FROM "+login, "GRANT INSERT ON vault TO "+login, "GRANT SELECT (id, owner) ON card TO "+login)
			c := harness.Open(t, db.URL, `tables: [{table: "*", cursorColumn: id}]`)
			c.Sync()
			c.Expect(replicated, `[["card"]]`)
			c.Expect("SELECT * FROM card", "[[1,2]]")
			c.Warns(`may not read.*: vault;.*\nonly the columns.*: card;`)

			db.Exec("DELETE FROM card", "REVOKE SELECT (owner) ON card FROM "+login)
			c.SyncFails(`permission denied|"owner" does not exist`)
			c.Warns("can no longer read owner")
			c.Expect("SELECT * FROM card", "[[1,2]]")
			db.Exec("GRANT SELECT ON card TO " + login)
			c.Sync()
			c.Expect("SELECT * FROM card", "[[1,2,null]]")
		})
	}
}

func TestPatternTakesAnotherMySQLDatabase(t *testing.T) {
	t.Parallel()
	db, other := testbed.MariaDB(t), testbed.MariaDB(t)
	other.Exec("CREATE TABLE far (id int PRIMARY KEY)", "INSERT INTO far VALUES (7)", "GRANT SELECT ON far TO "+db.Name)
	c := harness.Open(t, db.URL, fmt.Sprintf(`tables: ["%s.*"]`, other.Name))
	c.Sync()
	c.Expect("SELECT * FROM "+other.Name+"_far", "[[7]]")
}

func TestReloadChangesAllOrNothing(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE a (id int PRIMARY KEY, pin int); INSERT INTO a VALUES (1, 2); CREATE TABLE b (id int); CREATE TABLE c (id int);
		CREATE TABLE same (id int); CREATE TABLE mine (id int)`)
	c := harness.Open(t, db.URL, "tables: [a, b, same]")
	c.Sync()
	c.File().Exec("CREATE TABLE mine (id int)")
	for _, wrong := range [][3]string{
		{db.URL, `{tables: ["*", {sourceTable: a, destTable: b}]}`, "would be one table"},
		{db.URL, "{tables: [mine], excludeColumns: pin}", "did not create"},
		{db.URL + "_missing", "tables: [c]", "database name"},
	} {
		err := c.Reload(ctx, harness.LoadConfig(t, wrong[0], wrong[1]))
		require.ErrorContains(t, err, wrong[2])
		c.Sync()
		c.Expect(replicated, `[["a b same"]]`)
		c.Expect("SELECT * FROM a", "[[1,2]]")
	}
	err := c.Reload(ctx, harness.LoadConfig(t, db.URL, `tables: [{table: a, columns: [id]}, same, "c*"]`))
	require.NoError(t, err)
	require.Equal(t, []string{"a", "c", "same"}, c.Due())
	c.Sync()
	c.Expect(replicated, `[["a c same"]]`)
	c.Expect("SELECT * FROM a", "[[1]]")
}

func TestAReloadWaitsForASlowSource(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	c := harness.Open(t, db.URL, "tables: [plans]")
	proxy := testbed.NewProxy(t, db.Port)
	proxy.Delay = time.Second
	require.NoError(t, c.Reload(ctx, harness.LoadConfig(t, db.Via(proxy.Port), oneAccount)))
	require.False(t, c.Unvalidated())
	users, _ := c.Replica().Table("users")
	require.Contains(t, users.Placement.Where, "IN (SELECT")
}

func TestAReloadGoesOnWithoutASilentSource(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "tables: [plans]")
	proxy.Stall(time.Hour)
	require.NoError(t, c.Reload(ctx, harness.LoadConfig(t, db.Via(proxy.Port), oneAccount+"tables: [plans, users]")))
	require.Len(t, c.Tables(), 2)
	require.True(t, c.Unvalidated())
}
