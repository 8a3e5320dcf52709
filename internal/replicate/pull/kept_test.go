package pull_test

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// keepingSix follows ten rows, of which the source then deletes the first six.
func keepingSix(t *testing.T, db *testbed.Database) *harness.Replica {
	db.Exec(harness.CreateEvent, "INSERT INTO event VALUES "+harness.Tuples(1, 10, "%[1]d, %[1]d, 'n%[1]d'"))
	c := harness.Open(t, db.URL, harness.Following(""))
	c.Sync()
	db.Exec("DELETE FROM event WHERE id <= 6")
	return c
}

func TestANewWhereSetsOnlyKeptRowsAside(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		c.Restart(db.URL, harness.Following("where: id <> 8"))
		c.Sync()
		c.ExpectRows(3, 6)
		require.Contains(t, c.Status("event").Warnings, "6 rows set aside in _tideline_aside_1_1, as where has changed; "+
			"tideline restore event puts them back, and tideline restore event --discard drops them")

		db.Exec("INSERT INTO event VALUES (2, 11, 'takes the key')")
		c.Sync()
		require.Equal(t, replica.Restored{Table: "event", Restored: 5, Left: 1}, c.Restore(replicate.RestoreSameDatabase))
		c.Sync()
		c.Expect("SELECT note FROM event WHERE id < 3 ORDER BY id", `[["n1"],["takes the key"]]`)
		c.Expect("SELECT * FROM _tideline_aside_1_1", `[[2,2,"n2"]]`)
		require.EqualValues(t, 1, c.Restore(replicate.RestoreDiscard).Discarded)
		c.ExpectRows(9, 0)
	})
}

func TestAResyncSetsNoRowAsideThatTheSourceHasOutsideWhere(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		require.NoError(t, c.Engine.Control(ctx, "event", catalog.Resync))
		c.Restart(db.URL, harness.Following("where: id <> 8"))
		c.Sync()
		c.ExpectRows(3, 6)
		c.Restore(replicate.RestoreSameDatabase)
		c.Expect("SELECT count(*), sum(id = 8) FROM event", "[[9,0]]")
	})
}

func TestAnotherDatabaseSetsRowsAside(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		c, staging := keepingSix(t, db), k.Open(t)
		staging.Exec(harness.CreateEvent, "INSERT INTO event VALUES (1, 1, 'staged'), (50, 50, 'staged')")
		c.Restart(staging.URL, harness.Following(""))
		c.Sync()
		c.ExpectRows(2, 10)
		require.Equal(t, replica.Restored{Table: "event", OtherDatabase: 10}, c.Restore(replicate.RestoreSameDatabase))

		c.Restart(db.URL, harness.Following(""))
		c.Sync()
		require.Equal(t, replica.Restored{Table: "event", Restored: 6, OtherDatabase: 2}, c.Restore(replicate.RestoreSameDatabase))
		require.Equal(t, replica.Restored{Table: "event", Restored: 1, Left: 1}, c.Restore(replicate.RestoreAll))
		c.Expect("SELECT note FROM event WHERE id IN (1, 50) ORDER BY id", `[["n1"],["staged"]]`)
	})
}

func TestAFollowedTableMadeMirrored(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		c.Restart(db.URL, "tables: [event]")
		c.Sync()
		db.Exec("DELETE FROM event WHERE id = 7")
		c.Sync()
		c.ExpectRows(3, 6)
		_, err := c.Engine.Restore(ctx, "event", replicate.RestoreAll)
		require.ErrorContains(t, err, "is mirrored")

		c.Restart(db.URL, harness.Following(""))
		c.Sync()
		c.Restore(replicate.RestoreSameDatabase)
		c.ExpectRows(9, 0)
	})
}

func TestOnlyOrdersDestroyKeptRows(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		require.NoError(t, c.Engine.Control(ctx, "event", catalog.Resync))
		require.NoError(t, c.Pages("event", 1))
		db.Exec("ALTER TABLE event ADD COLUMN extra int")
		c.Sync()
		c.ExpectRows(4, 6)
		_, err := c.Engine.Restore(ctx, "event", replicate.RestoreDiscard)
		require.NoError(t, err)
		c.ExpectRows(4, 0)

		db.Exec("DELETE FROM event WHERE id = 7")
		c.Restart(db.URL, harness.Following("where: id > 0, reconcile: 1ms"))
		c.Sync()
		c.ExpectRows(3, 1)
		require.NoError(t, c.Engine.Control(ctx, "event", catalog.Remove))
		require.NoError(t, c.Drop(ctx, "event"))
		c.Expect("SELECT count(*) FROM sqlite_schema WHERE name LIKE '%event%' OR name LIKE '%aside%'", "[[0]]")
	})
}

func TestAFailedEditThatIsUndoneChangesNothing(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		db.Exec("CREATE TABLE twice (rev int)", "INSERT INTO twice VALUES (1), (1)")
		c.Restart(db.URL, harness.Following("sourceTable: twice"))
		c.SyncFails("not unique")
		c.Restart(db.URL, harness.Following(""))
		c.Sync()
		c.ExpectRows(10, 0)
	})
}

func TestColumnsThatGoAreGoneFromSetAsideRowsToo(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		c := keepingSix(t, db)
		db.Exec("ALTER TABLE event ADD COLUMN secret int")
		c.Sync()
		c.Restart(db.URL, harness.Following("where: id > 0"))
		c.Sync()
		db.Exec("ALTER TABLE event RENAME COLUMN note TO label")
		c.Restart(db.URL, harness.Following("where: id > 0, columns: [id, rev, label]"))
		c.Sync()
		c.Expect("SELECT *, label FROM _tideline_aside_1_1 WHERE id = 1", `[[1,1,"n1","n1"]]`)
		db.Exec("ALTER TABLE event DROP COLUMN label")
		c.Restart(db.URL, harness.Following("where: id > 0, columns: [id, rev]"))
		c.Sync()
		c.Expect("SELECT * FROM _tideline_aside_1_1 WHERE id = 1", `[[1,1]]`)
	})
}

func TestNoGuessPutsAValueInAColumn(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int, blocked int)", "INSERT INTO event VALUES (1, 1, 1), (2, 2, 0), (3, 3, 0)")
		c := harness.Open(t, db.URL, harness.Following(""))
		c.Sync()
		db.Exec("DELETE FROM event WHERE id = 1", "ALTER TABLE event DROP COLUMN blocked", "ALTER TABLE event ADD COLUMN trusted int DEFAULT 0")
		c.Sync()
		c.Expect("SELECT id, trusted FROM event ORDER BY id", "[[1,null],[2,0],[3,0]]")
		c.Expect("SELECT id, blocked FROM _tideline_aside_1_1", "[[1,1]]")
	})
}

func TestKeptRowsSurviveMigrationsInSeveralSteps(t *testing.T) {
	t.Parallel()
	// A pass runs after each step.
	for name, migration := range map[string]struct {
		open  func(testbed.T) *testbed.Database
		steps []string
	}{
		"a wider key": {testbed.Postgres, []string{
			"ALTER TABLE event ADD wide bigint; UPDATE event SET wide = id",
			"ALTER TABLE event DROP id; ALTER TABLE event RENAME wide TO id; ALTER TABLE event ADD PRIMARY KEY (id)",
		}},
		"a column that is copied, dropped and renamed": {testbed.MariaDB, []string{
			"ALTER TABLE event ADD longer text; UPDATE event SET longer = note", "ALTER TABLE event DROP note", "ALTER TABLE event RENAME COLUMN longer TO note",
		}},
		"a swapped table, then renames": {testbed.Postgres, []string{
			"CREATE TABLE next (LIKE event INCLUDING ALL); INSERT INTO next TABLE event; DROP TABLE event; ALTER TABLE next RENAME TO event",
			"DELETE FROM event; ALTER TABLE event RENAME note TO label", "ALTER TABLE event RENAME label TO note",
		}},
		"a key renamed while the table is empty": {testbed.MariaDB, []string{
			"DELETE FROM event", "ALTER TABLE event RENAME COLUMN id TO k", "ALTER TABLE event RENAME COLUMN k TO id",
		}},
		"a restore that adds the key last": {testbed.Postgres, []string{
			"DROP TABLE event; CREATE TABLE event (id int NOT NULL, rev int NOT NULL, note varchar(20))",
			"INSERT INTO event VALUES (3, 3, 'n3'), (4, 4, 'n4')", "ALTER TABLE event ADD PRIMARY KEY (id)",
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := migration.open(t)
			c := keepingSix(t, db)
			for _, step := range migration.steps {
				db.Exec(step)
				c.Sync()
			}
			c.ExpectRows(10, 0)
			c.Expect("SELECT count(*) FROM event WHERE note = 'n' || id", "[[10]]")
		})
	}
}

func TestATableKeepsItsKeyUntilItFails(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int NOT NULL UNIQUE, rev int NOT NULL, note text NOT NULL UNIQUE); INSERT INTO event VALUES (1, 1, 'a'), (2, 2, 'b')")
	c := harness.Open(t, db.URL, "tables: [{table: event, cursorColumn: rev}, {table: event, destTable: mirror}]")
	c.Sync()
	db.Exec("ALTER TABLE event DROP CONSTRAINT event_id_key; UPDATE event SET note = 'c', rev = 3 WHERE id = 1")
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM event")
	require.Contains(t, c.Status("mirror").Warnings[0], `keeps the key ["id"]`)

	db.Exec("INSERT INTO event VALUES (2, 4, 'd')")
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM event")
	c.Expect("SELECT count(*), (SELECT name FROM pragma_table_info('mirror') WHERE pk) FROM mirror", `[[3,"note"]]`)
}

func TestAUsersUniqueIndexRefusesARowAndOverwritesNone(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	c := keepingSix(t, db)
	c.File().Exec("CREATE UNIQUE INDEX mine ON event (note)")
	db.Exec("INSERT INTO event VALUES (11, 11, 'n1')")
	c.SyncFails("UNIQUE constraint.*drop or change")
	c.Expect("SELECT id, rev FROM event WHERE note = 'n1'", "[[1,1]]")
}

func TestFlagsOnlySelectTables(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	c := keepingSix(t, db)
	db.Exec("CREATE TABLE login (id int PRIMARY KEY, secret text)", "CREATE TABLE fresh (id int)")
	c.Restart(db.URL, "tables: [{table: event, cursorColumn: rev, columns: [id]}, {sourceTable: login, destTable: people, columns: [id]}]")
	c.Sync()
	for _, tables := range [][]string{nil, {"EVENT"}, nil} {
		flags, err := config.Load("", config.Overrides{Source: db.URL, Tables: tables})
		require.NoError(t, err)
		c.Reopen(flags)
		c.Sync()
		c.ExpectRows(10, 0)
		c.Expect("SELECT m.name, c.name FROM sqlite_schema m, pragma_table_info(m.name) c WHERE c.name IN ('note', 'secret')", "[]")
	}
	c.Expect("SELECT count(*) FROM fresh", "[[0]]")
}

func TestAReplacedDatabaseOverwritesNoKeptRow(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	c := keepingSix(t, db)
	// The same address now leads to a cluster with another identity.
	testbed.OpenFile(t, filepath.Join(c.Dir, replica.FileName)).Exec(`UPDATE _tideline_tables SET state = replace(state, '"database":"', '"database":"1')`)
	c.Restart(db.URL, harness.Following(""))
	db.Exec("INSERT INTO event VALUES (1, 1, 'a stranger')")
	c.Sync()
	c.ExpectRows(10, 1)
	c.Expect("SELECT note FROM _tideline_aside_1_1", `[["n1"]]`)
}

func TestRestoreLeavesTheRowsOfATableThatWasReadByMistake(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	c := keepingSix(t, db)
	db.Exec("CREATE TABLE wrong (id int PRIMARY KEY, rev int, note text)", "INSERT INTO wrong VALUES (1, 1, 'wrong')")
	for _, entry := range []string{"sourceTable: wrong", ""} {
		c.Restart(db.URL, harness.Following(entry))
		c.Sync()
	}
	require.Equal(t, replica.Restored{Table: "event", Restored: 6, OtherDatabase: 1}, c.Restore(replicate.RestoreSameDatabase))
	c.Expect("SELECT note FROM event WHERE id = 1", `[["n1"]]`)
}

func TestAColumnThatIsNotSimplyDroppedIsSetAside(t *testing.T) {
	t.Parallel()
	for name, steps := range map[string][]string{
		"its successor differs in one row": {
			"ALTER TABLE event ADD label text; UPDATE event SET label = note", "UPDATE event SET label = 'new', rev = 11 WHERE id = 10", "ALTER TABLE event DROP note",
		},
		"an older table is swapped in": {"CREATE TABLE old AS SELECT id, rev FROM event; DROP TABLE event; ALTER TABLE old RENAME TO event"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.Postgres(t)
			c := keepingSix(t, db)
			for _, step := range steps {
				db.Exec(step)
				c.Sync()
			}
			c.ExpectRows(10, 6)
			c.Expect("SELECT note FROM _tideline_aside_1_1 WHERE id = 1", `[["n1"]]`)
		})
	}
}
