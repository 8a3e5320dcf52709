package replicate_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestATableHasItsNameOnlyOnceItIsWhole(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		db.Exec(createEvent, "INSERT INTO event VALUES "+tuples(1, 100, "%[1]d, %[1]d, ''"))
		c := newReplica(t, db.URL, "pageSize: 30")
		require.NoError(t, c.Discover(ctx))
		require.NoError(t, c.pages("event", 2))
		c.expect("SELECT count(*) FROM sqlite_schema WHERE name = 'event'", "[[0]]")
		require.EqualValues(t, 60, c.status("event").Rows)

		below := newReplica(t, "sqlite:"+c.Replica().Path(), "")
		_, err := below.trySync()
		require.ErrorContains(t, err, "whole first copy")

		c.restart(db.URL, "pageSize: 30")
		require.EqualValues(t, 40, c.sync(), "the copy goes on from its last page")
		c.expect("SELECT count(*) FROM event", "[[100]]")
		require.EqualValues(t, 100, below.sync())
	})
}

func TestResyncSetsKeptRowsAside(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		db.Exec(createEvent, "INSERT INTO event VALUES "+tuples(1, 3, "%[1]d, %[1]d, ''"))
		c := newReplica(t, db.URL, following(""))
		c.sync()
		db.Exec("DELETE FROM event WHERE id < 3")
		for range 2 {
			require.NoError(t, c.engine.Control(ctx, "event", catalog.Resync))
			c.sync()
			c.expectRows(1, 2)
		}
		require.Regexp(t, "2 rows set aside.*resynced.*tideline restore event", c.status("event").Warnings)
		c.restore(replicate.RestoreSameDatabase)
		c.expectRows(3, 0)
	})
}

func TestAFullTextTableWithItsOwnTextIsCopiedAndOtherVirtualTablesAreNamed(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE post (id integer PRIMARY KEY, body text)", "CREATE VIRTUAL TABLE search USING fts5(body, content=post)",
		"CREATE VIRTUAL TABLE articles USING fts5(title, body)", "CREATE VIRTUAL TABLE places USING rtree(id, x, y)",
		"INSERT INTO articles (rowid, title, body) VALUES (7, 'a title', 'the only copy'), (9, 'gone', '')")
	c := newReplica(t, db.URL, "")
	c.sync()
	db.Exec("DELETE FROM articles WHERE rowid = 9")
	c.sync()
	c.expect("SELECT rowid, * FROM articles", `[[7,"a title","the only copy"]]`)
	c.expect("SELECT table_name FROM tmp_replication_state ORDER BY 1", `[["articles"],["post"]]`)
	require.Regexp(t, "virtual tables are left out: places;", c.Warnings())
}

func TestAFileInUTF16IsCopied(t *testing.T) {
	t.Parallel()
	for _, encoding := range []string{"UTF-16le", "UTF-16be"} {
		path := testbed.Dir(t) + "/source.db"
		file := testbed.OpenFile(t, path)
		file.Exec("PRAGMA encoding = '"+encoding+"'", "CREATE TABLE word (k text PRIMARY KEY, caseless text COLLATE NOCASE, padded text COLLATE RTRIM UNIQUE)",
			"INSERT INTO word VALUES "+tuples(1, 300, "char(200 + %[1]d * 300), 'Zoë', %[1]d"))
		c := newReplica(t, "sqlite:"+path, "pageSize: 70")
		c.sync()
		file.Exec("DELETE FROM word WHERE padded IN (7, 250)")
		require.EqualValues(t, 2, c.sync())
		c.expect("SELECT count(*) FROM word WHERE caseless = 'zoë'", "[[298]]")
		require.True(t, c.verify("word", nil).Equal)
	}
}
