package conformance_test

import (
	"crypto/rand"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestConformanceValues(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE v (id bigint PRIMARY KEY, f double precision, s text, b "+k.BlobType+")",
			fmt.Sprintf("INSERT INTO v VALUES (-9223372036854775808, 2, '', "+k.BlobForm+"), (9007199254740993, 0.1, 'it''s 世界 😀', "+k.BlobForm+
				"), (9223372036854775807, NULL, NULL, NULL), (0, 1.5e20, '007', NULL)", "", "00fe7f"))
		c := harness.Open(t, db.URL, "pageSize: 1")
		c.Sync()
		c.Expect("SELECT * FROM v ORDER BY id", `[[-9223372036854775808,2.0,"",[]],[0,1.5e+20,"007",null],`+
			`[9007199254740993,0.1,"it's 世界 😀",[0,254,127]],[9223372036854775807,null,null,null]]`)
		require.Len(t, c.Tables(), 1, "the service's own tables are left out")
		require.True(t, c.Verify("v", nil).Equal)
	})
}

func TestConformanceMirror(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE shelf (aisle int, slot varchar(20), item text, PRIMARY KEY (aisle, slot))",
			"INSERT INTO shelf VALUES "+harness.Tuples(1, 900, "%[1]d %% 7, 's%[1]d', 'item %[1]d'"))
		c := harness.Open(t, db.URL, "pageSize: 400")
		require.EqualValues(t, 900, c.Sync())
		require.Zero(t, c.Sync())

		db.Exec("UPDATE shelf SET item = NULL WHERE slot = 's5'", "UPDATE shelf SET aisle = 40 WHERE slot = 's600'",
			"DELETE FROM shelf WHERE aisle = 3", "INSERT INTO shelf VALUES (-1, 'first', 'x')")
		require.EqualValues(t, 1+2+129+1, c.Sync(), "only what differs is written")
		c.ExpectSame(db, "SELECT * FROM shelf")
		require.EqualValues(t, 772, c.Status("shelf").Rows)

		db.Exec("DELETE FROM shelf")
		c.Sync()
		c.Expect("SELECT count(*) FROM shelf", "[[0]]")
	})
}

func TestConformanceNoKey(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE tally (n int, note text)", "INSERT INTO tally VALUES (1, NULL), (1, NULL), (1, NULL), (2, 'b'), (2, 'b')")
		c := harness.Open(t, db.URL, "pageSize: 2")
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM tally")
		c.File().Exec("VACUUM")
		db.Exec("DELETE FROM tally WHERE n = 1", "INSERT INTO tally VALUES (1, NULL), (1, NULL), (3, 'c')")
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM tally")
	})
}

func TestConformanceTiesAndNulls(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, rev int, v text)", "CREATE INDEX log_rev ON log (rev)",
			"INSERT INTO log VALUES "+harness.Tuples(20, 24, "%d, 5, 'a'")+", (30, NULL, 'a'), (31, 1, 'a')")
		c := harness.Open(t, db.URL, "{pageSize: 3, lookback: 0s, tables: [{table: log, cursorColumn: rev}]}")
		c.Sync()
		require.Zero(t, c.Sync())

		db.Exec("INSERT INTO log VALUES (1, 5, 'ties, with a lower key'), (2, NULL, 'no cursor')", "UPDATE log SET v = 'in place' WHERE id IN (22, 30)")
		require.EqualValues(t, 4, c.Sync())
		db.Exec("UPDATE log SET rev = 6 WHERE id = 31")
		require.EqualValues(t, 1, c.Sync())
		c.ExpectSame(db, "SELECT * FROM log")
		c.Expect("SELECT cursor_column, cursor_value, last_rows_pulled FROM tmp_replication_state", `[["rev","6",1]]`)
	})
}

func TestConformanceFollowedKeepsUntilReconciled(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, v text)", "INSERT INTO log VALUES "+harness.Tuples(1, 4, "%d, 'a'"))
		c := harness.Open(t, db.URL, "{lookback: 0s, tables: [{table: log, cursorColumn: id}]}")
		c.Sync()
		db.Exec("INSERT INTO log VALUES (5, 'a'), (6, 'a'), (7, 'a')", "DELETE FROM log WHERE id = 2")
		c.Sync()
		db.Exec("DELETE FROM log WHERE id = 5", "UPDATE log SET v = 'silent' WHERE id = 1")
		report := c.Verify("log", nil)
		require.EqualValues(t, 2, report.Kept)
		require.EqualValues(t, 1, report.Different.Count)

		c.Restart(db.URL, "{lookback: 0s, tables: [{table: log, cursorColumn: id, reconcile: 1ms}]}")
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM log")
	})
}

func TestConformanceEmptiedAndRefilled(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, v text)", "INSERT INTO log VALUES "+harness.Tuples(1, 4, "%d, 'old'"))
		c := harness.Open(t, db.URL, "{lookback: 0s, tables: [{table: log, cursorColumn: id}]}")
		c.Sync()
		db.Exec("DELETE FROM log", "INSERT INTO log VALUES "+harness.Tuples(1, 6, "%d, 'past the old cursor'"))
		c.Sync()
		c.ExpectSame(db, "SELECT * FROM log")
		db.Exec("DELETE FROM log", "INSERT INTO log VALUES (1, 'short of it')")
		c.Sync()
		c.Expect("SELECT count(*), max(v) FROM log", `[[6,"short of it"]]`)
	})
}

func TestConformanceSchemaChange(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE plan (id int PRIMARY KEY, old text, price int)", "INSERT INTO plan VALUES (1, 'x', 10), (2, 'x', 20), (3, 'x', 30)")
		c := harness.Open(t, db.URL, "{lookback: 0s, tables: [{table: plan, cursorColumn: id}, {table: plan, destTable: mirror}]}")
		c.Sync()
		db.Exec("DELETE FROM plan WHERE id = 1", "ALTER TABLE plan ADD COLUMN level int NOT NULL DEFAULT 7", "ALTER TABLE plan DROP COLUMN old",
			"CREATE UNIQUE INDEX plan_price ON plan (price)")
		c.Sync()
		c.Expect("SELECT * FROM plan ORDER BY id", "[[1,10,null],[2,20,7],[3,30,7]]")
		c.Expect("SELECT * FROM mirror ORDER BY id", "[[2,20,7],[3,30,7]]")
		c.Expect(`SELECT l."unique", i.name FROM pragma_index_list('mirror') l, pragma_index_info(l.name) i WHERE l.origin = 'c'`, `[[0,"price"]]`)
	})
}

func TestConformanceKeptRowsFollowARename(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, rev int, v text, old int)", "INSERT INTO log VALUES "+harness.Tuples(1, 4, "%[1]d, %[1]d, 'v%[1]d', %[1]d"))
		c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: rev}]")
		c.Sync()
		db.Exec("DELETE FROM log WHERE id = 1", k.Rename("log", "id", "k", "int"), k.Rename("log", "v", "label", "text"),
			"ALTER TABLE log DROP COLUMN old", "ALTER TABLE log ADD COLUMN fresh int DEFAULT 2")
		c.Sync()
		c.Expect("SELECT k, label, fresh FROM log WHERE k < 3 ORDER BY k", `[[1,"v1",null],[2,"v2",2]]`)
	})
}

func TestConformanceFutureCursorsInTextAndNumbers(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, text_at varchar(30), whole_at bigint, real_at double precision)",
			"INSERT INTO log VALUES (1, '2020-01-01T00:00:00Z', 1600000000, 1600000000.5), (2, '2999-01-01T00:00:00Z', 253402300799, 32000000000)")
		c := harness.Open(t, db.URL, `{lookback: 0s, tables: [{table: log, cursorColumn: text_at},
  {table: log, destTable: a, cursorColumn: whole_at}, {table: log, destTable: b, cursorColumn: real_at}]}`)
		c.Sync()
		c.Expect("SELECT cursor_value FROM tmp_replication_state ORDER BY table_name", `[["1600000000"],["1600000000.5"],["2020-01-01T00:00:00Z"]]`)
		db.Exec("INSERT INTO log VALUES (3, '2021-01-01T00:00:00Z', 1700000000, 1700000000)")
		require.EqualValues(t, 3, c.Sync())
	})
}

func TestConformanceWhatIsGoneFailsTheTable(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE part (id int PRIMARY KEY, colour text)", "INSERT INTO part VALUES (1, 'red'), (2, 'blue')")
		c := harness.Open(t, db.URL, `{tables: [{table: PART, columns: [ID, colour], where: "colour <> 'blue' -- note"}]}`)
		c.Sync()
		db.Exec("ALTER TABLE part DROP COLUMN colour")
		c.SyncFails(`column "colour" does not exist`)
		db.Exec("DROP TABLE part")
		c.SyncFails(`table "PART" does not exist`)
		c.Expect("SELECT * FROM part", `[[1,"red"]]`)
		require.Equal(t, status.PhaseFailing, c.Status("part").Phase)
	})
}

func TestConformanceKeysMustBeUnique(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE visit (guest int, seq int)", "INSERT INTO visit VALUES (1, 1), (2, 2), (3, 3)")
		c := harness.Open(t, db.URL, "{lookback: 0s, tables: [{table: visit, primaryKey: guest, cursorColumn: seq}]}")
		c.Sync()
		db.Exec("INSERT INTO visit VALUES (1, 4)")
		c.SyncFails("not unique.*primaryKey")
		db.Exec("UPDATE visit SET guest = NULL WHERE seq = 4")
		c.SyncFails("is NULL")
		c.Expect("SELECT * FROM visit ORDER BY 1", "[[1,1],[2,2],[3,3]]")

		db.Exec("UPDATE visit SET guest = 9, seq = 3 WHERE seq = 4")
		harness.Open(t, db.URL, "{tables: [{table: visit, cursorColumn: seq}]}").SyncFails("the cursor column.*not unique")
	})
}

func TestConformanceWrongCredentials(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		url := regexp.MustCompile(testbed.Password+`|authToken=.*`).ReplaceAllString(db.URL, "${0}x")
		if k.Name == "SQLite" {
			url += ".missing"
		}
		harness.Open(t, url, "").SyncFails("; check the (user and password|token|path)")
	})
}

func TestConformanceOutageInMidPage(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, v text)", "INSERT INTO log VALUES (1, 'a')")
		url, breakSource := db.URL, func() func() {
			// A file cannot go down, but it can be locked.
			db.Exec("PRAGMA journal_mode = DELETE")
			return harness.LockFile(t, db.Name)
		}
		if k.Name != "SQLite" {
			proxy := testbed.NewProxy(t, db.Port)
			url, breakSource = db.Via(proxy.Port), func() func() { return proxy.FailAfter(40_000) }
		}
		c := harness.Open(t, url, "{lookback: 0s, tables: [{table: log, cursorColumn: id}]}")
		c.Sync()
		var rows []string
		for id := 2; id <= 600; id++ {
			// Random text keeps its size where replies are compressed.
			rows = append(rows, fmt.Sprintf("(%d, '%s')", id, rand.Text()+rand.Text()+rand.Text()+rand.Text()+rand.Text()))
		}
		db.Exec("INSERT INTO log VALUES " + strings.Join(rows, ", "))

		restore := breakSource()
		_, err := c.TrySync()
		require.Error(t, err)
		require.False(t, reader.IsPermanent(err), "%v should pass", err)
		c.Expect("SELECT count(*), cursor_value, last_error NOT NULL FROM log, tmp_replication_state", `[[1,"1",1]]`)
		restore()
		c.Sync()
		c.Expect("SELECT count(*), cursor_value, last_error FROM log, tmp_replication_state", `[[600,"600",null]]`)
	})
}

func TestConformanceCheck(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, rev int)", "INSERT INTO log VALUES "+harness.Tuples(1, 4000, "%[1]d, %[1]d"))
		report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, `tables: [log, {table: log, destTable: f, cursorColumn: rev},
  {table: log, destTable: bad, where: "nope = 1"}]`), catalog.Past{})
		require.NoError(t, err)
		tables := report.Tables
		require.Equal(t, []string{"id"}, tables[0].Key)
		require.Contains(t, tables[0].Sees, "deletes")
		require.Contains(t, tables[1].Misses, "deletes")
		require.NotEmpty(t, tables[1].Protection)
		require.Contains(t, tables[1].Warnings[0], `"rev" has no index`)
		require.Contains(t, tables[2].Error, "nope")
		switch k.Name {
		case "D1", "sqld":
			require.InDelta(t, plan.RowBudget-100_000, report.RowsReadPerDay, 100_000, "the default intervals spend the budget")
		case "StarbaseDB":
			require.InDelta(t, plan.RowBudget*3/4, report.RowsReadPerDay, plan.RowBudget/4)
		default:
			require.Zero(t, tables[0].RowsReadPerDay)
		}
	})
}
