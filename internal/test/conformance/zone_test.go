package conformance_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// createOffers takes a session that is some hours from UTC, where only the second offer is open.
func createOffers(db *testbed.Database, zoneless string) {
	db.Exec("CREATE TABLE offers (id int PRIMARY KEY, ends "+zoneless+")",
		"INSERT INTO offers VALUES (1, NOW() - INTERVAL '2' HOUR), (2, NOW() + INTERVAL '2' HOUR)",
		"CREATE VIEW open_offers AS SELECT * FROM offers WHERE ends > NOW()")
}

func TestNOWPicksTheRowsThatItPicksForTheOwner(t *testing.T) {
	t.Parallel()
	for _, hours := range []int{7, -5} {
		harness.OnOwnServers(t, hours, func(t *testing.T, db *testbed.Database, zoneless string) {
			createOffers(db, zoneless)
			c := harness.Open(t, db.URL, `tables: [open_offers, {table: offers, where: "ends > NOW()"},
				{table: offers, destTable: followed, cursorColumn: id, where: "ends > NOW()"}, {table: offers, destTable: member, consistent: true, where: "ends > NOW()"}]`)
			c.Sync()
			for _, table := range []string{"open_offers", "offers", "followed", "member"} {
				c.Expect("SELECT id FROM "+table, "[[2]]")
			}
			c = harness.Open(t, db.URL, `subset: {table: offers, where: "ends > NOW()"}`)
			c.Sync()
			c.Expect("SELECT id FROM offers", "[[2]]")
		})
	}
}

// expectSameInAnyZone demands that the table event is stored alike, whether or not a where, a view or a mask has it read in the server's zone.
// Its instants are its key and its cursor, and lie around the hour that comes twice.
func expectSameInAnyZone(t *testing.T, db *testbed.Database, change string) {
	db.Exec("CREATE VIEW shown AS SELECT * FROM event")
	c := harness.Open(t, db.URL, `{pageSize: 2, tables: [event, {table: event, destTable: local, where: "v >= 0"}, {table: shown, cursorColumn: at},
		{table: event, destTable: followed, where: "v >= 0", cursorColumn: at}]}`)
	masked := harness.Open(t, db.URL, "mask: {seen: CASE WHEN v >= 0 THEN seen END}")
	for _, change := range []string{"", change} {
		if change != "" {
			db.Exec(change)
		}
		require.NotZero(t, c.Sync())
		for _, table := range []string{"local", "shown", "followed"} {
			c.Expect("SELECT * FROM "+table+" ORDER BY at", c.Query("SELECT * FROM event ORDER BY at"))
			require.True(t, c.Verify(table, nil).Equal, table)
		}
		require.Zero(t, c.Sync())
		masked.Sync()
		masked.Expect("SELECT * FROM event ORDER BY at", c.Query("SELECT * FROM event ORDER BY at"))
	}
}

func TestPostgresInstantsStayInUTCUnderAWhere(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("ALTER DATABASE "+db.Name+" SET timezone = 'America/St_Johns'", `CREATE DOMAIN moment AS timestamptz;
		CREATE TABLE event (at moment PRIMARY KEY, v int, seen timestamptz, list timestamptz[], during tstzrange, spans tstzmultirange);
		INSERT INTO event SELECT at, 0, at, ARRAY[at, NULL], tstzrange(at, NULL), tstzmultirange(tstzrange(NULL, at)) FROM (
			SELECT generate_series(timestamptz '2024-11-03 03:00:00.25Z', '2024-11-03 06:00Z', '20 minutes')
			UNION ALL VALUES ('1850-01-01 00:00Z'::timestamptz), ('0001-01-01 01:00Z'), ('0044-03-15 01:00Z BC'), ('-infinity')) instants(at);
		UPDATE event SET seen = '12345-01-01 00:00Z' WHERE at = '-infinity'`)
	expectSameInAnyZone(t, db, "INSERT INTO event (at, v) VALUES ('2024-11-03 06:10Z', 1)")
}

func TestMySQLTimestampsStayInUTCUnderAWhere(t *testing.T) {
	harness.OnEachMySQL(t, func(t *testing.T, _ string, server *testbed.MySQLServer) {
		db := server.Database(t)
		// The clocks go back by an hour at this time.
		const change = 1730613600
		db.Exec("INSERT INTO mysql.time_zone (Time_zone_id) VALUES (1)", "INSERT INTO mysql.time_zone_name VALUES ('Seasons', 1)",
			"INSERT INTO mysql.time_zone_transition_type VALUES (1, 0, -14400, 1, 'S'), (1, 1, -18000, 0, 'W')",
			fmt.Sprintf("INSERT INTO mysql.time_zone_transition VALUES (1, 0, 0), (1, %d, 1)", change), "SET GLOBAL time_zone = 'Seasons'",
			"SET time_zone = '+00:00', sql_mode = ''", "CREATE TABLE event (at timestamp(2) NOT NULL DEFAULT 0 PRIMARY KEY, v int, seen timestamp(3) NULL)",
			"INSERT INTO event VALUES "+harness.Tuples(-7, 2, fmt.Sprintf("FROM_UNIXTIME(%d.25 + 1200 * %%[1]d), 0, FROM_UNIXTIME(%[1]d + 1200 * %%[1]d)", change)),
			"INSERT INTO event VALUES ('1970-01-01 00:00:01', 0, 0), ('1970-01-01 00:00:02', 0, NULL), ('1970-01-01 00:00:03', 0, '2038-01-19 03:14:07')")
		expectSameInAnyZone(t, db, fmt.Sprintf("INSERT INTO event VALUES (FROM_UNIXTIME(%d + 2500), 1, NULL)", change))
	})
}

func TestAChangeOfTheServersZoneReachesWheresAndMasks(t *testing.T) {
	t.Parallel()
	harness.OnOwnServers(t, 7, func(t *testing.T, db *testbed.Database, zoneless string) {
		zoned, change := "timestamptz", []string{"ALTER DATABASE " + db.Name + " SET timezone = 'UTC'", "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'reader'"}
		if zoneless != "timestamp" {
			zoned, change = "timestamp NULL", []string{"SET GLOBAL time_zone = '+00:00'"}
		}
		db.Exec("CREATE TABLE event (id int PRIMARY KEY, at "+zoned+", day date)", "INSERT INTO event (id, at) VALUES (1, '2024-06-01 03:00'), (2, '2024-06-02 03:00')")
		c := harness.Open(t, db.URL, `tables: [{table: event, where: "at >= '2024-06-01'", mask: {day: CAST(at AS date)}}]`)
		c.Sync()
		c.Expect("SELECT id, day FROM event", `[[1,"2024-06-01"],[2,"2024-06-02"]]`)
		db.Exec(change...)
		c.Sync()
		c.Expect("SELECT id, day FROM event", `[[2,"2024-06-01"]]`)
	})
}

func TestAMySQLTimestampOutsideUTCIsStillLookedUpByItsIndex(t *testing.T) {
	t.Parallel()
	db := testbed.StartMariaDB(t, "--userstat=1").Database(t)
	db.Exec("CREATE TABLE item (id int PRIMARY KEY, at timestamp NULL, KEY (at))", "GRANT PROCESS ON *.* TO "+db.Name,
		"INSERT INTO item SELECT seq, NOW() - INTERVAL 1 DAY + INTERVAL seq SECOND FROM seq_1_to_20000", "ANALYZE TABLE item")
	c := harness.Open(t, db.URL, "{recheck: off, tables: [{table: item, cursorColumn: at, where: id > 0}]}")
	c.Sync()
	c.Sync()
	db.Exec("INSERT INTO item VALUES (20001, NOW())")
	before := harness.RowsReadInMariaDB(t, db)
	require.EqualValues(t, 1, c.Sync())
	require.Less(t, harness.RowsReadInMariaDB(t, db)-before, 2000)
}
