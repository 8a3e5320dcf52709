package replicate_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// With no recheck, a change that leaves an old row's cursor alone arrives only if a poll looks that far back.
const (
	pollsOnly = "{recheck: off, tables: [{table: log, cursorColumn: %s}]}"
	plantBait = "UPDATE log SET v = 'bait' WHERE id = 1"
	baitTaken = "SELECT count(*) FROM log WHERE v = 'bait'"
)

func TestAPollGoesOnBelowDeletedRows(t *testing.T) {
	onEach(t, everyKind, func(t *testing.T, _ kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, rev int, v text)", "INSERT INTO log VALUES "+tuples(1, 40, "%[1]d, %[1]d, 'a'"))
		c := newReplica(t, db.URL, "{lookback: 0s, recheck: off, tables: [{table: log, cursorColumn: rev}]}")
		c.sync()
		c.sync() // The first may have had to wait for another test's session.
		db.Exec(plantBait, "DELETE FROM log WHERE id > 37", "INSERT INTO log VALUES (41, 38, 'a value used again')")
		require.EqualValues(t, 1, c.sync())
		db.Exec("DELETE FROM log WHERE id = 41")
		require.Zero(t, c.sync())
		c.expect(baitTaken, "[[0]]")

		// A restore takes back an insert, and the update before it.
		db.Exec("UPDATE log SET rev = 50, v = 'undone' WHERE id = 2", "INSERT INTO log VALUES (42, 51, 'a')")
		c.sync()
		db.Exec("UPDATE log SET rev = 2, v = 'a' WHERE id = 2", "DELETE FROM log WHERE id = 42")
		c.sync()
		c.expectSame(db, "SELECT * FROM log WHERE id <= 37")
	})
}

// ownPostgres has no other sessions. One that is just starting shows no database yet, so a poll waits for it. When a
// transaction ends in any database, a pass sends again the rows that were written since it began.
func ownPostgres(t testbed.T) *testbed.Database {
	return testbed.StartPostgres(t, "autovacuum=off").Database(t)
}

// onOwnServers runs a test where no other test's transactions are open, in a zone given as hours east of UTC.
func onOwnServers(t *testing.T, hours int, test func(t *testing.T, db *testbed.Database, zoneless string)) {
	t.Run(fmt.Sprint("Postgres", hours), func(t *testing.T) {
		t.Parallel()
		db := ownPostgres(t)
		zone := fmt.Sprintf("SET timezone = 'Etc/GMT%+d'", -hours)
		db.Exec("ALTER DATABASE "+db.Name+" "+zone, zone)
		test(t, db, "timestamp")
	})
	t.Run(fmt.Sprint("MariaDB", hours), func(t *testing.T) {
		t.Parallel()
		db := testbed.StartMariaDB(t, fmt.Sprintf("--default-time-zone=%+03d:00", hours)).Database(t)
		db.Exec("GRANT PROCESS ON *.* TO " + db.Name)
		test(t, db, "datetime(6)")
	})
}

func TestAPollLooksBackOnlyWhenATransactionEnds(t *testing.T) {
	t.Parallel()
	onOwnServers(t, 0, func(t *testing.T, db *testbed.Database, _ string) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, v text)", "INSERT INTO log VALUES (1, 'a'), "+tuples(3, 40, "%d, 'a'"))
		late := db.Connect()
		late.Exec("BEGIN", "INSERT INTO log VALUES (2, 'late')")
		c := newReplica(t, db.URL, fmt.Sprintf(pollsOnly, "id"))
		c.sync()
		id := 40
		testbed.Wait(t, "a poll that leaves old rows alone", func() bool {
			id++
			db.Exec(fmt.Sprintf("UPDATE log SET v = 'bait %d' WHERE id = 1", id), fmt.Sprintf("INSERT INTO log VALUES (%d, 'a')", id))
			return c.sync() == 1
		})
		c.expectSame(db, "SELECT id FROM log")
		late.Exec("COMMIT")
		c.sync()
		c.expectSame(db, "SELECT id FROM log")
	})
}

func TestAPollWatchesBothClocksAndNotTheHoursBetween(t *testing.T) {
	t.Parallel()
	for _, hours := range []int{9, -6} {
		onOwnServers(t, hours, func(t *testing.T, db *testbed.Database, zoneless string) {
			earlier := min(0, -hours)
			later := max(0, -hours)
			insert := func(id, hours int) string {
				return fmt.Sprintf("INSERT INTO log VALUES (%d, LOCALTIMESTAMP(6) + INTERVAL '%d' HOUR, 'a')", id, hours)
			}
			db.Exec("CREATE TABLE log (id int PRIMARY KEY, at "+zoneless+", v text)", "CREATE INDEX log_at ON log (at)",
				insert(1, later-2), insert(2, -48), insert(3, later), insert(4, 48))
			c := newReplica(t, db.URL, fmt.Sprintf(pollsOnly, "at"))
			c.sync()
			db.Exec(plantBait)
			late := db.Connect()
			late.Exec("BEGIN")
			late.Exec(fmt.Sprintf("INSERT INTO log VALUES (5, '%s', 'late')",
				db.Exec(fmt.Sprintf("SELECT LOCALTIMESTAMP(6) + INTERVAL '%d' HOUR", later))[0][0]))
			for id := 10; id < 16; id += 2 {
				db.Exec(insert(id, later), insert(id+1, earlier))
				require.EqualValues(t, 2, c.sync())
			}
			late.Exec("COMMIT")
			require.EqualValues(t, 1, c.sync())
			c.expect(baitTaken, "[[0]]")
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
		c := newReplica(t, db.URL, fmt.Sprintf(pollsOnly, name))
		c.sync()
		c.expect("SELECT cursor_value FROM tmp_replication_state", `[["`+cursor+`"]]`)
	}
}
