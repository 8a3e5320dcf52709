package replica_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// The fixture is a replica of this source as it stood before the last statement. It also has the table added, which
// came through the API, and the table half, which was paused after the first page of its copy.
var (
	formatOneSource = []string{
		"CREATE TABLE item (id INTEGER PRIMARY KEY, rev INTEGER, v)", "CREATE INDEX item_rev ON item (rev)",
		"INSERT INTO item VALUES " + harness.Tuples(1, 300, "%[1]d, %[1]d, 'item %[1]d'") + ", (9007199254740993, NULL, x'00ff')",
		"CREATE TABLE tally (n)", "INSERT INTO tally VALUES (1), (1), (2.5)",
		"DELETE FROM item WHERE id = 1",
	}
	formatOneConfig = "{pageSize: 200, tables: [item, tally, {table: item, destTable: half}, {table: item, destTable: log, cursorColumn: rev}]}"
)

const fixtureAddress = "/tmp/shop.db"

func TestAReplicaOfFormatOneOpensWholeAndGoesOn(t *testing.T) {
	t.Parallel()
	db, c := testbed.SQLite(t), &harness.Replica{T: t, Dir: testbed.Dir(t)}
	db.Exec(formatOneSource...)
	testbed.Unpack(t, "testdata/format-1.db.gz", filepath.Join(c.Dir, replica.FileName))
	// A SQLite source is known by its path.
	c.File().Exec(fmt.Sprintf("UPDATE _tideline_tables SET state = replace(state, '%s', '%s')", fixtureAddress, db.URL[len("sqlite:"):]))
	c.Restart(db.URL, formatOneConfig)
	defer c.Close()

	c.Expect("SELECT table_name, cursor_value FROM tmp_replication_state ORDER BY 1",
		`[["added",null],["half",null],["item",null],["log","300"],["tally",null]]`)
	c.Expect("SELECT * FROM item WHERE rev IS NULL", "[[9007199254740993,null,[0,255]]]")
	require.Equal(t, status.PhasePaused, c.Status("half").Phase)
	require.Equal(t, int64(200), c.Status("half").Rows)

	require.NoError(t, c.Engine.Control(ctx, "half", catalog.Resume))
	db.Exec("UPDATE item SET rev = 301, v = 'changed' WHERE id = 250")
	require.EqualValues(t, 101+1+2+1+1, c.Sync(), "the rest of half and its delete; then item, log and added")
	c.ExpectSame(db, "SELECT * FROM tally")
	c.Expect("SELECT count(*) FROM log", "[[301]]")
	for _, table := range []string{"added", "half", "item", "log"} {
		require.True(t, c.Verify(table, nil).Equal, table)
	}
}

// The second fixture is a replica of this source. log has kept row 2, and row 1 is set aside. The group of a and b has
// read the last two statements in a round that was never published.
var (
	formatTwoSource = []string{
		"CREATE TABLE item (id INTEGER PRIMARY KEY, rev INTEGER NOT NULL, v TEXT COLLATE NOCASE)",
		"INSERT INTO item VALUES " + harness.Tuples(1, 300, "%[1]d, %[1]d, 'item %[1]d'"),
		"CREATE TABLE a (id INTEGER PRIMARY KEY, v)", "CREATE TABLE b (v)", "INSERT INTO a VALUES (1, 1)", "INSERT INTO b VALUES (1)",
		"DELETE FROM item WHERE id = 1", "DELETE FROM item WHERE id = 2", "UPDATE a SET v = 2", "UPDATE b SET v = 2",
	}
	formatTwoConfig = `tables: [item, {table: item, destTable: log, cursorColumn: rev, where: rev > 0},
		{table: a, consistent: true}, {table: b, consistent: true}]`
)

func TestAReplicaOfFormatTwoOpensWholeAndGoesOn(t *testing.T) {
	t.Parallel()
	db, c := testbed.SQLite(t), &harness.Replica{T: t, Dir: testbed.Dir(t)}
	db.Exec(formatTwoSource...)
	testbed.Unpack(t, "testdata/format-2.db.gz", filepath.Join(c.Dir, replica.FileName))
	c.File().Exec(fmt.Sprintf("UPDATE _tideline_tables SET state = replace(state, '%s', '%s')", fixtureAddress, db.URL[len("sqlite:"):]))
	c.Restart(db.URL, formatTwoConfig)
	defer c.Close()
	c.Expect(harness.BothSums, "[[1,1]]")
	require.EqualValues(t, 1, c.Status("log").RowsSetAside)

	db.Exec("UPDATE item SET rev = 301, v = 'changed' WHERE id = 250")
	c.Sync()
	c.Expect(harness.BothSums, "[[2,2]]")
	_, err := c.Engine.Restore(ctx, "log", replicate.RestoreSameDatabase)
	require.NoError(t, err)
	c.Expect("SELECT count(*), sum(v = 'CHANGED') FROM log", "[[300,1]]")
	for _, table := range []string{"a", "b", "item", "log"} {
		require.True(t, c.Verify(table, nil).Equal, table)
	}
}

// The other fixtures are replicas of MariaDB, which compares by values, so that a new server can stand in for theirs. One is of
// format 2, and one of format 3. log has kept the reading 2, has the reading 1 set aside, and has polled the update of 301. half was
// paused in its first copy. The group of member has read the last two statements in a round that was never published.
var (
	readingsSource = []string{
		"CREATE TABLE readings.reading (at datetime(6), n int, rate decimal(30, 20), cents decimal(25), price decimal(8, 2), seen time(2), PRIMARY KEY (at, n))",
		`INSERT INTO readings.reading SELECT TIMESTAMP '2025-03-01 12:00:00' + INTERVAL seq * 250000 MICROSECOND, seq,
			if(seq % 2, seq + 0.33333333333333333333, seq), seq * 1000000000000000000001, seq, '10:00:00.5' FROM seq_1_to_301`,
		"DELETE FROM readings.reading WHERE n = 1",
		"DELETE FROM readings.reading WHERE n = 2",
		"UPDATE readings.reading SET price = 0.5 WHERE n = 301",
		"DELETE FROM readings.reading WHERE n = 3",
		"UPDATE readings.reading SET price = 7 WHERE n = 5",
	}
	readingsConfig = `{lookback: 0s, pageSize: 200, tables: [{sourceTable: readings.reading, destTable: mirror}, {sourceTable: readings.reading, destTable: half},
		{sourceTable: readings.reading, destTable: log, cursorColumn: at, where: n > 0},
		{sourceTable: readings.reading, destTable: member, consistent: true}, {sourceTable: readings.reading, destTable: exact, decimals: exact}]}`
)

func TestAReplicaOfFormatTwoIsConvertedInPlaceAndOneOfFormatThreeOpens(t *testing.T) {
	t.Parallel()
	for _, fixture := range []string{"format-2-mariadb", "format-3"} {
		t.Run(fixture, func(t *testing.T) {
			t.Parallel()
			db, c := testbed.StartMariaDB(t).Database(t), &harness.Replica{T: t, Dir: testbed.Dir(t)}
			db.Exec("CREATE DATABASE readings", "GRANT SELECT ON readings.* TO "+db.Name)
			db.Exec(readingsSource...)
			testbed.Unpack(t, "testdata/"+fixture+".db.gz", filepath.Join(c.Dir, replica.FileName))
			c.File().Exec(fmt.Sprintf("UPDATE _tideline_tables SET state = replace(state, '%s', '%s/%s')", fixtureAddress, testbed.Address(db.Port), db.Name))
			c.Restart(db.URL, readingsConfig)
			defer c.Close()

			const seventh = "SELECT at, rate, rate__exact, cents, cents__exact, price / 2, seen FROM %s WHERE n = 7"
			for _, table := range []string{"mirror", "log", "member"} {
				c.Expect(fmt.Sprintf(seventh, table),
					`[["2025-03-01 12:00:01.750000",7.333333333333333,"7.33333333333333333333",7e+21,"7000000000000000000007",3.5,"10:00:00.500000"]]`)
			}
			c.Expect("SELECT rate, cents FROM exact WHERE at = '2025-03-01 12:00:01.750000'", `[["7.33333333333333333333","7000000000000000000007"]]`)
			c.Expect("SELECT count(*) FROM sqlite_schema WHERE name = 'half'", "[[0]]")
			c.Expect("SELECT name FROM pragma_index_list('mirror') WHERE name = 'mine'", `[["mine"]]`)
			c.Expect("SELECT note FROM mirror WHERE n = 7", `[["mine"]]`)
			require.EqualValues(t, 200, c.Status("half").Rows)
			require.Equal(t, "2025-03-01 12:01:15.250000", *c.Status("log").CursorValue)

			require.NoError(t, c.Engine.Control(ctx, "half", catalog.Resume))
			db.Exec("DELETE FROM readings.reading WHERE n = 9")
			before := c.Query("SELECT group_concat(rootpage) FROM sqlite_schema WHERE name IN ('mirror', 'log', 'member', 'exact')")
			require.Less(t, c.Sync(), int64(120), "the rest of half, and a few changes")
			c.Expect("SELECT group_concat(rootpage) FROM sqlite_schema WHERE name IN ('mirror', 'log', 'member', 'exact')", before)
			c.Sync()
			_, err := c.Engine.Restore(ctx, "log", replicate.RestoreSameDatabase)
			require.NoError(t, err)
			c.Expect("SELECT at, rate__exact FROM log WHERE n < 3 ORDER BY at",
				`[["2025-03-01 12:00:00.250000","1.33333333333333333333"],["2025-03-01 12:00:00.500000",null]]`)
			for _, table := range []string{"mirror", "half", "log", "member", "exact"} {
				require.True(t, c.Verify(table, nil).Equal, table)
			}
		})
	}
}
