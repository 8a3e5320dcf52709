package sqlitedb_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestSQLiteFamilyKeepsClassAndBytes(t *testing.T) {
	harness.OnEach(t, harness.SQLiteFamily, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		// Each value also serves as a page's bound.
		db.Exec("CREATE TABLE mix (k PRIMARY KEY, whole integer, at datetime, twice GENERATED ALWAYS AS (whole * 2)) WITHOUT ROWID",
			`INSERT INTO mix VALUES (-9e999, 'text', '2025-03-01T12:00:00Z'), (0.1 + 0.2, 1.5, 17), (3.0, NULL, NULL), (9e999, x'01', NULL),
			(4.9406564584124654e-324, 1, NULL), ('3', 2, NULL), (CAST(x'610062' AS TEXT), 3, NULL), (CAST(x'61ff' AS TEXT), 4, NULL), (x'', 5, NULL)`)
		c := harness.Open(t, db.URL, "pageSize: 1")
		c.Sync()
		c.ExpectSame(db, "SELECT typeof(k), CASE WHEN typeof(k) <> 'real' THEN hex(k) END, typeof(whole), hex(whole), typeof(at), hex(at), typeof(twice) FROM mix")
		c.Expect("SELECT k FROM mix WHERE typeof(k) = 'real' ORDER BY k", "[[-9e999],[5e-324],[0.30000000000000004],[3.0],[9e999]]")

		db.Exec("UPDATE mix SET k = 3 WHERE k = 3.0")
		c.Restart(db.URL, "")
		c.Sync()
		c.Expect("SELECT k FROM mix WHERE k = 3", "[[3]]")
	})
}

func TestSQLiteFamilyWideRowsAndLargeValues(t *testing.T) {
	harness.OnEach(t, harness.SQLiteFamily, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		var columns, values []string
		for i := range 100 {
			columns, values = append(columns, fmt.Sprintf("column_number_%d", i)), append(values, fmt.Sprintf("%d.5", i))
		}
		db.Exec("CREATE TABLE wide ("+strings.Join(columns, ", ")+")", "INSERT INTO wide VALUES "+harness.Tuples(1, 3, strings.Join(values[1:], ", ")+", %d"),
			"CREATE TABLE large (id INTEGER PRIMARY KEY, b BLOB)", "INSERT INTO large VALUES (1, x'01'), (2, randomblob(1900000)), (3, x'')")
		c := harness.Open(t, db.URL, "pageSize: 2")
		c.Sync()
		db.Exec("UPDATE wide SET column_number_0 = CAST(x'ff' AS TEXT), column_number_99 = 'last' WHERE column_number_99 = 2")
		require.EqualValues(t, 1, c.Sync())
		c.ExpectSame(db, "SELECT hex(column_number_0), column_number_98, column_number_99 FROM wide")
		c.ExpectSame(db, "SELECT id, length(b), hex(substr(b, 699990, 20)), hex(substr(b, 1399990, 20)), hex(substr(b, -20)) FROM large")
	})
}

func TestSQLiteFamilyViewsCollationsAndFutureCursors(t *testing.T) {
	harness.OnEach(t, harness.SQLiteFamily, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE word (k TEXT COLLATE NOCASE PRIMARY KEY, at TEXT)", "CREATE VIEW lengths AS SELECT length(k) AS n FROM word",
			"INSERT INTO word VALUES ('a', '2999-01-01 00:00:00'), ('B', '2025-01-01 00:00:00'), ('c', '2025-01-01 00:00:00')")
		c := harness.Open(t, db.URL, "{pageSize: 2, tables: [lengths, word, {table: word, destTable: followed, cursorColumn: at}]}")
		c.Sync()
		db.Exec("INSERT INTO word VALUES ('Dd', datetime('now'))", "UPDATE word SET k = 'b' WHERE k = 'B'")
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM word")
		c.ExpectSame(db, "SELECT * FROM lengths")
		c.Expect("SELECT count(*) FROM followed WHERE k = 'Dd'", "[[1]]")
	})
}

func TestDiscoveryLeavesOutReservedNamesOnly(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE tmp_replication_state_old (n)", "CREATE TABLE TMP_REPLICATION_STATE (n)")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Expect("SELECT table_name FROM tmp_replication_state", `[["tmp_replication_state_old"]]`)
}

func TestANewKeyIsNotTakenForARenamedOne(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE log (id int PRIMARY KEY, rev int)", "INSERT INTO log VALUES (1, 1), (2, 2)")
	c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: rev}]")
	c.Sync()
	db.Exec("DROP TABLE log", "CREATE TABLE log (code text PRIMARY KEY, rev int)", "INSERT INTO log VALUES ('a', 1), ('b', 2)")
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM log")
}

func TestRepliesThatAreTooLargeShrinkThePage(t *testing.T) {
	t.Parallel()
	db := testbed.Sqld(t)
	db.Exec("CREATE TABLE page (id INTEGER PRIMARY KEY, body TEXT)",
		"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 60) INSERT INTO page SELECT i, hex(randomblob(100000)) FROM n")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.ExpectSame(db, "SELECT id, length(body), substr(body, -9) FROM page")
}
