package postgres_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// Each of these keeps the rows' xmin, and gives their places to other rows.
var moves = map[string]string{
	"VACUUM FULL": "VACUUM FULL low",
	"CLUSTER":     "CLUSTER low USING low_pkey",
}

func createMoving(db *testbed.Database, keyType string) {
	db.Exec(fmt.Sprintf(`CREATE TABLE item (id %[1]s PRIMARY KEY, rev int NOT NULL) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF item DEFAULT; INSERT INTO item SELECT g::%[1]s, g FROM generate_series(1001, 1300) g`, keyType))
}

func TestRowsThatPostgresMovesAreNotTakenForOthers(t *testing.T) {
	t.Parallel()
	const settings = `tables: [low, item, {table: item, destTable: member, consistent: true},
		{table: item, destTable: reconciled, cursorColumn: rev, reconcile: 1ms}]`
	for name, move := range moves {
		for _, keyType := range []string{"int", "text"} {
			t.Run(name+" "+keyType, func(t *testing.T) {
				t.Parallel()
				db := testbed.Postgres(t)
				createMoving(db, keyType)
				c := harness.Open(t, db.URL, settings)
				c.Sync()
				for _, statement := range []string{"DELETE FROM item WHERE rev <= 1003", move, "DELETE FROM item WHERE rev = 1200; " + move} {
					db.Exec(strings.Split(statement, "; ")...)
					c.Sync()
					want := db.Exec("SELECT id, rev FROM item ORDER BY rev")
					for _, table := range c.Tables() {
						require.Equal(t, want, c.File().Exec("SELECT id, rev FROM "+table.Name()+" ORDER BY rev"), table.Name())
					}
				}
			})
		}
	}
}

// The pass has described the table, and waits for its lock while the rows are moved.
func TestRowsThatMoveInTheMiddleOfAPass(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds[:3], func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		createMoving(db, "int")
		c := harness.Open(t, db.URL, "tables: [low]")
		c.Sync()
		db.Exec("DELETE FROM low WHERE id <= 1003")
		c.SyncAround(db, "low", "low", moves["CLUSTER"])
		c.ExpectSame(db, "SELECT * FROM low")
	})
}

// storeOlderHashKind gives the one table, of PostgreSQL, the basis that format 2 first stored.
func storeOlderHashKind(c *harness.Replica) {
	reader, err := c.Reader(ctx, c.Tables()[0].Definition)
	require.NoError(c.T, err)
	parts := []string{"true"}
	for _, column := range reader.Stored() {
		parts = append(parts, column.ID, column.Type, column.Revision)
	}
	values := strconv.FormatUint(xxh3.HashString(strings.Join(parts, "\x00")), 36)
	c.File().Exec("UPDATE _tideline_tables SET state = json_set(state, '$.checkpoint.basis.values', '" + values + "')")
}

func TestAKeylessTableWithTheWrongRowIDsIsRepairedByItsNextPass(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE item (id int)", "INSERT INTO item VALUES (1), (2), (3)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	storeOlderHashKind(c)
	c.File().Exec("UPDATE item SET rowid = id")
	c.Restart(db.URL, "")
	db.Exec("DELETE FROM item WHERE id = 2")
	c.Sync()
	c.Expect("SELECT id FROM item ORDER BY id", "[[1],[3]]")
}

func TestATableWhoseHashesLackedTheKeyIsRepairedByItsNextPass(t *testing.T) {
	t.Parallel()
	for _, entry := range []string{"", "consistent: true", "cursorColumn: rev, reconcile: 1ms"} {
		db := testbed.Postgres(t)
		createMoving(db, "int")
		settings := "tables: [{table: low, " + entry + "}]"
		c := harness.Open(t, db.URL, settings)
		c.Sync()

		storeOlderHashKind(c)
		c.File().Exec("UPDATE low SET id = id - 1000 WHERE id > 1297")

		c.Restart(db.URL, settings)
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM low")
	}
}
