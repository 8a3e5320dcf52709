package catalog_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const (
	oneAccount = "subset: {table: accounts, where: accounts.id = 7, column: account_id, whole: [\"plan*\"]}\n"
	subsetIDs  = `SELECT (SELECT group_concat(id) FROM plans), (SELECT group_concat(id) FROM accounts), (SELECT group_concat(id) FROM users),
		(SELECT group_concat(id) FROM messages), (SELECT group_concat(id) FROM events), (SELECT group_concat(id) FROM marks)`
)

func createAccounts(db *testbed.Database) {
	db.Exec("CREATE TABLE plans (id int PRIMARY KEY)",
		"CREATE TABLE accounts (id int PRIMARY KEY, plan_id int, note varchar(20), FOREIGN KEY (plan_id) REFERENCES plans (id))",
		`CREATE TABLE users (id int PRIMARY KEY, account int NOT NULL, boss int, note varchar(20), UNIQUE (id, note),
			FOREIGN KEY (account) REFERENCES accounts (id), FOREIGN KEY (boss) REFERENCES users (id))`,
		`CREATE TABLE messages (id int PRIMARY KEY, sender int, recipient int,
			FOREIGN KEY (sender) REFERENCES users (id), FOREIGN KEY (recipient) REFERENCES users (id))`,
		"CREATE TABLE marks (id int PRIMARY KEY, user_id int, note varchar(20), FOREIGN KEY (user_id, note) REFERENCES users (id, note))",
		"CREATE TABLE events (id int PRIMARY KEY, account_id int)",
		"CREATE TABLE notes (id int PRIMARY KEY)",
		"INSERT INTO plans VALUES (1), (2)",
		"INSERT INTO accounts VALUES (7, 1, 'a'), (8, 2, '"+harness.Planted+"')",
		"INSERT INTO users VALUES (1, 7, NULL, 'u'), (2, 7, 1, 'u'), (3, 8, NULL, '"+harness.Planted+"')",
		"INSERT INTO messages VALUES (1, 1, 2), (2, 1, NULL), (3, 1, 3), (4, NULL, NULL), (5, 3, 3)",
		"INSERT INTO marks VALUES (1, 1, 'u'), (2, 1, NULL), (3, 3, '"+harness.Planted+"')",
		"INSERT INTO events VALUES (1, 7), (2, 8), (3, NULL)")
}

func TestConformanceSubset(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		createAccounts(db)
		c := harness.Open(t, db.URL, oneAccount)
		c.Sync()
		c.Expect(subsetIDs, `[["1,2","7","1,2","1,2","1","1"]]`)
		c.Warns("left out of the subset: notes;")
		require.Contains(t, c.Status("users").Where, "IN (SELECT")
		db.Exec("UPDATE users SET account = 8 WHERE id = 2")
		c.Sync()
		c.Expect(subsetIDs, `[["1,2","7","1","2","1","1"]]`)
		require.False(t, c.Verify("messages", nil).Faulty)
		require.Zero(t, c.Planted())
	})
}

func TestASubsetIsWatchedThroughTheTablesThatItReads(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		createAccounts(db)
		for i, settings := range []string{"", harness.Consistent} {
			// The table between is not copied, and still decides.
			c := harness.Open(t, db.URL, oneAccount+"exclude: [users]\n"+settings)
			c.Sync()
			c.Settle("messages")
			require.Equal(t, status.WayWatched, c.Status("messages").Way)
			db.Exec("UPDATE users SET account = " + []string{"8", "7"}[i] + " WHERE id = 2")
			c.ServeUntilRows("SELECT group_concat(id) FROM messages", []string{`[["2"]]`, `[["1,2"]]`}[i])
		}
	})
}

func TestASubsetThatComesLaterTakesTheOtherRowsAway(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	db.Exec("INSERT INTO notes VALUES (1)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Restart(db.URL, oneAccount)
	require.ErrorContains(t, c.Pages("users", -1), "yet to be checked")
	c.SyncFails(`no foreign key leads from "notes"`)
	require.Zero(t, c.Planted())
	c.Warns(`"notes" may hold rows from outside the subset`)
	_, _, err := export(c, config.Empty())
	require.ErrorContains(t, err, `"notes" may hold rows`)

	c.Restart(db.URL, oneAccount+`tables: ["*", {table: notes, where: id > 0}, {table: users, where: id <> 2}]`)
	c.Sync()
	c.Expect(subsetIDs, `[["1,2","7","1","2","1","1"]]`)
	flagsAlone, err := config.Load("", config.Overrides{Source: db.URL})
	require.NoError(t, err)
	c.Reopen(flagsAlone)
	require.Zero(t, c.Sync())

	db.Exec("ALTER TABLE messages DROP CONSTRAINT messages_sender_fkey, DROP CONSTRAINT messages_recipient_fkey")
	c.SyncFails(`"messages" is placed by .* the source has dropped it`)
	c.Expect("SELECT id FROM messages", "[[2]]")
}

func TestAWrongSubsetIsRefusedAndNothingIsCopied(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	for mistake, refusal := range map[[2]string]string{
		{"table: accounts", "table: acounts"}: `"acounts" does not exist`,
		{"accounts.id = 7", "account = 7"}:    "refuses its table or its where",
		{"account_id", "acount_id"}:           `column "acount_id" matches none`,
		{"plan*", "plns"}:                     `"plns" under whole matches none`,
		{"plan*", "*"}:                        "which is the root",
		{"\n", "\ntables: [plans, events, {table: users, cursorColumn: id}]"}: "remove its cursorColumn",
	} {
		c := harness.Open(t, db.URL, strings.Replace(oneAccount, mistake[0], mistake[1], 1))
		c.SyncFails(refusal)
		c.Expect("SELECT count(*) FROM sqlite_schema WHERE name = 'users'", "[[0]]")
	}
}

func TestConformanceAWhereMayNameItsTable(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		createAccounts(db)
		c := harness.Open(t, db.URL, `tables: [{table: messages, where: "EXISTS (SELECT 1 FROM users t WHERE t.id = messages.recipient AND t.account = 7)"}]`)
		c.Sync()
		c.Expect("SELECT id FROM messages", "[[1]]")
	})
}

func TestATableWhoseWhereReadsOnlyItsRowIsWatched(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		harness.CreatePair(db)
		c := harness.Open(t, db.URL, `tables: [{table: a, where: v < 3}, {table: b, where: "id IN (SELECT id FROM a)"}]`)
		c.Sync()
		c.Settle("a")
		require.Equal(t, status.WayPolled, c.Status("b").Way)
		db.Exec("UPDATE a SET v = 3")
		c.ServeUntilRows("SELECT count(*) FROM a", "[[0]]")
	})
}

func TestAMigrationDoesNotChangeASubsetSilently(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	db.Exec("CREATE TABLE posts (id int PRIMARY KEY, author int NOT NULL REFERENCES users); INSERT INTO posts VALUES (1, 1), (3, 3)")
	settings := oneAccount + `tables: ["*", {table: events, where: id > 0}]`
	c := harness.Open(t, db.URL, settings)
	c.Sync()
	db.Exec("ALTER TABLE posts ADD account_id int")
	c.Sync()
	c.Warns(`have changed, and so other rows may be copied from: posts;`)
	c.Expect("SELECT id FROM posts", "[[1]]")
	db.Exec("UPDATE posts SET account_id = 8")
	c.Sync()
	c.Expect("SELECT id FROM posts", "[]")
	c.Warns(`in "posts", 1 row is left out.* via: {posts: author}`)

	db.Exec("ALTER TABLE events RENAME account_id TO tenant")
	for range 2 {
		c.SyncFails(`no foreign key leads from "events"`)
	}
	c.Expect("SELECT id FROM events", "[[1]]")
	c.Restart(db.URL, strings.Replace(settings, "id > 0", "tenant = 7", 1))
	c.Sync()
	c.Expect("SELECT * FROM events", "[[1,7]]")
}

func TestATableThatIsNoLongerWholeIsNotExportedSo(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	c := harness.Open(t, db.URL, strings.Replace(oneAccount, "whole: [", "whole: [users, ", 1))
	c.Sync()
	c.Restart(db.URL, oneAccount)
	_, _, err := export(c, config.Empty())
	require.ErrorContains(t, err, "may hold rows")
	c.Sync()
	_, _, err = export(c, config.Empty())
	require.NoError(t, err)
	require.Zero(t, c.Planted())
}

func TestARowThatAnyCopyOfItsTableHasKeepsItsChildren(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	for _, first := range []string{"users", "{table: users, where: id = 1}"} {
		c := harness.Open(t, db.URL, oneAccount+"tables: [plans, events, messages, "+first+", {sourceTable: users, destTable: admins, where: id = 2}]")
		c.Sync()
		c.Expect("SELECT id FROM messages", "[[1],[2]]")
	}
}

func TestASubsetComparesAsItsForeignKeysDo(t *testing.T) {
	for name, c := range map[string]struct {
		open                       func(testbed.T) *testbed.Database
		first, parent, child, rows string
	}{
		"a parent that ignores case": {testbed.SQLite, "SELECT 1", "text COLLATE NOCASE", "text", "(1, 'Ann'), (2, 'ann')"},
		"a child that ignores case":  {testbed.SQLite, "SELECT 1", "text", "text COLLATE NOCASE", "(1, 'Ann'), (2, 'Ann'), (3, 'ann')"},
		"citext off the search path": {testbed.Postgres, "CREATE SCHEMA e; CREATE EXTENSION citext SCHEMA e", "e.citext", "e.citext", "(1, 'Ann'), (2, 'ann')"},
		"a padded parent":            {testbed.Postgres, "SELECT 1", "char(5)", "text", "(1, 'Ann'), (2, 'Ann ')"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := c.open(t)
			db.Exec(c.first, "CREATE TABLE users (id int, login "+c.parent+" PRIMARY KEY)", "INSERT INTO users VALUES (7, 'Ann')",
				"CREATE TABLE posts (id int PRIMARY KEY, login "+c.child+" REFERENCES users)", "INSERT INTO posts VALUES "+c.rows)
			r := harness.Open(t, db.URL, "subset: {table: users, where: id = 7}")
			r.Sync()
			r.Expect("SELECT id FROM posts ORDER BY id", "[[1],[2]]")
		})
	}
}

func TestASubsetIsNotWatchedThroughATableThatHasLostItsName(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createAccounts(db)
	c := harness.Open(t, db.URL, oneAccount)
	c.Sync()
	require.Equal(t, status.WayWatched, c.Status("messages").Way)
	db.Exec("ALTER TABLE users RENAME TO users_old; CREATE TABLE users AS TABLE users_old")
	require.NoError(t, c.Pages("messages", -1))
	require.Equal(t, status.WayPolled, c.Status("messages").Way)
}

func TestALostGrantOnTheWayFailsATableAndChangesNoRow(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	createAccounts(db)
	db.Exec(`CREATE TABLE projects (id int PRIMARY KEY, account int REFERENCES accounts (id)); INSERT INTO projects VALUES (1, 7), (2, 8);
		CREATE TABLE tasks (id int PRIMARY KEY, user int REFERENCES users (id), project int REFERENCES projects (id));
		INSERT INTO tasks VALUES (1, 1, 1), (2, NULL, 1), (3, 1, 2)`, "REVOKE SELECT ON "+db.Name+".* FROM "+db.Name)
	for _, table := range []string{"accounts", "users", "projects", "tasks"} {
		db.Exec("GRANT SELECT ON " + table + " TO " + db.Name)
	}
	c := harness.Open(t, db.URL, "{subset: {table: accounts, where: id = 7}, tables: [tasks]}")
	c.Sync()
	db.Exec("REVOKE SELECT ON projects FROM " + db.Name)
	c.SyncFails("projects")
	c.Expect("SELECT id FROM tasks ORDER BY id", "[[1],[2]]")
}

func TestAFollowedTableThatComesToBelongHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE accounts (id int PRIMARY KEY); CREATE TABLE log_a (id int PRIMARY KEY, account int)")
	c := harness.Open(t, db.URL, `{subset: {table: accounts, where: id = 7}, tables: [{table: "log_*", cursorColumn: id, where: id > 0}, "*"]}`)
	c.Sync()
	db.Exec("CREATE TABLE log_b (id int PRIMARY KEY, account int REFERENCES accounts); CREATE TABLE users (id int REFERENCES accounts)")
	c.Sync()
	c.Warns("log_b.*cursorColumn")
	c.Expect("SELECT count(*) FROM users", "[[0]]")
	db.Exec("ALTER TABLE log_a ADD FOREIGN KEY (account) REFERENCES accounts; INSERT INTO accounts VALUES (7)")
	c.SyncFails("log_a.*cursorColumn")
	c.Expect("SELECT id FROM accounts", "[[7]]")
}

func TestConformanceReferencedAndVia(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		harness.CreateMemberships(db)
		c := harness.Open(t, db.URL, "subset: {where: id = 7, "+harness.ByMembership+"}")
		if k.Name == "MySQL57" {
			c.SyncFails("no WITH RECURSIVE")
			return
		}
		c.Sync()
		c.Warns(`left out of the subset: sessions;.* sessions: owner`)
		c.Expect(harness.MembershipIDs, `[["1,2,3","2","1"]]`)
		c.Expect("SELECT count(*) FROM pragma_foreign_key_check", "[[0]]")
		db.Exec("DELETE FROM memberships WHERE account = 7 AND member = 2")
		c.Sync()
		c.Expect(harness.MembershipIDs, `[["3",null,"1"]]`)
		require.False(t, c.Verify("users", nil).Faulty)
		require.Zero(t, c.Planted())
	})
}

func TestAReferencedTableIsWatchedThroughThoseThatReferToIt(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		harness.CreateMemberships(db)
		c := harness.Open(t, db.URL, "subset: {where: id = 7, "+harness.ByMembership+"}")
		c.Sync()
		c.Settle("settings")
		require.Equal(t, status.WayWatched, c.Status("settings").Way)
		db.Exec("INSERT INTO memberships VALUES (7, 4)")
		c.ServeUntilRows("SELECT group_concat(owner) FROM settings", `[["2,4"]]`)
	})
}

func TestASubsetsWhereIsHeldAgainstTheSource(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE accounts (id int PRIMARY KEY); INSERT INTO accounts SELECT generate_series(1, 500);
		CREATE FUNCTION coin() RETURNS bool LANGUAGE sql AS 'SELECT random() < 0.5'`)
	c := harness.Open(t, db.URL, "subset: {table: accounts, where: public.coin()}")
	c.SyncFails("other rows at each call")
	c.Restart(db.URL, "subset: {table: accounts, where: id = 777}")
	c.Sync()
	c.Warns("its where matches no row")
}

func TestColumnYieldsToADeclaredKeyAndWholeIsNoPath(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE accounts (id int PRIMARY KEY); CREATE TABLE banks (id int PRIMARY KEY, account_id int NOT NULL);
		CREATE TABLE roles (id int PRIMARY KEY, account int REFERENCES accounts);
		CREATE TABLE payments (id int PRIMARY KEY, account_id int NOT NULL REFERENCES banks, role int NOT NULL REFERENCES roles);
		INSERT INTO accounts VALUES (7), (8); INSERT INTO banks VALUES (1, 7), (7, 8); INSERT INTO roles VALUES (1, NULL);
		INSERT INTO payments VALUES (1, 1, 1), (2, 7, 1)`)
	c := harness.Open(t, db.URL, "subset: {table: accounts, where: id = 7, column: account_id, whole: [roles]}")
	c.Sync()
	c.Expect("SELECT id FROM payments", "[[1]]")
}
