package sqlitedb_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/source/sqlitedb"
	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func describeFile(t *testing.T, path string) *source.Table {
	s, err := sqlitedb.File(path)
	require.NoError(t, err)
	table, err := s.Describe(ctx, "log")
	require.NoError(t, err)
	return table
}

func TestSQLiteFileKeepsItsRowsUnderAnyName(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE log (id INTEGER PRIMARY KEY)", "INSERT INTO log VALUES "+harness.Tuples(1, 9, "%d"))
	const settings = "tables: [{table: log, cursorColumn: id}]"
	c := harness.Open(t, db.URL, settings)
	c.Sync()
	db.Exec("DELETE FROM log WHERE id < 5")
	for _, name := range []func(from, to string) error{os.Symlink, os.Link, os.Rename} {
		path := filepath.Join(testbed.Dir(t), "other.db")
		require.NoError(t, name(db.Name, path))
		c.Restart("sqlite:"+path, settings)
		c.Sync()
		c.Expect("SELECT count(*) FROM log", "[[9]]")
	}
}

func TestSQLiteAnotherFileIsAnotherDatabase(t *testing.T) {
	t.Parallel()
	dir := testbed.Dir(t)
	seen := map[string]bool{}
	for _, name := range []string{"a.db", "b.db", "c.db"} {
		path := filepath.Join(dir, name)
		testbed.Run(t, exec.Command(testbed.Find(t, "sqlite3"), path, "CREATE TABLE log (n)"))
		seen[describeFile(t, path).Database] = true
		require.NoError(t, os.Remove(path)) // The next file may get its inode.
	}
	require.Len(t, seen, 3)
}

func TestSQLiteWarnsWhereAReaderBlocksTheWriter(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE log (n)")
	require.Empty(t, describeFile(t, db.Name).Warnings)
	db.Exec("PRAGMA journal_mode = DELETE")
	require.Regexp(t, "blocks its application's writes.*journal_mode = WAL", describeFile(t, db.Name).Warnings)
}

func TestAReplicasFileIsNoSourceOfATableThatItIsStillCopying(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec(harness.CreateEvent, "INSERT INTO event VALUES "+harness.Tuples(1, 10, "%[1]d, %[1]d, NULL"))
	hub := harness.Open(t, db.URL, "{pageSize: 2, tables: [event]}")
	hub.Sync()
	hub.File().Exec("CREATE VIEW shown AS SELECT * FROM event", "CREATE TABLE mine AS SELECT id FROM event")
	c := harness.Open(t, "sqlite:"+hub.Replica().Path(), "tables: [event, shown, {table: mine, where: id IN (SELECT id FROM event)}]")
	c.Sync()
	hub.File().Exec("DROP TABLE event")
	require.NoError(t, hub.Pages("event", 1))
	for _, table := range []string{"event", "shown", "mine"} {
		err := c.Pages(table, -1)
		require.ErrorContains(t, err, "whole first copy")
		require.False(t, reader.IsPermanent(err))
		c.Expect("SELECT count(*) FROM "+table, "[[10]]")
	}
}

// A commit's frames are in the WAL while its fsync runs, and only then does the WAL's index show it.
func TestSQLiteChangeTokenMovesWhenACommitBecomesVisible(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	writer, err := sqlite.Open(db.Name, sqlite.ReadWrite)
	require.NoError(t, err)
	defer writer.Close()
	index := func() []byte {
		bytes, err := os.ReadFile(db.Name + "-shm")
		require.NoError(t, err)
		return bytes[:96]
	}
	require.NoError(t, writer.Exec("CREATE TABLE log (n)"))
	before := index()
	require.NoError(t, writer.Exec("INSERT INTO log VALUES (1)"))
	after := index()
	for _, path := range []string{db.Name, db.Name + "-wal"} {
		require.NoError(t, os.Chtimes(path, time.Time{}, time.Now().Add(-time.Minute)))
	}
	shm, err := os.OpenFile(db.Name+"-shm", os.O_WRONLY, 0)
	require.NoError(t, err)
	defer shm.Close()
	stampWith := func(header []byte) string {
		_, err := shm.WriteAt(header, 0)
		require.NoError(t, err)
		return describeFile(t, db.Name).ChangeToken.Value
	}
	duringSync := stampWith(before)
	require.Equal(t, duringSync, stampWith(before))
	require.NotEqual(t, duringSync, stampWith(after))
}

func TestSQLiteAJournalThatACrashHasLeftHasARemedy(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("PRAGMA journal_mode = DELETE", "CREATE TABLE log (id INTEGER PRIMARY KEY, v)", "INSERT INTO log VALUES "+harness.Tuples(1, 500, "%d, zeroblob(400)"))
	testbed.Run(t, exec.Command("sh", "-c", `"$0" "$1" 'PRAGMA cache_size = 5' BEGIN 'UPDATE log SET v = randomblob(400)' '.shell kill -9 $PPID'; test -e "$1-journal"`,
		testbed.Find(t, "sqlite3"), db.Name))
	c := harness.Open(t, db.URL, "")
	c.SyncFails("crashed in a transaction.*rolls the journal back")
	db.Exec("SELECT count(*) FROM log")
	require.EqualValues(t, 500, c.Sync())
}
