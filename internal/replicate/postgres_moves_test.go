package replicate_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/zeebo/xxh3"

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
				c := newReplica(t, db.URL, settings)
				c.sync()
				for _, statement := range []string{"DELETE FROM item WHERE rev <= 1003", move, "DELETE FROM item WHERE rev = 1200; " + move} {
					db.Exec(strings.Split(statement, "; ")...)
					c.sync()
					want := db.Exec("SELECT id, rev FROM item ORDER BY rev")
					for _, table := range c.Tables() {
						require.Equal(t, want, c.file().Exec("SELECT id, rev FROM "+table.Name()+" ORDER BY rev"), table.Name())
					}
				}
			})
		}
	}
}

// The pass has described the table, and waits for its lock while the rows are moved.
func TestRowsThatMoveInTheMiddleOfAPass(t *testing.T) {
	onEach(t, postgresKinds[:3], func(t *testing.T, _ kind, db *testbed.Database) {
		createMoving(db, "int")
		c := newReplica(t, db.URL, "tables: [low]")
		c.sync()
		db.Exec("DELETE FROM low WHERE id <= 1003")
		c.syncAround(db, "low", "low", moves["CLUSTER"])
		c.expectSame(db, "SELECT * FROM low")
	})
}

// syncAround makes a pass over table, and commits a change while that waits to read locked.
func (c *copyOf) syncAround(db *testbed.Database, table, locked, change string) {
	c.t.Helper()
	owner := db.Connect()
	owner.Exec("BEGIN; LOCK " + locked)
	synced := make(chan error)
	go func() { synced <- c.pages(table, -1) }()
	awaitBlocked(c.t, db, locked)
	owner.Exec(change + "; COMMIT")
	require.NoError(c.t, <-synced)
}

func awaitBlocked(t testbed.T, db *testbed.Database, table string) {
	testbed.Wait(t, "a reader of "+table, func() bool {
		return len(db.Exec("SELECT 1 FROM pg_locks WHERE relation = '"+table+"'::regclass AND NOT granted "+
			"AND database = (SELECT oid FROM pg_database WHERE datname = current_database())")) > 0
	})
}

// storeOlderHashKind gives the one table, of PostgreSQL, the basis that format 2 first stored.
func (c *copyOf) storeOlderHashKind() {
	reader, err := c.Reader(ctx, c.Tables()[0].Definition)
	require.NoError(c.t, err)
	parts := []string{"true"}
	for _, column := range reader.Stored() {
		parts = append(parts, column.ID, column.Type, column.Revision)
	}
	values := strconv.FormatUint(xxh3.HashString(strings.Join(parts, "\x00")), 36)
	c.file().Exec("UPDATE _tideline_tables SET state = json_set(state, '$.checkpoint.basis.values', '" + values + "')")
}

func TestAKeylessTableWithTheWrongRowIDsIsRepairedByItsNextPass(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE item (id int)", "INSERT INTO item VALUES (1), (2), (3)")
	c := newReplica(t, db.URL, "")
	c.sync()
	c.storeOlderHashKind()
	c.file().Exec("UPDATE item SET rowid = id")
	c.restart(db.URL, "")
	db.Exec("DELETE FROM item WHERE id = 2")
	c.sync()
	c.expect("SELECT id FROM item ORDER BY id", "[[1],[3]]")
}

func TestATableWhoseHashesLackedTheKeyIsRepairedByItsNextPass(t *testing.T) {
	t.Parallel()
	for _, entry := range []string{"", "consistent: true", "cursorColumn: rev, reconcile: 1ms"} {
		db := testbed.Postgres(t)
		createMoving(db, "int")
		settings := "tables: [{table: low, " + entry + "}]"
		c := newReplica(t, db.URL, settings)
		c.sync()

		c.storeOlderHashKind()
		c.file().Exec("UPDATE low SET id = id - 1000 WHERE id > 1297")

		c.restart(db.URL, settings)
		c.sync()
		c.expectSame(db, "SELECT * FROM low")
	}
}
