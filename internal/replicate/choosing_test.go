package replicate_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const replicated = "SELECT group_concat(table_name, ' ' ORDER BY table_name) FROM tmp_replication_state"

func (c *copyOf) warns(pattern string) {
	c.t.Helper()
	require.Regexp(c.t, pattern, strings.Join(c.Warnings(), "\n"))
}

func TestPatternsChooseTables(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE item (id int PRIMARY KEY, n int); CREATE TABLE log_a (id int PRIMARY KEY); CREATE TABLE scratch (id int);
		CREATE VIEW totals AS SELECT 1 AS n; CREATE SCHEMA hr; CREATE TABLE hr.staff (id int); CREATE SCHEMA audit; CREATE TABLE audit.trail (id int)`)
	c := newReplica(t, db.URL, `{tables: [{table: "log_*", cursorColumn: id}, "*", "hr.*", "typo*", {sourceTable: public.item, destTable: goods}], exclude: scr*}`)
	c.sync()
	c.expect(replicated, `[["goods hr_staff log_a"]]`)
	require.Equal(t, "followed", c.status("log_a").Mode)
	c.warns(`views are left out: totals;.*\nother schemas are left out: audit;.*\npatterns match no table: typo\*;`)
	require.NoError(t, c.Discover(ctx))
	require.Empty(t, c.due())

	db.Exec("CREATE TABLE hr_staff (id int)")
	c.sync()
	c.warns(`"hr_staff" is skipped: tables "hr.staff" and "hr_staff" would be one table`)
	c.restart(db.URL, `{tables: ["*"], exclude: [scratch, totals, "audit.*", "hr.*", "log_*"]}`)
	c.sync()
	c.expect(replicated, `[["hr_staff item"]]`)
	require.Len(t, c.Warnings(), 1)
	c.warns(`"log_a" is under exclude, and its rows are still in the file`)
}

func TestExcludedColumnIsNeverRead(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	// Any query that touches the view's token fails.
	db.Exec(`CREATE TABLE login (token text PRIMARY KEY, rev int); INSERT INTO login VALUES ('t', 1);
		CREATE VIEW guarded AS SELECT rev, 1 / (rev - rev) AS token FROM login`)
	c := newReplica(t, db.URL, "{tables: [login, guarded], excludeColumns: TOK*}")
	c.sync()
	c.expect("SELECT * FROM login, guarded", "[[1,1]]")
	c.verify("guarded", nil)
	for keys, message := range map[string]string{
		"cursorColumn: rev":   `the key needs column "token", and excludeColumns`,
		"primaryKey: token":   `the key needs column "token", and excludeColumns`,
		"cursorColumn: token": `the cursor needs column "token", and excludeColumns`,
		"excludeColumns: rev": "every column",
	} {
		c.restart(db.URL, fmt.Sprintf("{tables: [{table: login, %s}], excludeColumns: login.token}", keys))
		c.syncFails(message)
	}
	report, err := check.Run(ctx, loadConfig(t, db.URL, "{tables: [{table: login, columns: []}], excludeColumns: [public.login.token]}"), catalog.Past{})
	require.NoError(t, err)
	require.Equal(t, []string{"token"}, report.Tables[0].LeftOut)
	require.Regexp(t, `^.*columns is empty.*$`, strings.Join(report.Warnings, "\n"))
}

func TestPatternAppliesBeforeTheSourceIsListed(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE a (id int PRIMARY KEY, pin int); INSERT INTO a VALUES (1, 2); CREATE TABLE b (id int)")
	c := newReplica(t, db.URL, "")
	require.Equal(t, []string{"*"}, c.UnresolvedPatterns())
	c.sync()
	c.restart(db.URL, `{tables: [{table: "*", excludeColumns: pin}], exclude: b}`)
	require.Empty(t, c.UnresolvedPatterns())
	require.ErrorContains(t, c.pages("a", -1), "yet to be checked")
	c.expect(replicated, `[["a"]]`)
	c.sync()
	c.expect("SELECT * FROM a", "[[1]]")
}

func TestKeptRowsGiveUpAnExcludedKey(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE person (ssn text PRIMARY KEY, id int NOT NULL UNIQUE); INSERT INTO person VALUES ('a', 1), ('b', 2)")
	c := newReplica(t, db.URL, "tables: [{table: person, cursorColumn: id}]")
	c.sync()
	db.Exec("DELETE FROM person WHERE id = 1")
	c.restart(db.URL, "{tables: [], excludeColumns: ssn}")
	c.warns(`tables is empty.*\n.*still holds excluded or masked columns: ssn`)
	c.restart(db.URL, "{tables: [{table: person, cursorColumn: id}], excludeColumns: ssn}")
	c.sync()
	c.expect("SELECT * FROM person ORDER BY id", "[[1],[2]]")
}

func TestFlagsKeepTheSettingsOnRecord(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE a (id int, pin int, note text); INSERT INTO a VALUES (1, 2, 'n'); CREATE TABLE private (id int);
		ALTER TABLE a ENABLE ROW LEVEL SECURITY; CREATE POLICY everyone ON a USING (true)`)
	c := newReplica(t, db.URL, `{tables: [{table: "*", excludeColumns: note}], exclude: private, excludeColumns: pin, allowRowSecurity: true, decimals: real}`)
	c.sync()
	db.Exec("CREATE TABLE b AS SELECT *, 3 AS extra FROM a")
	for _, columns := range [][]string{{"extra"}, nil} {
		flags, err := config.Load("", config.Overrides{Source: db.URL, ExcludeColumns: columns})
		require.NoError(t, err)
		c.reopen(flags)
		c.sync()
		c.expect(replicated, `[["a b"]]`)
		c.expect("SELECT * FROM a, b", "[[1,1]]")
		require.Equal(t, config.RealDecimals, c.Config().Decimals)
	}
	c.restart(db.URL, "{tables: [b, {table: a, allowRowSecurity: false}], allowRowSecurity: true}")
	c.syncFails("row level security")
	c.expect("SELECT * FROM b", `[[1,2,"n",3]]`)
}

func TestDiscoveredTableStopsAndComesBack(t *testing.T) {
	onEach(t, everyKind, func(t *testing.T, _ kind, db *testbed.Database) {
		db.Exec("CREATE TABLE brief (id int PRIMARY KEY)", "INSERT INTO brief VALUES (1)")
		c := newReplica(t, db.URL, "")
		c.sync()
		db.Exec("DROP TABLE brief")
		require.NoError(t, c.pages("brief", -1), "a pass between two discoveries")
		require.Empty(t, c.Tables())
		c.sync()
		c.warns("no longer shows.*: brief;")
		c.expect("SELECT * FROM brief", "[[1]]")
		db.Exec("CREATE TABLE brief (id int PRIMARY KEY)", "INSERT INTO brief VALUES (2)")
		c.sync()
		c.expect("SELECT * FROM brief", "[[2]]")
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
			c := newReplica(t, db.URL, `tables: [{table: "*", cursorColumn: id}]`)
			c.sync()
			c.expect(replicated, `[["card"]]`)
			c.expect("SELECT * FROM card", "[[1,2]]")
			c.warns(`may not read.*: vault;.*\nonly the columns.*: card;`)

			db.Exec("DELETE FROM card", "REVOKE SELECT (owner) ON card FROM "+login)
			c.syncFails(`permission denied|"owner" does not exist`)
			c.warns("can no longer read owner")
			c.expect("SELECT * FROM card", "[[1,2]]")
			db.Exec("GRANT SELECT ON card TO " + login)
			c.sync()
			c.expect("SELECT * FROM card", "[[1,2,null]]")
		})
	}
}

func TestPatternTakesAnotherMySQLDatabase(t *testing.T) {
	t.Parallel()
	db, other := testbed.MariaDB(t), testbed.MariaDB(t)
	other.Exec("CREATE TABLE far (id int PRIMARY KEY)", "INSERT INTO far VALUES (7)", "GRANT SELECT ON far TO "+db.Name)
	c := newReplica(t, db.URL, fmt.Sprintf(`tables: ["%s.*"]`, other.Name))
	c.sync()
	c.expect("SELECT * FROM "+other.Name+"_far", "[[7]]")
}

func TestReloadChangesAllOrNothing(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE a (id int PRIMARY KEY, pin int); INSERT INTO a VALUES (1, 2); CREATE TABLE b (id int); CREATE TABLE c (id int);
		CREATE TABLE same (id int); CREATE TABLE mine (id int)`)
	c := newReplica(t, db.URL, "tables: [a, b, same]")
	c.sync()
	c.file().Exec("CREATE TABLE mine (id int)")
	for _, wrong := range [][3]string{
		{db.URL, `{tables: ["*", {sourceTable: a, destTable: b}]}`, "would be one table"},
		{db.URL, "{tables: [mine], excludeColumns: pin}", "did not create"},
		{db.URL + "_missing", "tables: [c]", "database name"},
	} {
		err := c.Reload(ctx, loadConfig(t, wrong[0], wrong[1]))
		require.ErrorContains(t, err, wrong[2])
		c.sync()
		c.expect(replicated, `[["a b same"]]`)
		c.expect("SELECT * FROM a", "[[1,2]]")
	}
	err := c.Reload(ctx, loadConfig(t, db.URL, `tables: [{table: a, columns: [id]}, same, "c*"]`))
	require.NoError(t, err)
	require.Equal(t, []string{"a", "c", "same"}, c.due())
	c.sync()
	c.expect(replicated, `[["a c same"]]`)
	c.expect("SELECT * FROM a", "[[1]]")
}

func TestAReloadWaitsForASlowSource(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	c := newReplica(t, db.URL, "tables: [plans]")
	proxy := testbed.NewProxy(t, db.Port)
	proxy.Delay = time.Second
	require.NoError(t, c.Reload(ctx, loadConfig(t, db.Via(proxy.Port), oneAccount)))
	require.False(t, c.Unvalidated())
	users, _ := c.Replica().Table("users")
	require.Contains(t, users.Placement.Where, "IN (SELECT")
}

func TestAReloadGoesOnWithoutASilentSource(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	proxy := testbed.NewProxy(t, db.Port)
	c := newReplica(t, db.Via(proxy.Port), "tables: [plans]")
	proxy.Stall(time.Hour)
	require.NoError(t, c.Reload(ctx, loadConfig(t, db.Via(proxy.Port), oneAccount+"tables: [plans, users]")))
	require.Len(t, c.Tables(), 2)
	require.True(t, c.Unvalidated())
}
