package catalog_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func export(c *harness.Replica, rules *config.Config) (string, replica.Exported, error) {
	path := filepath.Join(c.Dir, "export.db")
	exported, err := replica.Export(ctx, c.Replica().Path(), path, rules)
	return path, exported, err
}

func createPeople(db *testbed.Database, names ...string) {
	for _, name := range names {
		db.Exec("CREATE TABLE "+name+" (id int PRIMARY KEY, name varchar(40), secret varchar(40) NOT NULL)",
			"CREATE INDEX "+name+"_secret ON "+name+" (secret)",
			"INSERT INTO "+name+" VALUES "+harness.Tuples(1, 900, "%[1]d, 'name %[1]d', '"+harness.Planted+" %[1]d'"))
	}
}

func TestRulesHoldForAllThatTheReplicaStores(t *testing.T) {
	t.Parallel()
	for rule, left := range map[string]string{"excludeColumns: [secret]": "[]", `mask: {secret: "'x'"}`: ""} {
		db := testbed.Postgres(t)
		createPeople(db, "live", "paused", "stopped", "aside", "failing", "grouped", "dropped")
		const common = "tables: [live, paused, failing, {table: grouped, consistent: true}, {table: aside, cursorColumn: id"
		c := harness.Open(t, db.URL, common+"}, stopped, dropped]")
		c.Sync()
		for range 3 {
			db.Exec("UPDATE grouped SET name = name || '.' WHERE id % 3 > 0; UPDATE live SET secret = secret || '.' WHERE id % 2 = 0")
			c.Sync()
		}
		c.Restart(db.URL, common+", where: id < 100}]")
		db.Exec("DELETE FROM aside WHERE id > 50")
		c.Sync()
		require.NoError(t, c.Engine.Control(ctx, "paused", catalog.Pause))
		require.NoError(t, c.Drop(ctx, "dropped"))
		db.Exec("DROP TABLE failing")
		require.NotZero(t, c.Planted())

		c.Restart(db.Via(testbed.FreePort(t)), common+", where: id < 100}]\n"+rule)
		require.Error(t, c.Discover(ctx))
		require.Zero(t, c.Planted(), "with the source away")
		c.Restart(db.URL, common+", where: id < 100}]\n"+rule)
		c.SyncFails(`"failing" does not exist`)
		require.Zero(t, c.Planted())
		c.Expect("SELECT count(*) FROM live, (SELECT 1 FROM paused WHERE id = 1), (SELECT 1 FROM stopped WHERE name = 'name 2')", "[[900]]")
		require.EqualValues(t, 850, c.Status("aside").RowsSetAside)
		if left != "" {
			c.Expect(harness.WithSecretSQL, left)
		} else {
			c.Expect("SELECT (SELECT DISTINCT secret FROM live), (SELECT DISTINCT secret FROM grouped), (SELECT DISTINCT secret FROM paused)", `[["x","x",null]]`)
		}
	}
}

func TestAFileFromAnEarlierReleaseIsScrubbedToo(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.File().Exec("DROP TABLE _tideline_zeroed", "PRAGMA secure_delete = OFF", "CREATE TABLE old AS SELECT * FROM person, (VALUES (1), (2), (3))", "DROP TABLE old")
	c.Restart(db.URL, "excludeColumns: [secret]")
	require.NoError(t, c.Discover(ctx))
	require.Zero(t, c.Planted())
}

func TestBytesThatAReaderHoldsBackAreReported(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	reader, err := sqlite.Open(c.Replica().Path(), sqlite.ReadOnly)
	require.NoError(t, err)
	defer reader.Close()
	require.NoError(t, reader.ExecAll("BEGIN", "SELECT count(*) FROM person"))
	require.NoError(t, c.Reload(ctx, harness.LoadConfig(t, db.URL, "excludeColumns: [secret]")))
	c.Sync()
	require.NotZero(t, c.Planted())
	require.Contains(t, strings.Join(c.Replica().Health().Warnings(), "\n"), "still have bytes")
	require.NoError(t, reader.Exec("COMMIT"))
	testbed.Wait(t, "the scrubbing", func() bool {
		require.NoError(t, c.Replica().Scrub(ctx))
		return !c.Replica().Health().Unscrubbed
	})
	require.Zero(t, c.Planted())
}

func TestWhatMayBeTheSameDataStaysOut(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		createPeople(db, "person")
		db.Exec("CREATE TABLE game (id int PRIMARY KEY, secret int)")
		const settings = `tables: ["*", {table: person, excludeColumns: [secret]}]`
		c := harness.Open(t, db.URL, settings)
		c.Sync()
		c.Warns(`"secret" is excluded or masked in person, and copied as it is from: game`)

		db.Exec("CREATE TABLE shadow AS SELECT * FROM person")
		c.Sync()
		require.Contains(t, strings.Join(c.Status("shadow").Warnings, "\n"), `"secret" stays out`)
		db.Exec("DROP INDEX person_secret"+map[bool]string{true: " ON person"}[strings.HasPrefix(db.URL, "mysql")], k.Rename("person", "secret", "hidden", "varchar(40)"))
		c.Sync()
		db.Exec(k.Rename("person", "hidden", "private", "varchar(40)"))
		c.Sync()
		c.Warns(`"secret" matches no column`)
		flagsAlone, err := config.Load("", config.Overrides{Source: db.URL})
		require.NoError(t, err)
		c.Reopen(flagsAlone)
		c.Sync()
		require.Zero(t, c.Planted())

		c.Restart(db.URL, settings+"\nmask: {person.private: private}")
		c.Sync()
		c.Expect("SELECT private FROM person WHERE id = 1", `[["`+harness.Planted+` 1"]]`)
	})
}

func TestRulesFollowPartitionsAndRenames(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createPeople(db, "old", "named")
	db.Exec("CREATE TABLE person (LIKE old) PARTITION BY RANGE (id); ALTER TABLE person ATTACH PARTITION old DEFAULT",
		"CREATE TABLE base (LIKE old); ALTER TABLE named INHERIT base")
	c := harness.Open(t, db.URL, "excludeColumns: [person.secret, base.secret]")
	c.Sync()
	db.Exec("ALTER TABLE person DETACH PARTITION old", "ALTER TABLE base RENAME secret TO was; ALTER TABLE base ADD secret text")
	c.Sync()
	c.Expect("SELECT count(*) FROM old, (SELECT 1 FROM named WHERE id = 1)", "[[900]]")
	require.Zero(t, c.Planted())
}

func TestFlagsMakeNoSecondCopyOfATable(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createPeople(db, "person")
	c := harness.Open(t, db.URL, "tables: [{sourceTable: public.person, destTable: people, columns: [id, name]}]")
	c.Sync()
	file := filepath.Join(c.Dir, "tideline.yaml")
	require.NoError(t, os.WriteFile(file, []byte("tables: [{sourceTable: person, destTable: people, columns: [id, name]}]"), 0o600))
	for path, tables := range map[string][][]string{"": {nil, {"person"}}, file: {{"person"}}} {
		for _, named := range tables {
			flags, err := config.Load(path, config.Overrides{Source: db.URL, Tables: named})
			require.NoError(t, err)
			c.Reopen(flags)
			c.Sync()
			c.Expect(replicated, `[["people"]]`)
		}
	}
}

func TestAnExportObeysRulesThatTheReplicaHasNotSeen(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	for _, rule := range []string{"excludeColumns: [secret]", `tables: [{table: person, mask: {secret: "NULL"}}]`} {
		path, exported, err := export(c, harness.LoadConfig(t, db.URL, rule))
		require.NoError(t, err)
		require.Zero(t, harness.CountPlanted(t, path))
		require.Contains(t, exported.Warnings[0], "without the values of secret")
	}
	for rule, refusal := range map[string]string{"excludeColumns: [id]": "as its key", "subset: {table: person, where: id = 1}": "outside the subset"} {
		_, _, err := export(c, harness.LoadConfig(t, db.URL, rule))
		require.ErrorContains(t, err, refusal)
	}
}

func TestMistakesAreNotSilent(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person", "log_a")
	for settings, warning := range map[string]string{
		`tables: [{table: person, where: ""}]`:                                 "where is empty",
		"tables:\n- table: person\n  where:":                                   "where is empty",
		"exclude: [persn]":                                                     `exclude: "persn" matches no table`,
		"{tables: [person], exclude: [person]}":                                "exclude has no effect",
		`tables: ["*", {table: "log_*", where: id = 1}]`:                       `earlier one takes each table that they match: log_\*`,
		`tables: [{table: "*", where: id = 1}, person]`:                        `"person" has an entry of its own, so the where of the pattern`,
		`tables: [{table: "*", columns: [id]}, {table: person, interval: 1s}]`: "the columns of the pattern",
	} {
		c := harness.Open(t, db.URL, settings)
		c.Sync()
		c.Warns(warning)
		report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, settings), catalog.Past{})
		require.NoError(t, err)
		require.Regexp(t, warning, strings.Join(report.Warnings, "\n"))
	}
}

func TestTheLogIsHeldAgainstTheRules(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	createPeople(db, "person")
	url := strings.TrimSuffix(db.URL, "?"+testbed.LoggedMark)
	c := harness.Open(t, url, "{publication: everything, excludeColumns: [secret]}")
	require.NoError(t, c.Discover(ctx))
	c.Warns(`the log is not used, as it would send .*: person \(secret\);`)
	require.ErrorContains(t, c.AdmitLog(ctx, "default", []string{"everything"}), "person (secret)")

	const settings = "{publication: keys, excludeColumns: [secret]}"
	report, err := check.Run(ctx, harness.LoadConfig(t, url, settings), catalog.Past{})
	require.NoError(t, err)
	require.Equal(t, []string{`CREATE PUBLICATION "keys" FOR TABLE ONLY public.person ("id");`}, report.OwnerSQL[:1])
	db.Exec(report.OwnerSQL[0])
	c.Restart(url, settings)
	c.SyncUntilLogged("person")
	db.Exec("UPDATE person SET name = 'new' WHERE id = 1")
	c.SyncByLog()
	c.Expect("SELECT name FROM person WHERE id = 1", `[["new"]]`)
	require.Empty(t, c.Warnings())
}

func TestARenamedColumnStaysOutThoughItsNameIsUsedAgainAndItsTableIsCopied(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE person (id int PRIMARY KEY, secret varchar(40))", "INSERT INTO person VALUES (1, '"+harness.Planted+"')")
		c := harness.Open(t, db.URL, "excludeColumns: [person.secret]")
		c.Sync()
		db.Exec(k.Rename("person", "secret", "secret_old", "varchar(40)"), "ALTER TABLE person ADD secret int", "ALTER TABLE person ADD other int")
		c.Sync()
		db.Exec("CREATE TABLE shadow AS SELECT * FROM person")
		c.Sync()
		c.Expect("SELECT * FROM shadow", "[[1,null]]")
		require.Zero(t, c.Planted())
	})
}

func TestAMaskOutlivesTheNameThatItsTableHadInTheReplica(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createPeople(db, "person")
	const settings = "{mask: {people.secret: NULL}, tables: [{sourceTable: person, destTable: people}]}"
	c := harness.Open(t, db.URL, settings)
	c.Sync()
	c.Restart(db.URL, strings.Replace(settings, "destTable: people", "destTable: folks", 1))
	c.Sync()
	c.Expect("SELECT count(*) FROM folks", "[[900]]")
	require.Zero(t, c.Planted())
}

func TestACoveredColumnStaysOutOfTheTableThatAMigrationMovesItTo(t *testing.T) {
	for name, steps := range map[string][]string{
		"a shadow table": {"CREATE TABLE shadow (id int PRIMARY KEY, address text); INSERT INTO shadow TABLE users",
			"DROP TABLE users; ALTER TABLE shadow RENAME TO users"},
		"both renamed at once": {"ALTER TABLE users RENAME TO people; ALTER TABLE people RENAME email TO address"},
		"renamed and copied":   {"ALTER TABLE users RENAME email TO address; CREATE TABLE backup AS TABLE users"},
		"moved in two steps": {"CREATE TABLE profiles (id int PRIMARY KEY)",
			"ALTER TABLE profiles ADD email text; INSERT INTO profiles TABLE users; ALTER TABLE users DROP email"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.Postgres(t)
			db.Exec("CREATE TABLE users (id int PRIMARY KEY, email text); INSERT INTO users VALUES (1, '" + harness.Planted + "')")
			c := harness.Open(t, db.URL, "excludeColumns: [users.email]")
			c.Sync()
			for _, sql := range steps {
				db.Exec(sql)
				c.Sync()
			}
			require.Zero(t, c.Planted())
		})
	}
}

func TestCheckNamesAPublicationThatBreaksTheApplicationsWrites(t *testing.T) {
	t.Parallel()
	for _, open := range []func(testbed.T) *testbed.Database{testbed.Postgres, testbed.Postgres18} {
		db := open(t)
		db.Exec(`CREATE TABLE fine (id int PRIMARY KEY, v int); CREATE TABLE bare (id int); CREATE TABLE whole (id int PRIMARY KEY, v int);
			CREATE TABLE short (id int PRIMARY KEY, v int); CREATE TABLE picky (id int PRIMARY KEY, v int); ALTER TABLE whole REPLICA IDENTITY FULL;
			CREATE PUBLICATION p FOR TABLE fine (id) WHERE (id > 0), bare, whole (id), short (v), picky WHERE (v > 0)`)
		report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, "publication: p"), catalog.Past{})
		require.NoError(t, err)
		for _, table := range []string{"fine", "bare", "whole", "short", "picky"} {
			_, err := db.Try("UPDATE " + table + " SET id = id")
			require.Equal(t, err != nil, strings.Contains(strings.Join(report.Warnings, "\n"), table+", as it"), "%s: %v", table, report.Warnings)
		}
	}
}

func TestAStreamEndsOnceItWouldCarryARestrictedColumn(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	createPeople(db, "person")
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "")
	c.SyncUntilLogged("a")
	require.NoError(t, c.Reload(ctx, harness.LoadConfig(t, db.URL, "excludeColumns: [secret]")))
	testbed.Wait(t, "the end of the stream", func() bool {
		c.Sync()
		return strings.Contains(c.Status("a").WayReason, "person (secret)")
	})
}
