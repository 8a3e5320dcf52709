package replicate_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestARebuildKeepsTheValuesOfAUsersOwnColumn(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE post (slug text PRIMARY KEY)", "CREATE TABLE tally (n int)", "INSERT INTO post VALUES ('a'), ('b')", "INSERT INTO tally VALUES (1)")
	c := newReplica(t, db.URL, "")
	c.sync()
	c.file().Exec("ALTER TABLE post ADD note TEXT", "UPDATE post SET note = 'mine' WHERE slug = 'b'", "ALTER TABLE tally ADD note", "UPDATE tally SET note = 1")
	db.Exec("ALTER TABLE post RENAME slug TO path", "ALTER TABLE post ADD likes int", "ALTER TABLE tally ADD m int")
	c.syncFails(`no key by which your column "note" could keep its values`)
	c.expect("SELECT * FROM post ORDER BY path", `[["a",null,null],["b",null,"mine"]]`)
	c.expect("SELECT * FROM tally", "[[1,1]]")
}

func TestAUsersOwnColumnsKeepTheirDefinitions(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, n int, secret text)", "INSERT INTO event VALUES (1, 1, 'x')")
	c := newReplica(t, db.URL, "")
	c.sync()
	c.file().Exec("ALTER TABLE event ADD seen int NOT NULL DEFAULT 0", `ALTER TABLE event ADD "tag, (1" text DEFAULT 'V,)p' COLLATE NOCASE`,
		"ALTER TABLE event ADD twice AS (max(n, 0) * 2)", "ALTER TABLE event ADD loud AS (upper(secret))", "UPDATE event SET seen = 1")
	const own = `SELECT seen, twice FROM event WHERE "tag, (1" = 'v,)P' ORDER BY id`

	db.Exec("ALTER TABLE event ADD likes int", "INSERT INTO event VALUES (2, 2, 'y')")
	c.sync()
	c.expect(own, "[[1,2],[0,4]]")

	c.restart(db.URL, "excludeColumns: [secret]")
	db.Exec("INSERT INTO event VALUES (3, 3, 'z')")
	c.sync()
	c.expect(own, "[[1,2],[0,4],[0,6]]")
	c.expect("SELECT count(*) FROM pragma_table_xinfo('event') WHERE name = 'loud'", "[[0]]")
}

func TestTheSourceTakesTheNameOfAUsersOwnColumnOnlyIfThatIsEmpty(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY)", "INSERT INTO event VALUES (1)")
	c := newReplica(t, db.URL, "")
	c.sync()
	c.file().Exec("ALTER TABLE event ADD Note DEFAULT 'none'", "UPDATE event SET note = 'mine'")
	db.Exec("ALTER TABLE event ADD note text DEFAULT 'theirs'")
	c.syncFails(`name of your column "Note", which has values.*rename`)
	c.expect("SELECT * FROM event", `[[1,"mine"]]`)
	c.file().Exec("UPDATE event SET note = 'none'")
	c.sync()
	c.expect("SELECT * FROM event", `[[1,"theirs"]]`)
}

func TestAUsersOwnValuesAreSetAsideWithTheirRows(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int)", "INSERT INTO event VALUES (1, 1), (2, 2), (3, 3)")
	c := newReplica(t, db.URL, following(""))
	c.sync()
	c.file().Exec("ALTER TABLE event ADD note", "UPDATE event SET note = 'n' || id")
	for _, id := range []string{"1", "2"} {
		db.Exec("DELETE FROM event WHERE id = " + id)
		require.NoError(t, c.engine.Control(ctx, "event", catalog.Resync))
		c.sync()
	}
	c.expectRows(1, 2)
	c.restore(replicate.RestoreSameDatabase)
	c.expect("SELECT note FROM event ORDER BY id", `[["n1"],["n2"],["n3"]]`)
}
