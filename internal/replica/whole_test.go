package replica_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestATableHasItsNameOnlyOnceItIsWhole(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(harness.CreateEvent, "INSERT INTO event VALUES "+harness.Tuples(1, 100, "%[1]d, %[1]d, ''"))
		c := harness.Open(t, db.URL, "pageSize: 30")
		require.NoError(t, c.Discover(ctx))
		require.NoError(t, c.Pages("event", 2))
		c.Expect("SELECT count(*) FROM sqlite_schema WHERE name = 'event'", "[[0]]")
		require.EqualValues(t, 60, c.Status("event").Rows)

		below := harness.Open(t, "sqlite:"+c.Replica().Path(), "")
		_, err := below.TrySync()
		require.ErrorContains(t, err, "whole first copy")

		c.Restart(db.URL, "pageSize: 30")
		require.EqualValues(t, 40, c.Sync(), "the copy goes on from its last page")
		c.Expect("SELECT count(*) FROM event", "[[100]]")
		require.EqualValues(t, 100, below.Sync())
	})
}

func TestResyncSetsKeptRowsAside(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(harness.CreateEvent, "INSERT INTO event VALUES "+harness.Tuples(1, 3, "%[1]d, %[1]d, ''"))
		c := harness.Open(t, db.URL, harness.Following(""))
		c.Sync()
		db.Exec("DELETE FROM event WHERE id < 3")
		for range 2 {
			require.NoError(t, c.Engine.Control(ctx, "event", catalog.Resync))
			c.Sync()
			c.ExpectRows(1, 2)
		}
		require.Regexp(t, "2 rows set aside.*resynced.*tideline restore event", c.Status("event").Warnings)
		c.Restore(replicate.RestoreSameDatabase)
		c.ExpectRows(3, 0)
	})
}

func TestAFullTextTableWithItsOwnTextIsCopiedAndOtherVirtualTablesAreNamed(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE post (id integer PRIMARY KEY, body text)", "CREATE VIRTUAL TABLE search USING fts5(body, content=post)",
		"CREATE VIRTUAL TABLE articles USING fts5(title, body)", "CREATE VIRTUAL TABLE places USING rtree(id, x, y)",
		"INSERT INTO articles (rowid, title, body) VALUES (7, 'a title', 'the only copy'), (9, 'gone', '')")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	db.Exec("DELETE FROM articles WHERE rowid = 9")
	c.Sync()
	c.Expect("SELECT rowid, * FROM articles", `[[7,"a title","the only copy"]]`)
	c.Expect("SELECT table_name FROM tmp_replication_state ORDER BY 1", `[["articles"],["post"]]`)
	require.Regexp(t, "virtual tables are left out: places;", c.Warnings())
}

func TestAFileInUTF16IsCopied(t *testing.T) {
	t.Parallel()
	for _, encoding := range []string{"UTF-16le", "UTF-16be"} {
		path := testbed.Dir(t) + "/source.db"
		file := testbed.OpenFile(t, path)
		file.Exec("PRAGMA encoding = '"+encoding+"'", "CREATE TABLE word (k text PRIMARY KEY, caseless text COLLATE NOCASE, padded text COLLATE RTRIM UNIQUE)",
			"INSERT INTO word VALUES "+harness.Tuples(1, 300, "char(200 + %[1]d * 300), 'Zoë', %[1]d"))
		c := harness.Open(t, "sqlite:"+path, "pageSize: 70")
		c.Sync()
		file.Exec("DELETE FROM word WHERE padded IN (7, 250)")
		require.EqualValues(t, 2, c.Sync())
		c.Expect("SELECT count(*) FROM word WHERE caseless = 'zoë'", "[[298]]")
		require.True(t, c.Verify("word", nil).Equal)
	}
}
