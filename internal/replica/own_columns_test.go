package replica_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestARebuildKeepsTheValuesOfAUsersOwnColumn(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE post (slug text PRIMARY KEY)", "CREATE TABLE tally (n int)", "INSERT INTO post VALUES ('a'), ('b')", "INSERT INTO tally VALUES (1)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.File().Exec("ALTER TABLE post ADD note TEXT", "UPDATE post SET note = 'mine' WHERE slug = 'b'", "ALTER TABLE tally ADD note", "UPDATE tally SET note = 1")
	db.Exec("ALTER TABLE post RENAME slug TO path", "ALTER TABLE post ADD likes int", "ALTER TABLE tally ADD m int")
	c.SyncFails(`no key by which your column "note" could keep its values`)
	c.Expect("SELECT * FROM post ORDER BY path", `[["a",null,null],["b",null,"mine"]]`)
	c.Expect("SELECT * FROM tally", "[[1,1]]")
}

func TestAUsersOwnColumnsKeepTheirDefinitions(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, n int, secret text)", "INSERT INTO event VALUES (1, 1, 'x')")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.File().Exec("ALTER TABLE event ADD seen int NOT NULL DEFAULT 0", `ALTER TABLE event ADD "tag, (1" text DEFAULT 'V,)p' COLLATE NOCASE`,
		"ALTER TABLE event ADD twice AS (max(n, 0) * 2)", "ALTER TABLE event ADD loud AS (upper(secret))", "UPDATE event SET seen = 1")
	const own = `SELECT seen, twice FROM event WHERE "tag, (1" = 'v,)P' ORDER BY id`

	db.Exec("ALTER TABLE event ADD likes int", "INSERT INTO event VALUES (2, 2, 'y')")
	c.Sync()
	c.Expect(own, "[[1,2],[0,4]]")

	c.Restart(db.URL, "excludeColumns: [secret]")
	db.Exec("INSERT INTO event VALUES (3, 3, 'z')")
	c.Sync()
	c.Expect(own, "[[1,2],[0,4],[0,6]]")
	c.Expect("SELECT count(*) FROM pragma_table_xinfo('event') WHERE name = 'loud'", "[[0]]")
}

func TestTheSourceTakesTheNameOfAUsersOwnColumnOnlyIfThatIsEmpty(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY)", "INSERT INTO event VALUES (1)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.File().Exec("ALTER TABLE event ADD Note DEFAULT 'none'", "UPDATE event SET note = 'mine'")
	db.Exec("ALTER TABLE event ADD note text DEFAULT 'theirs'")
	c.SyncFails(`name of your column "Note", which has values.*rename`)
	c.Expect("SELECT * FROM event", `[[1,"mine"]]`)
	c.File().Exec("UPDATE event SET note = 'none'")
	c.Sync()
	c.Expect("SELECT * FROM event", `[[1,"theirs"]]`)
}

func TestAUsersOwnValuesAreSetAsideWithTheirRows(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int)", "INSERT INTO event VALUES (1, 1), (2, 2), (3, 3)")
	c := harness.Open(t, db.URL, harness.Following(""))
	c.Sync()
	c.File().Exec("ALTER TABLE event ADD note", "UPDATE event SET note = 'n' || id")
	for _, id := range []string{"1", "2"} {
		db.Exec("DELETE FROM event WHERE id = " + id)
		require.NoError(t, c.Engine.Control(ctx, "event", catalog.Resync))
		c.Sync()
	}
	c.ExpectRows(1, 2)
	c.Restore(replicate.RestoreSameDatabase)
	c.Expect("SELECT note FROM event ORDER BY id", `[["n1"],["n2"],["n3"]]`)
}
