package pull_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestABackupFromBeforeAColumnTakesNoValueFromLaterRows(t *testing.T) {
	t.Parallel()
	const older = "CREATE TABLE event (id int PRIMARY KEY, rev int NOT NULL)"
	for name, since := range map[string][]string{
		"as it was":        nil,
		"written to since": {"INSERT INTO event VALUES (50, 50)", "UPDATE event SET rev = 51 WHERE id = 1"},
	} {
		t.Run(name, func(t *testing.T) {
			harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
				c := keepingSix(t, db)
				db.Exec("DROP TABLE event", older, "INSERT INTO event VALUES "+harness.Tuples(1, 5, "%[1]d, %[1]d"))
				db.Exec(since...)
				c.Sync()
				c.Expect("SELECT min(id), count(note) FROM _tideline_aside_1_1", "[[6,5]]")
			})
		})
	}
}

func TestARowInTheFutureDoesNotMakeABackupLookNew(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev datetime, note text)", "INSERT INTO event VALUES (1, '2999-01-01', NULL), (2, '2020-01-01', 'later')")
	c := harness.Open(t, db.URL, harness.Following(""))
	c.Sync()
	db.Exec("DROP TABLE event", "CREATE TABLE event (id int PRIMARY KEY, rev datetime)", "INSERT INTO event VALUES (1, '2999-01-01')")
	c.Sync()
	c.Expect("SELECT id, note FROM _tideline_aside_1_1", `[[2,"later"]]`)
}

func TestABackupFromBeforeAColumnTakesNoValueFromRowsThatAreSetAside(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		db.Exec("DELETE FROM event", "INSERT INTO event VALUES (1, 1, 'n1')")
		c.Restart(db.URL, harness.Following("where: id > 0"))
		c.Sync()
		db.Exec("DROP TABLE event", "CREATE TABLE event (id int PRIMARY KEY, rev int NOT NULL)", "INSERT INTO event VALUES (1, 1)")
		c.Sync()
		c.Expect("SELECT count(note) FROM _tideline_aside_1_1", "[[9]]")
	})
}

// The table keeps its OID, so only the catalog's record of a drop tells the two apart.
func TestPostgresFilesFromBeforeAColumnAreNoDropOfIt(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t)
	db := server.Database(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int NOT NULL); INSERT INTO event VALUES (1, 1)")
	restore := server.Backup()
	db.Exec("ALTER TABLE event ADD note text; INSERT INTO event VALUES (2, 2, 'later')")
	c := harness.Open(t, db.URL, harness.Following(""))
	c.Sync()
	restore()
	c.Sync()
	c.Expect("SELECT * FROM _tideline_aside_1_1", `[[2,2,"later"]]`)
}

func TestAColumnThatIsSimplyDroppedLeavesKeptRows(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		db.Exec("ALTER TABLE event DROP COLUMN note")
		c.Sync()
		c.ExpectRows(10, 0)
	})
}

func TestAKeptRowWhoseNewKeyIsTakenIsSetAside(t *testing.T) {
	t.Parallel()
	const (
		byID     = "CREATE TABLE event (id int PRIMARY KEY, rev int NOT NULL, email varchar(9) NOT NULL)"
		dropID   = "ALTER TABLE event DROP id, ADD PRIMARY KEY (email)"
		byEmail  = "CREATE TABLE event (id int, rev int NOT NULL, email varchar(9) COLLATE utf8mb4_bin PRIMARY KEY)"
		foldCase = "ALTER TABLE event MODIFY email varchar(9) COLLATE utf8mb4_general_ci"
	)
	for name, test := range map[string]struct {
		open                     func(testbed.T) *testbed.Database
		table, second, migration string
	}{
		"another key":              {testbed.Postgres, byID, "(2, 2, 'bob')", dropID},
		"another key, MariaDB":     {testbed.MariaDB, byID, "(2, 2, 'bob')", dropID},
		"a key that ignores case":  {testbed.MariaDB, byEmail, "(2, 2, 'BOB')", foldCase},
		"and a new column with it": {testbed.MariaDB, byEmail, "(2, 2, 'BOB')", foldCase + ", ADD extra int"},
	} {
		for _, polledBetween := range []bool{true, false} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				db := test.open(t)
				db.Exec(test.table, "INSERT INTO event VALUES (1, 1, 'bob'), (0, 0, 'eve')")
				c := harness.Open(t, db.URL, harness.Following(""))
				c.Sync()
				db.Exec("DELETE FROM event WHERE id = 1", "INSERT INTO event VALUES "+test.second)
				if polledBetween {
					c.Sync()
				}
				db.Exec(test.migration)
				c.Sync()
				c.ExpectRows(2, 1)
				c.Expect("SELECT id, rev, email FROM _tideline_aside_1_1", `[[1,1,"bob"]]`)
			})
		}
	}
}

func TestAKeyThatIsNumberedAfreshDestroysNoKeptRowAndMakesNone(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		open      func(testbed.T) *testbed.Database
		migration string
	}{
		"another name":  {testbed.Postgres, "ALTER TABLE event DROP id, ADD pk serial PRIMARY KEY"},
		"the same name": {testbed.Postgres, "ALTER TABLE event DROP id, ADD id serial PRIMARY KEY"},
		"MariaDB":       {testbed.MariaDB, "ALTER TABLE event DROP id, ADD pk int AUTO_INCREMENT PRIMARY KEY"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := test.open(t)
			c := keepingSix(t, db)
			db.Exec(test.migration)
			c.Sync()
			c.Expect("SELECT count(*), count(DISTINCT note) FROM event WHERE rev > 6", "[[4,4]]")
			c.Expect("SELECT count(*) FROM (SELECT note FROM event UNION SELECT note FROM _tideline_aside_1_1)", "[[10]]")
		})
	}
}

func TestARowOfAnotherTenantDoesNotStandForAKeptOne(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	c := keepingSix(t, db)
	db.Exec("ALTER TABLE event ADD tenant int DEFAULT 1, DROP CONSTRAINT event_pkey, ADD PRIMARY KEY (tenant, id)",
		"INSERT INTO event VALUES (2, 11, 'takes a kept id', 2), (7, 12, 'takes a live id', 2)")
	c.Sync()
	c.ExpectRows(6, 6)
}

func TestAColumnThatIsTakenOffTheListGoesThoughItsGrantGoesToo(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	c := keepingSix(t, db)
	db.Exec("DELETE FROM event", "REVOKE SELECT ON "+db.Name+".* FROM "+db.Name, "GRANT SELECT (id, rev) ON event TO "+db.Name)
	c.Restart(db.URL, harness.Following("columns: [id, rev]"))
	c.Sync()
	c.ExpectRows(10, 0)
}

func TestOneNewRowStandsForOneOldRow(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id text PRIMARY KEY, rev int NOT NULL); INSERT INTO event VALUES ('01', 1), ('1', 2)")
	c := harness.Open(t, db.URL, harness.Following(""))
	c.Sync()
	db.Exec("DELETE FROM event WHERE id = '01'; ALTER TABLE event ALTER id TYPE int USING id::int")
	c.Sync()
	c.ExpectRows(1, 1)
	c.Expect("SELECT * FROM _tideline_aside_1_1", `[["01",1]]`)
}

func TestARebuildThatCannotAccountForARowChangesNothing(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	c := keepingSix(t, db)
	db.Exec("ALTER TABLE event ADD extra int", "INSERT INTO event VALUES (11, 11, 'n11', 0)")
	require.NoError(t, c.Pages("event", 1))
	c.File().Exec("CREATE TRIGGER lossy AFTER INSERT ON _tideline_build_1 WHEN new.id = 3 BEGIN DELETE FROM _tideline_build_1 WHERE id = 3; END")
	c.SyncFails("does not account for all 10 rows")
	c.ExpectRows(10, 0)
}

func TestAGrantThatIsLostForAWhileTakesNoValueFromRowsThatAreSetAside(t *testing.T) {
	harness.OnEach(t, harness.MainKinds[:2], func(t *testing.T, k harness.Kind, db *testbed.Database) {
		revoke, login := "REVOKE SELECT ON event FROM reader", "reader"
		if k.Name == "MariaDB" {
			revoke, login = "REVOKE SELECT ON "+db.Name+".* FROM "+db.Name, db.Name
		}
		c := keepingSix(t, db)
		c.Restart(db.URL, "")
		c.Sync()
		db.Exec(revoke, "GRANT SELECT (id, rev) ON event TO "+login)
		c.Restart(db.URL, "")
		c.Sync()
		c.Expect("SELECT * FROM event WHERE id = 7", "[[7,7]]")

		db.Exec("GRANT SELECT ON event TO " + login)
		c.Restart(db.URL, harness.Following(""))
		c.Sync()
		c.Restore(replicate.RestoreSameDatabase)
		c.Expect("SELECT count(note) FROM event", "[[10]]")
	})
}
