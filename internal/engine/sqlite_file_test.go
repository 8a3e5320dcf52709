package engine_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/connect"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/sqlitedb"
	"github.com/tideline-sync/tideline/internal/testbed"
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
	db.Exec("CREATE TABLE log (id INTEGER PRIMARY KEY)", "INSERT INTO log VALUES "+tuples(1, 9, "%d"))
	const settings = "tables: [{table: log, cursorColumn: id}]"
	c := replicate(t, db.URL, settings)
	c.sync()
	db.Exec("DELETE FROM log WHERE id < 5")
	for _, name := range []func(from, to string) error{os.Symlink, os.Link, os.Rename} {
		path := filepath.Join(testbed.Dir(t), "other.db")
		require.NoError(t, name(db.Name, path))
		c.restart("sqlite:"+path, settings)
		c.sync()
		c.expect("SELECT count(*) FROM log", "[[9]]")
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
	db.Exec(createEvent, "INSERT INTO event VALUES "+tuples(1, 10, "%[1]d, %[1]d, NULL"))
	hub := replicate(t, db.URL, "{pageSize: 2, tables: [event]}")
	hub.sync()
	hub.file().Exec("CREATE VIEW shown AS SELECT * FROM event", "CREATE TABLE mine AS SELECT id FROM event")
	c := replicate(t, "sqlite:"+hub.Replica().Path(), "tables: [event, shown, {table: mine, where: id IN (SELECT id FROM event)}]")
	c.sync()
	hub.file().Exec("DROP TABLE event")
	require.NoError(t, hub.pages("event", 1))
	for _, table := range []string{"event", "shown", "mine"} {
		err := c.pages(table, -1)
		require.ErrorContains(t, err, "whole first copy")
		require.False(t, connect.IsLasting(err))
		c.expect("SELECT count(*) FROM "+table, "[[10]]")
	}
}
