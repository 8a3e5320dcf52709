package tenant_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/service/tenant"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func exportEach(c *harness.Replica) (tenant.Exported, error) {
	return tenant.ExportEach(ctx, c.Replica().Path(), filepath.Join(c.Dir, "out"), config.Empty())
}

func expectTenant(c *harness.Replica, file, sql, want string) {
	c.T.Helper()
	rows, err := testbed.QueryJSON(filepath.Join(c.Dir, "out", file), sql)
	require.NoError(c.T, err)
	require.Equal(c.T, want, rows, sql)
}

func TestEachTenantGetsTheRowsOfItsSubset(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		harness.CreateMemberships(db)
		c := harness.Open(t, db.URL, "tenants: {"+harness.ByMembership+"}")
		c.Sync()
		c.Warns("left out of the tenants' files: sessions;")
		c.File().Exec("CREATE TABLE own AS SELECT note FROM users", "CREATE VIEW notes AS SELECT * FROM own", "CREATE VIEW ids AS SELECT id FROM users")
		each, err := exportEach(c)
		require.NoError(t, err)
		require.Equal(t, 2, each.Written)
		expectTenant(c, "7.db", harness.MembershipIDs, `[["1,2,3","2","1"]]`)
		expectTenant(c, "8.db", harness.MembershipIDs, `[["1,2,3,4","2,4","2"]]`)
		expectTenant(c, "7.db", "SELECT group_concat(name, ' ' ORDER BY name) FROM sqlite_schema WHERE type <> 'index' OR name LIKE '%tideline%'",
			`[["accounts exports ids memberships settings users"]]`)
		expectTenant(c, "7.db", "SELECT count(*), (SELECT count(*) FROM pragma_foreign_key_check) FROM pragma_foreign_key_list('memberships')", "[[2,0]]")
		require.Zero(t, harness.CountPlanted(t, filepath.Join(c.Dir, "out", "7.db")))

		alone := filepath.Join(c.Dir, "alone.db")
		_, err = tenant.Export(ctx, c.Replica().Path(), "7", alone, config.Empty())
		require.NoError(t, err)
		require.Equal(t, readFile(t, filepath.Join(c.Dir, "out", "7.db")), readFile(t, alone))
	})
}

func readFile(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

func TestEachReplacesWhatDiffersAndRemovesOnlyItsOwn(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE accounts (id INTEGER PRIMARY KEY)", "INSERT INTO accounts VALUES (6), (7), (8), (9), (10)",
		"CREATE TABLE notes (slug text PRIMARY KEY, account int NOT NULL REFERENCES accounts, body text)",
		"INSERT INTO notes VALUES ('b', 7, 'seven'), ('a', 7, 'seven'), ('c', 8, 'eight')")
	c := harness.Open(t, db.URL, "tenants: {table: accounts}")
	c.Sync()
	_, err := exportEach(c)
	require.NoError(t, err)
	out := filepath.Join(c.Dir, "out")
	before, err := os.Stat(filepath.Join(out, "7.db"))
	require.NoError(t, err)
	for _, name := range []string{"6.db", "10.db", "11.db", "mine.db"} {
		require.NoError(t, os.WriteFile(filepath.Join(out, name), []byte("mine"), 0o600))
	}

	db.Exec("UPDATE notes SET body = 'acht' WHERE account = 8", "DELETE FROM accounts WHERE id > 8")
	require.NoError(t, c.Engine.Control(ctx, "notes", catalog.Resync))
	c.Sync()
	each, err := exportEach(c)
	require.NoError(t, err)
	require.Equal(t, [3]int{2, 1, 1}, [3]int{each.Written, each.Unchanged, each.Removed})
	require.Contains(t, strings.Join(each.Warnings, "\n"), "10.db stays")
	after, err := os.Stat(filepath.Join(out, "7.db"))
	require.NoError(t, err)
	require.True(t, os.SameFile(before, after))
	expectTenant(c, "8.db", "SELECT body FROM notes", `[["acht"]]`)
	require.NoFileExists(t, filepath.Join(out, "9.db"))

	db.Exec("INSERT INTO accounts VALUES (11), (12)")
	c.Sync()
	_, err = exportEach(c)
	require.ErrorContains(t, err, "11.db was not made by export --each")
	require.FileExists(t, filepath.Join(out, "12.db"))
	for _, name := range []string{"10.db", "11.db", "mine.db"} {
		require.Equal(t, "mine", readFile(t, filepath.Join(out, name)))
	}
}

func TestATenantsKeyIsOnlyText(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	long := strings.Repeat("é", 200)
	ids := []string{"../up", "a/b", "' OR 1=1 --", "", ".", "Ann", "ann", "07", "7", "%2E", long, long + "x"}
	db.Exec("CREATE TABLE accounts (id text PRIMARY KEY)", "CREATE TABLE notes (account text NOT NULL REFERENCES accounts)")
	for _, id := range ids {
		db.Exec("INSERT INTO accounts VALUES ('" + strings.ReplaceAll(id, "'", "''") + "')")
	}
	db.Exec("INSERT INTO notes SELECT id FROM accounts")
	c := harness.Open(t, db.URL, "tenants: {table: accounts}")
	c.Sync()
	_, err := exportEach(c)
	require.NoError(t, err)
	files, err := filepath.Glob(filepath.Join(c.Dir, "out", "[^.]*.db"))
	require.NoError(t, err)
	require.Len(t, files, len(ids))
	for _, id := range ids {
		file, err := tenant.Open(ctx, c.Replica().Path(), id, config.Empty())
		require.NoError(t, err)
		require.NoError(t, file.Close())
		expectTenant(c, file.FileName, "SELECT account FROM notes", `[["`+id+`"]]`)
	}
	_, err = tenant.Open(ctx, c.Replica().Path(), "7.0", config.Empty())
	require.ErrorIs(t, err, tenant.ErrUnknown)
}

// createComments has one of account 8 by a user of account 7, and a note that only its undeclared column gives to account 8.
func createComments(db *testbed.Database) {
	db.Exec(`CREATE TABLE accounts (id int PRIMARY KEY); CREATE TABLE users (id int PRIMARY KEY, account int NOT NULL REFERENCES accounts);
		CREATE TABLE issues (id int PRIMARY KEY, account int NOT NULL REFERENCES accounts, assignee int REFERENCES users);
		CREATE TABLE comments (id int PRIMARY KEY, issue int NOT NULL REFERENCES issues, author int NOT NULL REFERENCES users, body text);
		CREATE TABLE notes (id int PRIMARY KEY, author int NOT NULL REFERENCES users, account_id int, body text);
		INSERT INTO accounts VALUES (7), (8); INSERT INTO users VALUES (1, 7); INSERT INTO issues VALUES (1, 7, 1), (2, 8, 1);
		INSERT INTO comments VALUES (1, 1, 1, 'ours'), (2, 2, 1, 'PLANTED'); INSERT INTO notes VALUES (1, 1, 8, 'PLANTED')`)
}

func TestNoRestrictionBringsATenantAnothersRows(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createComments(db)
	for settings, warning := range map[string]string{
		"":                                 "rows are in no file.*: 1 of comments, 1 of notes;",
		"exclude: [issues]":                "comments.issue to issues, which cannot be followed",
		"excludeColumns: [comments.issue]": "comments.issue to issues, which cannot be followed",
		"mask: {issues.account: '7'}":      "comments, issues; .*issues.account to accounts, which cannot be followed",
		"excludeColumns: [account_id]":     "notes.account_id to accounts, which cannot be followed",
		`tables: ["*", {table: notes, columns: [id, author, body]}]`: "notes.account_id to accounts, which cannot be followed",
		`tables: ["*", {table: accounts, where: id = 7}]`:            "1 of notes",
	} {
		c := harness.Open(t, db.URL, "tenants: {table: accounts}\n"+settings)
		c.Sync()
		each, err := exportEach(c)
		require.NoError(t, err)
		require.Zero(t, harness.CountPlanted(t, filepath.Join(c.Dir, "out", "7.db")), settings)
		require.Regexp(t, warning, strings.Join(each.Warnings, "\n"))
		for _, file := range []string{"7.db", "8.db"}[:each.Tenants] {
			expectTenant(c, file, "SELECT (SELECT count(*) FROM pragma_foreign_key_check), * FROM pragma_integrity_check", `[[0,"ok"]]`)
		}
	}
}

func TestADroppedKeyLetsNoOtherDecideInItsPlace(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createComments(db)
	const rule = "table: accounts, via: {notes: account_id -> accounts"
	all := harness.Open(t, db.URL, "tenants: {"+rule+"}}")
	one := harness.Open(t, db.URL, "subset: {where: id = 7, "+rule+"}}")
	all.Sync()
	one.Sync()
	db.Exec("ALTER TABLE issues DROP CONSTRAINT issues_account_fkey")
	for range 2 {
		one.SyncFails(`(?s)"comments" is placed by the key from issues.account to accounts.*issues: account -> accounts`)
		require.Zero(t, one.Planted())
		all.Sync()
		_, err := exportEach(all)
		require.NoError(t, err)
		require.Zero(t, harness.CountPlanted(t, filepath.Join(all.Dir, "out", "7.db")))
	}
	one.Restart(db.URL, "subset: {where: id = 7, "+rule+", issues: account -> accounts}}")
	one.Sync()
	one.Expect("SELECT body FROM comments", `[["ours"]]`)
	db.Exec("ALTER TABLE issues ADD FOREIGN KEY (account) REFERENCES accounts")
	all.Sync()
	_, err := exportEach(all)
	require.NoError(t, err)
	expectTenant(all, "7.db", "SELECT body FROM comments", `[["ours"]]`)
}

func TestNoTenantGetsWhatANewRuleKeepsOut(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	harness.CreateMemberships(db)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	for settings, refusal := range map[string]string{
		"exclude: []": "no key tenants",
		"{tenants: {table: accounts}, excludeColumns: [note]}": "still holds excluded or masked columns",
		"tenants: {table: accounts, referenced: [usres]}":      "matches none",
	} {
		_, err := tenant.Open(ctx, c.Replica().Path(), "7", harness.LoadConfig(t, db.URL, settings))
		require.ErrorContains(t, err, refusal)
	}
	c.Restart(db.URL, "tenants: {table: acounts}")
	c.SyncFails(`tenants: table "acounts" does not exist`)
}
