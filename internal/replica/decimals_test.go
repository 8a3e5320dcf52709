package replica_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const third = "0.33333333333333333333"

// expectColumns is for the table event.
func expectColumns(c *harness.Replica, names string) {
	c.T.Helper()
	c.Expect("SELECT group_concat(name, ' ') FROM pragma_table_info('event')", `[["`+names+`"]]`)
}

func TestDecimalsCompareSortAndDivideAsNumbersAndLoseNoDigit(t *testing.T) {
	harness.OnEach(t, harness.ServerKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE event (id int PRIMARY KEY, rate decimal(40, 20), credits decimal(10, 2), cents decimal(24), code decimal(24) UNIQUE)",
			"INSERT INTO event VALUES (2, 1000, 5, 9007199254740993, 100000000000000000000001), (3, 2, 5, 7, 100000000000000000000002)")
		c := harness.Open(t, db.URL, "")
		c.Sync()
		expectColumns(c, "id rate credits cents code")
		db.Exec("INSERT INTO event VALUES (1, " + third + ", 1, 100000000000000000000003, NULL)")
		c.Sync()
		c.Expect("SELECT max(rate), sum(rate < 0.4), sum(rate > '100'), sum(rate = '2') FROM event", "[[1000.0,1,1,1]]")
		c.Expect("SELECT credits / rate FROM event WHERE id = 3", "[[2.5]]")
		c.Expect("SELECT rate__exact, cents, cents__exact, code FROM event ORDER BY cents", `[[null,7,null,"100000000000000000000002"],`+
			`[null,9007199254740993,null,"100000000000000000000001"],["`+third+`",1.0000000000000001e+23,"100000000000000000000003",null]]`)

		db.Exec("UPDATE event SET rate = 0.33333333333333333334, cents = 1 WHERE id = 1")
		require.EqualValues(t, 1, c.Sync())
		c.Expect("SELECT rate__exact, cents__exact FROM event WHERE id = 1", `[["0.33333333333333333334",null]]`)
		require.NoError(t, c.Engine.Control(ctx, "event", catalog.Resync))
		c.Sync()
		expectColumns(c, "id rate credits cents code rate__exact cents__exact")

		for _, harm := range []string{"rate = 5", "rate__exact = NULL", "rate__exact = '" + third + "'"} {
			c.File().Exec("UPDATE event SET " + harm + " WHERE id = 1")
			require.EqualValues(t, 1, c.Verify("event", nil).Different.Count, harm)
			require.NoError(t, c.Engine.Control(ctx, "event", catalog.Repair))
			c.Sync()
			require.True(t, c.Verify("event", nil).Equal, harm)
		}

		c.File().Exec("UPDATE event SET rate__exact = '9' WHERE id = 3")
		require.EqualValues(t, 1, c.Verify("event", nil).Different.Count)

		c.Restart(db.URL, "decimals: exact")
		c.Sync()
		c.Expect("SELECT * FROM event WHERE id = 1", `[[1,"0.33333333333333333334",1,1,null]]`)
	})
}

func TestKeptRowsKeepTheirDigitsThroughRenamesSettingsAndRestores(t *testing.T) {
	harness.OnEach(t, harness.ServerKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int, rate decimal(40, 20))",
			"INSERT INTO event VALUES (1, 1, "+third+"), (2, 2, 2), (3, 3, 3 + "+third+"), (4, 4, 4)")
		c := harness.Open(t, db.URL, harness.Following(""))
		c.Sync()
		db.Exec("DELETE FROM event WHERE id < 3", "ALTER TABLE event RENAME COLUMN rate TO ratio")
		c.Sync()
		const kept = "SELECT * FROM event WHERE id < 3 ORDER BY id"
		rounded := `[[1,1,0.3333333333333333,"` + third + `"],[2,2,2.0,null]]`
		c.Expect(kept, rounded)
		expectColumns(c, "id rev ratio ratio__exact")

		c.Restart(db.URL, harness.Following("decimals: exact"))
		c.Sync()
		c.Expect(kept, `[[1,1,"`+third+`"],[2,2,2]]`)

		require.NoError(t, c.Engine.Control(ctx, "event", catalog.Resync))
		c.Sync()
		c.ExpectRows(2, 2)
		c.Restart(db.URL, harness.Following(""))
		c.Sync()
		c.Restore(replicate.RestoreSameDatabase)
		c.Expect(kept, rounded)
		c.ExpectRows(4, 0)
	})
}

func TestARuleOnADecimalTakesItsDigitsToo(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int, rate numeric)", "INSERT INTO event VALUES (1, 1, "+third+"), (2, 2, "+third+")")
	for rule, columns := range map[string]string{"excludeColumns: [rate]": "id rev", "mask: {rate: '0'}": "id rev rate rate__exact"} {
		c := harness.Open(t, db.URL, harness.Following(""))
		c.Sync()
		exported := filepath.Join(testbed.Dir(t), "export.db")
		_, err := replica.Export(ctx, c.Replica().Path(), exported, config.Empty())
		require.NoError(t, err)
		c.Restart(db.URL, harness.Following(rule))
		require.NoError(t, c.Discover(ctx))
		expectColumns(c, columns)
		require.NotContains(t, c.Query("SELECT * FROM event"), "333")

		ofExport := harness.Open(t, "sqlite:"+exported, harness.Following(rule))
		ofExport.Sync()
		expectColumns(ofExport, strings.TrimSuffix(columns, " rate__exact"))
	}
}

func TestATakenNameForTheDigitsFailsTheTableAndLosesNothing(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE event (id int PRIMARY KEY, rate numeric, "Rate__Exact" text)`, "INSERT INTO event VALUES (1, 1.5, 'theirs')")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	db.Exec("UPDATE event SET rate = " + third)
	c.SyncFails(`"rate__exact" cannot be added.*decimals: exact`)
	c.Expect("SELECT * FROM event", `[[1,1.5,"theirs"]]`)
	c.Restart(db.URL, "decimals: exact")
	c.Sync()
	c.Expect("SELECT * FROM event", fmt.Sprintf(`[[1,%q,"theirs"]]`, third))
}

func TestLongDecimalsCrossInBatchesWithNoKeyAndInAGroup(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event AS SELECT n, n::numeric AS a, 'x' AS b, n::numeric AS c FROM generate_series(1, 100) n")
	c := harness.Open(t, db.URL, "{consistent: true, pageSize: 40}")
	c.Sync()
	db.Exec("UPDATE event SET a = n + " + third + " * (n % 2), c = CASE WHEN n % 3 = 0 THEN n / 7.0 WHEN n = 1 THEN 'NaN' END")
	c.Sync()
	require.True(t, c.Verify("event", nil).Equal)
	c.Expect("SELECT count(a__exact), sum(a > '50.2'), sum(typeof(c) = 'text') FROM event", "[[50,50,1]]")
}

func TestALongIDJoinsWithNoForeignKey(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE person (id numeric PRIMARY KEY)", `CREATE TABLE event (n int PRIMARY KEY, person_id numeric, "ownerId" numeric, paid numeric)`,
		"INSERT INTO person VALUES (1234567890123456789), (1234567890123456790)", "INSERT INTO event SELECT row_number() OVER (), id, id, 5 FROM person")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Expect("SELECT count(*), min(paid / 2) FROM event JOIN person ON id = person_id AND id = ownerId", "[[2,2.5]]")
}

func TestARowThatTurnsUpOutsideWhereIsSetAsideWithItsDigits(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int NOT NULL, rev int, rate numeric)", "INSERT INTO event VALUES (1, 1, "+third+")")
	c := harness.Open(t, db.URL, "tables: [{table: event, cursorColumn: rev, primaryKey: [id], where: rate < 1}]")
	c.Sync()
	db.Exec("UPDATE event SET rev = 2, rate = 5")
	c.Sync()
	c.ExpectRows(0, 1)
	c.Expect("SELECT rate FROM _tideline_aside_1_1", `[["`+third+`"]]`)
}
