package engine_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/engine"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/report"
	"github.com/tideline-sync/tideline/internal/testbed"
)

// The fixture is a replica of this source as it stood before the last statement. It also has the table added, which
// came through the API, and the table half, which was paused after the first page of its copy.
var (
	formatOneSource = []string{
		"CREATE TABLE item (id INTEGER PRIMARY KEY, rev INTEGER, v)", "CREATE INDEX item_rev ON item (rev)",
		"INSERT INTO item VALUES " + tuples(1, 300, "%[1]d, %[1]d, 'item %[1]d'") + ", (9007199254740993, NULL, x'00ff')",
		"CREATE TABLE tally (n)", "INSERT INTO tally VALUES (1), (1), (2.5)",
		"DELETE FROM item WHERE id = 1",
	}
	formatOneConfig = "{pageSize: 200, tables: [item, tally, {table: item, destTable: half}, {table: item, destTable: log, cursorColumn: rev}]}"
)

const fixtureAddress = "/tmp/shop.db"

func TestAReplicaOfFormatOneOpensWholeAndGoesOn(t *testing.T) {
	t.Parallel()
	db, c := testbed.SQLite(t), &copyOf{t: t, dir: testbed.Dir(t)}
	db.Exec(formatOneSource...)
	unpack(t, "testdata/format-1.db.gz", filepath.Join(c.dir, replica.FileName))
	// A SQLite source is known by its path.
	c.file().Exec(fmt.Sprintf("UPDATE _tideline_tables SET state = replace(state, '%s', '%s')", fixtureAddress, db.URL[len("sqlite:"):]))
	c.restart(db.URL, formatOneConfig)
	defer c.Close()

	c.expect("SELECT table_name, cursor_value FROM tmp_replication_state ORDER BY 1",
		`[["added",null],["half",null],["item",null],["log","300"],["tally",null]]`)
	c.expect("SELECT * FROM item WHERE rev IS NULL", "[[9007199254740993,null,[0,255]]]")
	require.Equal(t, report.PhasePaused, c.status("half").Phase)
	require.Equal(t, int64(200), c.status("half").Rows)

	require.NoError(t, c.engine.Control(ctx, "half", catalog.Resume))
	db.Exec("UPDATE item SET rev = 301, v = 'changed' WHERE id = 250")
	require.EqualValues(t, 101+1+2+1+1, c.sync(), "the rest of half and its delete; then item, log and added")
	c.expectSame(db, "SELECT * FROM tally")
	c.expect("SELECT count(*) FROM log", "[[301]]")
	for _, table := range []string{"added", "half", "item", "log"} {
		require.True(t, c.verify(table, nil).Equal, table)
	}
}

// The second fixture is a replica of this source. log has kept row 2, and row 1 is set aside. The group of a and b has
// read the last two statements in a round that was never published.
var (
	formatTwoSource = []string{
		"CREATE TABLE item (id INTEGER PRIMARY KEY, rev INTEGER NOT NULL, v TEXT COLLATE NOCASE)",
		"INSERT INTO item VALUES " + tuples(1, 300, "%[1]d, %[1]d, 'item %[1]d'"),
		"CREATE TABLE a (id INTEGER PRIMARY KEY, v)", "CREATE TABLE b (v)", "INSERT INTO a VALUES (1, 1)", "INSERT INTO b VALUES (1)",
		"DELETE FROM item WHERE id = 1", "DELETE FROM item WHERE id = 2", "UPDATE a SET v = 2", "UPDATE b SET v = 2",
	}
	formatTwoConfig = `tables: [item, {table: item, destTable: log, cursorColumn: rev, where: rev > 0},
		{table: a, consistent: true}, {table: b, consistent: true}]`
)

func TestAReplicaOfFormatTwoOpensWholeAndGoesOn(t *testing.T) {
	t.Parallel()
	db, c := testbed.SQLite(t), &copyOf{t: t, dir: testbed.Dir(t)}
	db.Exec(formatTwoSource...)
	unpack(t, "testdata/format-2.db.gz", filepath.Join(c.dir, replica.FileName))
	c.file().Exec(fmt.Sprintf("UPDATE _tideline_tables SET state = replace(state, '%s', '%s')", fixtureAddress, db.URL[len("sqlite:"):]))
	c.restart(db.URL, formatTwoConfig)
	defer c.Close()
	c.expect(bothSums, "[[1,1]]")
	require.EqualValues(t, 1, c.status("log").RowsSetAside)

	db.Exec("UPDATE item SET rev = 301, v = 'changed' WHERE id = 250")
	c.sync()
	c.expect(bothSums, "[[2,2]]")
	_, err := c.engine.Restore(ctx, "log", engine.RestoreSameDatabase)
	require.NoError(t, err)
	c.expect("SELECT count(*), sum(v = 'CHANGED') FROM log", "[[300,1]]")
	for _, table := range []string{"a", "b", "item", "log"} {
		require.True(t, c.verify(table, nil).Equal, table)
	}
}

func unpack(t *testing.T, from, to string) {
	packed, err := os.Open(from)
	require.NoError(t, err)
	defer packed.Close()
	reader, err := gzip.NewReader(packed)
	require.NoError(t, err)
	content, err := io.ReadAll(reader)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(to, content, 0o600))
}
