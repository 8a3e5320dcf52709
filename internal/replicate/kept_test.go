package replicate_test

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// mainKinds has one source of each dialect.
var (
	serverKinds = []kind{{name: "PostgreSQL", open: testbed.Postgres}, {name: "MariaDB", open: testbed.MariaDB}}
	mainKinds   = slices.Concat(serverKinds, []kind{{name: "SQLite", open: testbed.SQLite}})
)

const createEvent = "CREATE TABLE event (id int PRIMARY KEY, rev int NOT NULL, note varchar(20))"

// following returns the settings for the table event, with more keys for its entry.
func following(more string) string {
	return "{lookback: 0s, pageSize: 4, tables: [{table: event, cursorColumn: rev, " + more + "}]}"
}

// keepingSix follows ten rows, of which the source then deletes the first six.
func keepingSix(t *testing.T, db *testbed.Database) *copyOf {
	db.Exec(createEvent, "INSERT INTO event VALUES "+tuples(1, 10, "%[1]d, %[1]d, 'n%[1]d'"))
	c := newReplica(t, db.URL, following(""))
	c.sync()
	db.Exec("DELETE FROM event WHERE id <= 6")
	return c
}

func (c *copyOf) restore(mode replicate.RestoreMode) replica.Restored {
	c.t.Helper()
	result, err := c.engine.Restore(ctx, "event", mode)
	require.NoError(c.t, err)
	return result
}

func (c *copyOf) expectRows(live, aside int64) {
	c.t.Helper()
	status := c.status("event")
	require.Equal(c.t, [2]int64{live, aside}, [2]int64{status.Rows, status.RowsSetAside}, "live and set-aside rows")
	require.Len(c.t, c.file().Exec("SELECT * FROM event"), int(live))
}

func TestANewWhereSetsOnlyKeptRowsAside(t *testing.T) {
	onEach(t, everyKind, func(t *testing.T, _ kind, db *testbed.Database) {
		c := keepingSix(t, db)
		c.restart(db.URL, following("where: id <> 8"))
		c.sync()
		c.expectRows(3, 6)
		require.Contains(t, c.status("event").Warnings, "6 rows set aside in _tideline_aside_1_1, as where has changed; "+
			"tideline restore event puts them back, and tideline restore event --discard drops them")

		db.Exec("INSERT INTO event VALUES (2, 11, 'takes the key')")
		c.sync()
		require.Equal(t, replica.Restored{Table: "event", Restored: 5, Left: 1}, c.restore(replicate.RestoreSameDatabase))
		c.sync()
		c.expect("SELECT note FROM event WHERE id < 3 ORDER BY id", `[["n1"],["takes the key"]]`)
		c.expect("SELECT * FROM _tideline_aside_1_1", `[[2,2,"n2"]]`)
		require.EqualValues(t, 1, c.restore(replicate.RestoreDiscard).Discarded)
		c.expectRows(9, 0)
	})
}

func TestAResyncSetsNoRowAsideThatTheSourceHasOutsideWhere(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		c := keepingSix(t, db)
		require.NoError(t, c.engine.Control(ctx, "event", catalog.Resync))
		c.restart(db.URL, following("where: id <> 8"))
		c.sync()
		c.expectRows(3, 6)
		c.restore(replicate.RestoreSameDatabase)
		c.expect("SELECT count(*), sum(id = 8) FROM event", "[[9,0]]")
	})
}

func TestAnotherDatabaseSetsRowsAside(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, k kind, db *testbed.Database) {
		c, staging := keepingSix(t, db), k.open(t)
		staging.Exec(createEvent, "INSERT INTO event VALUES (1, 1, 'staged'), (50, 50, 'staged')")
		c.restart(staging.URL, following(""))
		c.sync()
		c.expectRows(2, 10)
		require.Equal(t, replica.Restored{Table: "event", OtherDatabase: 10}, c.restore(replicate.RestoreSameDatabase))

		c.restart(db.URL, following(""))
		c.sync()
		require.Equal(t, replica.Restored{Table: "event", Restored: 6, OtherDatabase: 2}, c.restore(replicate.RestoreSameDatabase))
		require.Equal(t, replica.Restored{Table: "event", Restored: 1, Left: 1}, c.restore(replicate.RestoreAll))
		c.expect("SELECT note FROM event WHERE id IN (1, 50) ORDER BY id", `[["n1"],["staged"]]`)
	})
}

func TestAFollowedTableMadeMirrored(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		c := keepingSix(t, db)
		c.restart(db.URL, "tables: [event]")
		c.sync()
		db.Exec("DELETE FROM event WHERE id = 7")
		c.sync()
		c.expectRows(3, 6)
		_, err := c.engine.Restore(ctx, "event", replicate.RestoreAll)
		require.ErrorContains(t, err, "is mirrored")

		c.restart(db.URL, following(""))
		c.sync()
		c.restore(replicate.RestoreSameDatabase)
		c.expectRows(9, 0)
	})
}

func TestOnlyOrdersDestroyKeptRows(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		c := keepingSix(t, db)
		require.NoError(t, c.engine.Control(ctx, "event", catalog.Resync))
		require.NoError(t, c.pages("event", 1))
		db.Exec("ALTER TABLE event ADD COLUMN extra int")
		c.sync()
		c.expectRows(4, 6)
		_, err := c.engine.Restore(ctx, "event", replicate.RestoreDiscard)
		require.NoError(t, err)
		c.expectRows(4, 0)

		db.Exec("DELETE FROM event WHERE id = 7")
		c.restart(db.URL, following("where: id > 0, reconcile: 1ms"))
		c.sync()
		c.expectRows(3, 1)
		require.NoError(t, c.engine.Control(ctx, "event", catalog.Remove))
		require.NoError(t, c.Drop(ctx, "event"))
		c.expect("SELECT count(*) FROM sqlite_schema WHERE name LIKE '%event%' OR name LIKE '%aside%'", "[[0]]")
	})
}

func TestAFailedEditThatIsUndoneChangesNothing(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		c := keepingSix(t, db)
		db.Exec("CREATE TABLE twice (rev int)", "INSERT INTO twice VALUES (1), (1)")
		c.restart(db.URL, following("sourceTable: twice"))
		c.syncFails("not unique")
		c.restart(db.URL, following(""))
		c.sync()
		c.expectRows(10, 0)
	})
}

func TestColumnsThatGoAreGoneFromSetAsideRowsToo(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		c := keepingSix(t, db)
		db.Exec("ALTER TABLE event ADD COLUMN secret int")
		c.sync()
		c.restart(db.URL, following("where: id > 0"))
		c.sync()
		db.Exec("ALTER TABLE event RENAME COLUMN note TO label")
		c.restart(db.URL, following("where: id > 0, columns: [id, rev, label]"))
		c.sync()
		c.expect("SELECT *, label FROM _tideline_aside_1_1 WHERE id = 1", `[[1,1,"n1","n1"]]`)
		db.Exec("ALTER TABLE event DROP COLUMN label")
		c.restart(db.URL, following("where: id > 0, columns: [id, rev]"))
		c.sync()
		c.expect("SELECT * FROM _tideline_aside_1_1 WHERE id = 1", `[[1,1]]`)
	})
}

func TestNoGuessPutsAValueInAColumn(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int, blocked int)", "INSERT INTO event VALUES (1, 1, 1), (2, 2, 0), (3, 3, 0)")
		c := newReplica(t, db.URL, following(""))
		c.sync()
		db.Exec("DELETE FROM event WHERE id = 1", "ALTER TABLE event DROP COLUMN blocked", "ALTER TABLE event ADD COLUMN trusted int DEFAULT 0")
		c.sync()
		c.expect("SELECT id, trusted FROM event ORDER BY id", "[[1,null],[2,0],[3,0]]")
		c.expect("SELECT id, blocked FROM _tideline_aside_1_1", "[[1,1]]")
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
				c.sync()
			}
			c.expectRows(10, 0)
			c.expect("SELECT count(*) FROM event WHERE note = 'n' || id", "[[10]]")
		})
	}
}

func TestATableKeepsItsKeyUntilItFails(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int NOT NULL UNIQUE, rev int NOT NULL, note text NOT NULL UNIQUE); INSERT INTO event VALUES (1, 1, 'a'), (2, 2, 'b')")
	c := newReplica(t, db.URL, "tables: [{table: event, cursorColumn: rev}, {table: event, destTable: mirror}]")
	c.sync()
	db.Exec("ALTER TABLE event DROP CONSTRAINT event_id_key; UPDATE event SET note = 'c', rev = 3 WHERE id = 1")
	c.sync()
	c.expectSame(db, "SELECT * FROM event")
	require.Contains(t, c.status("mirror").Warnings[0], `keeps the key ["id"]`)

	db.Exec("INSERT INTO event VALUES (2, 4, 'd')")
	c.sync()
	c.expectSame(db, "SELECT * FROM event")
	c.expect("SELECT count(*), (SELECT name FROM pragma_table_info('mirror') WHERE pk) FROM mirror", `[[3,"note"]]`)
}

func TestAUsersUniqueIndexRefusesARowAndOverwritesNone(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	c := keepingSix(t, db)
	c.file().Exec("CREATE UNIQUE INDEX mine ON event (note)")
	db.Exec("INSERT INTO event VALUES (11, 11, 'n1')")
	c.syncFails("UNIQUE constraint.*drop or change")
	c.expect("SELECT id, rev FROM event WHERE note = 'n1'", "[[1,1]]")
}

func TestFlagsOnlySelectTables(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	c := keepingSix(t, db)
	db.Exec("CREATE TABLE login (id int PRIMARY KEY, secret text)", "CREATE TABLE fresh (id int)")
	c.restart(db.URL, "tables: [{table: event, cursorColumn: rev, columns: [id]}, {sourceTable: login, destTable: people, columns: [id]}]")
	c.sync()
	for _, tables := range [][]string{nil, {"EVENT"}, nil} {
		flags, err := config.Load("", config.Overrides{Source: db.URL, Tables: tables})
		require.NoError(t, err)
		c.reopen(flags)
		c.sync()
		c.expectRows(10, 0)
		c.expect("SELECT m.name, c.name FROM sqlite_schema m, pragma_table_info(m.name) c WHERE c.name IN ('note', 'secret')", "[]")
	}
	c.expect("SELECT count(*) FROM fresh", "[[0]]")
}

func TestAReplacedDatabaseOverwritesNoKeptRow(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	c := keepingSix(t, db)
	// The same address now leads to a cluster with another identity.
	testbed.OpenFile(t, filepath.Join(c.dir, replica.FileName)).Exec(`UPDATE _tideline_tables SET state = replace(state, '"database":"', '"database":"1')`)
	c.restart(db.URL, following(""))
	db.Exec("INSERT INTO event VALUES (1, 1, 'a stranger')")
	c.sync()
	c.expectRows(10, 1)
	c.expect("SELECT note FROM _tideline_aside_1_1", `[["n1"]]`)
}

func TestRestoreLeavesTheRowsOfATableThatWasReadByMistake(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	c := keepingSix(t, db)
	db.Exec("CREATE TABLE wrong (id int PRIMARY KEY, rev int, note text)", "INSERT INTO wrong VALUES (1, 1, 'wrong')")
	for _, entry := range []string{"sourceTable: wrong", ""} {
		c.restart(db.URL, following(entry))
		c.sync()
	}
	require.Equal(t, replica.Restored{Table: "event", Restored: 6, OtherDatabase: 1}, c.restore(replicate.RestoreSameDatabase))
	c.expect("SELECT note FROM event WHERE id = 1", `[["n1"]]`)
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
				c.sync()
			}
			c.expectRows(10, 6)
			c.expect("SELECT note FROM _tideline_aside_1_1 WHERE id = 1", `[["n1"]]`)
		})
	}
}
