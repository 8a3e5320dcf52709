package pull_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// With no recheck, a change that leaves an old row's cursor alone arrives only if a poll looks that far back.
const (
	pollsOnly = "{recheck: off, tables: [{table: log, cursorColumn: %s}]}"
	plantBait = "UPDATE log SET v = 'bait' WHERE id = 1"
	baitTaken = "SELECT count(*) FROM log WHERE v = 'bait'"
)

func TestAPollGoesOnBelowDeletedRows(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, rev int, v text)", "INSERT INTO log VALUES "+harness.Tuples(1, 40, "%[1]d, %[1]d, 'a'"))
		c := harness.Open(t, db.URL, "{lookback: 0s, recheck: off, tables: [{table: log, cursorColumn: rev}]}")
		c.Sync()
		c.Sync() // The first may have had to wait for another test's session.
		db.Exec(plantBait, "DELETE FROM log WHERE id > 37", "INSERT INTO log VALUES (41, 38, 'a value used again')")
		require.EqualValues(t, 1, c.Sync())
		db.Exec("DELETE FROM log WHERE id = 41")
		require.Zero(t, c.Sync())
		c.Expect(baitTaken, "[[0]]")

		// A restore takes back an insert, and the update before it.
		db.Exec("UPDATE log SET rev = 50, v = 'undone' WHERE id = 2", "INSERT INTO log VALUES (42, 51, 'a')")
		c.Sync()
		db.Exec("UPDATE log SET rev = 2, v = 'a' WHERE id = 2", "DELETE FROM log WHERE id = 42")
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM log WHERE id <= 37")
	})
}

func TestAPollLooksBackOnlyWhenATransactionEnds(t *testing.T) {
	t.Parallel()
	harness.OnOwnServers(t, 0, func(t *testing.T, db *testbed.Database, _ string) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, v text)", "INSERT INTO log VALUES (1, 'a'), "+harness.Tuples(3, 40, "%d, 'a'"))
		late := db.Connect()
		late.Exec("BEGIN", "INSERT INTO log VALUES (2, 'late')")
		c := harness.Open(t, db.URL, fmt.Sprintf(pollsOnly, "id"))
		c.Sync()
		id := 40
		testbed.Wait(t, "a poll that leaves old rows alone", func() bool {
			id++
			db.Exec(fmt.Sprintf("UPDATE log SET v = 'bait %d' WHERE id = 1", id), fmt.Sprintf("INSERT INTO log VALUES (%d, 'a')", id))
			return c.Sync() == 1
		})
		c.ExpectSame(db, "SELECT id FROM log")
		late.Exec("COMMIT")
		c.Sync()
		c.ExpectSame(db, "SELECT id FROM log")
	})
}

func TestAPollWatchesBothClocksAndNotTheHoursBetween(t *testing.T) {
	t.Parallel()
	for _, hours := range []int{9, -6} {
		harness.OnOwnServers(t, hours, func(t *testing.T, db *testbed.Database, zoneless string) {
			earlier := min(0, -hours)
			later := max(0, -hours)
			insert := func(id, hours int) string {
				return fmt.Sprintf("INSERT INTO log VALUES (%d, LOCALTIMESTAMP(6) + INTERVAL '%d' HOUR, 'a')", id, hours)
			}
			db.Exec("CREATE TABLE log (id int PRIMARY KEY, at "+zoneless+", v text)", "CREATE INDEX log_at ON log (at)",
				insert(1, later-2), insert(2, -48), insert(3, later), insert(4, 48))
			c := harness.Open(t, db.URL, fmt.Sprintf(pollsOnly, "at"))
			c.Sync()
			db.Exec(plantBait)
			late := db.Connect()
			late.Exec("BEGIN")
			late.Exec(fmt.Sprintf("INSERT INTO log VALUES (5, '%s', 'late')",
				db.Exec(fmt.Sprintf("SELECT LOCALTIMESTAMP(6) + INTERVAL '%d' HOUR", later))[0][0]))
			for id := 10; id < 16; id += 2 {
				db.Exec(insert(id, later), insert(id+1, earlier))
				require.EqualValues(t, 2, c.Sync())
			}
			late.Exec("COMMIT")
			require.EqualValues(t, 1, c.Sync())
			c.Expect(baitTaken, "[[0]]")
		})
	}
}

func TestACounterIsNoTimeWhateverItCounts(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	for name, cursor := range map[string]string{
		"update_seq": "4000000000", "changedId": "4000000000", "update_version": "4000000000", "updated": "1", "id_stamp": "1",
	} {
		db.Exec("DROP TABLE IF EXISTS log", "CREATE TABLE log (id int PRIMARY KEY, "+name+" bigint)", "INSERT INTO log VALUES (1, 1), (2, 4000000000)")
		c := harness.Open(t, db.URL, fmt.Sprintf(pollsOnly, name))
		c.Sync()
		c.Expect("SELECT cursor_value FROM tmp_replication_state", `[["`+cursor+`"]]`)
	}
}
