package conformance_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func expectIndexServes(c *harness.Replica, sql string) {
	c.T.Helper()
	require.Regexp(c.T, `SEARCH .* USING (COVERING )?INDEX`, c.Query("EXPLAIN QUERY PLAN "+sql), sql)
}

// caselessType returns a type of text that ignores case in a kind of source.
func caselessType(k harness.Kind, db *testbed.Database) string {
	switch {
	case strings.HasPrefix(k.Name, "PostgreSQL"), k.Name == "Hyperdrive":
		db.Exec("CREATE EXTENSION citext")
		return "citext"
	case strings.HasPrefix(k.Name, "M"):
		return "varchar(20) COLLATE utf8mb4_general_ci"
	default:
		return "text COLLATE NOCASE"
	}
}

func TestConformanceColumnsThatIgnoreCase(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		caseless := caselessType(k, db)
		db.Exec(fmt.Sprintf("CREATE TABLE event (login %[1]s PRIMARY KEY, rev int, city %[1]s)", caseless), "CREATE INDEX by_city ON event (city)",
			"INSERT INTO event VALUES "+harness.Tuples(1, 40, "'Ann%[1]d', %[1]d, 'Oslo%[1]d'"))
		c := harness.Open(t, db.URL, "{lookback: 0s, pageSize: 7, tables: [{table: event, cursorColumn: rev}, {table: event, destTable: mirror}]}")
		c.Sync()
		db.Exec("UPDATE event SET login = 'ANN7', rev = 41 WHERE rev = 7", "UPDATE event SET city = 'OSLO40' WHERE rev = 40")
		c.Sync()
		for _, table := range []string{"event", "mirror"} {
			c.Expect("SELECT login, city FROM "+table+" WHERE login = 'ann7' OR city = 'oslo40' ORDER BY rev", `[["Ann40","OSLO40"],["ANN7","Oslo7"]]`)
			expectIndexServes(c, "SELECT * FROM "+table+" WHERE login = 'ann7'")
			expectIndexServes(c, "SELECT * FROM "+table+" WHERE city = 'oslo7'")
			require.True(t, c.Verify(table, nil).Equal)
		}
	})
}

func TestKeysThatTheSourceTellsApartAreNeverMerged(t *testing.T) {
	t.Parallel()
	for name, source := range map[string]struct {
		open        func(testbed.T) *testbed.Database
		table, keys string
	}{
		"Turkish":      {testbed.MariaDB, "(k varchar(9) COLLATE utf8mb4_turkish_ci PRIMARY KEY)", "('I'), ('i')"},
		"after a NUL":  {testbed.MariaDB, "(k varchar(9) COLLATE utf8mb4_general_ci PRIMARY KEY)", `('a\0b'), ('a\0c')`},
		"a binary key": {testbed.SQLite, "(k text COLLATE NOCASE, PRIMARY KEY (k COLLATE BINARY))", "('I'), ('i')"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := source.open(t)
			db.Exec("CREATE TABLE word "+source.table, "INSERT INTO word VALUES "+source.keys+", "+harness.Tuples(1, 40, "'w%d'"))
			c := harness.Open(t, db.URL, "")
			c.Sync()
			c.ExpectSame(db, "SELECT hex(k) FROM word")
			expectIndexServes(c, "SELECT * FROM word WHERE k = 'W1'")
			require.True(t, c.Verify("word", nil).Equal)
		})
	}
}

func TestNumbersAreNarrowWhileAllValuesFit(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	db.Exec("CREATE TABLE event (id bigint unsigned PRIMARY KEY, rev int, rate decimal(30, 20))", "INSERT INTO event VALUES (1, 1, 2.5), (2, 2, 10)")
	c := harness.Open(t, db.URL, harness.Following("decimals: exact"))
	c.Sync()
	c.File().Exec("CREATE INDEX mine ON event (rate)", "ALTER TABLE event ADD note TEXT", "UPDATE event SET note = 'mine'")
	c.Expect("SELECT rowid FROM event WHERE id = '2' AND rate > '3'", "[[2]]")

	db.Exec("DELETE FROM event WHERE id = 1", "INSERT INTO event VALUES (18446744073709551615, 3, 0.12345678901234567891)")
	c.Sync()
	c.Expect("SELECT rowid, * FROM event", `[[1,1,1,2.5,"mine"],[2,2,2,10,"mine"],[3,"18446744073709551615",3,"0.12345678901234567891",null]]`)
	expectIndexServes(c, "SELECT rate FROM event INDEXED BY mine WHERE rate = 1")
	require.Regexp(t, `"id" holds integers.*"rate" holds long decimals.*decimals: exact`, strings.Join(c.Status("event").Warnings, " "))
	checked, err := check.Run(ctx, harness.LoadConfig(t, db.URL, "{decimals: exact, tables: [event]}"), catalog.Past{})
	require.NoError(t, err)
	require.Contains(t, fmt.Sprint(checked), "holds long decimals")
}

func TestRealDecimalsReachKeptRowsToo(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id numeric PRIMARY KEY, rev int, rate numeric); INSERT INTO event VALUES (1, 1, 2 / 3.0), (1 / 3.0, 2, 1 / 3.0), (3, 3, 'NaN'), (4, 4, 1e18 + 0.5)")
	c := harness.Open(t, db.URL, harness.Following("decimals: exact"))
	c.Sync()
	db.Exec("DELETE FROM event WHERE id = 1")
	c.Restart(db.URL, harness.Following("decimals: real"))
	c.Sync()
	c.Expect("SELECT id, rate FROM event ORDER BY rev", `[[1,0.6666666666666666],["0.33333333333333333333",0.3333333333333333],[3,"NaN"],[4,1e+18]]`)
	require.True(t, c.Verify("event", nil).Equal)
}

func TestDeclaredTypesChangeNoValue(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE DOMAIN price AS numeric(8, 2);
		CREATE TABLE event (id bigint PRIMARY KEY, rev bigint, at timestamptz, day date, paid bool, total price, doc jsonb, scalar jsonb);
		INSERT INTO event VALUES (1, 1, '2025-03-01 12:00Z', '2025-03-01', true, 9.5, '{"a": 1}', '12')`)
	c := harness.Open(t, db.URL, harness.Following(""))
	c.Sync()
	before := c.Query("SELECT * FROM event")
	c.Restart(db.URL, harness.Following("declareTypes: true"))
	require.Zero(t, c.Sync())
	c.Expect("SELECT * FROM event", before)
	c.Expect("SELECT group_concat(type, ' ') FROM pragma_table_info('event')", `[["INTEGER BIGINT DATETIME DATE BOOLEAN DECIMAL(8,2) REAL JSON JSON TEXT"]]`)
	c.Expect("SELECT typeof(total / 19), typeof(scalar) FROM event", `[["real","text"]]`)
}

func TestConformanceForeignKeysAndNotNull(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE shop (id int PRIMARY KEY)", "CREATE TABLE hidden (id int PRIMARY KEY)", "INSERT INTO shop VALUES (1)",
			`CREATE TABLE event (id int NOT NULL PRIMARY KEY, rev int NOT NULL, shop_id int, hidden_id int,
				FOREIGN KEY (shop_id) REFERENCES shop (id), FOREIGN KEY (hidden_id) REFERENCES hidden (id))`,
			"INSERT INTO event VALUES (1, 1, 1, NULL), (2, 2, 1, NULL)")
		c := harness.Open(t, db.URL, "{lookback: 0s, tables: [{table: event, cursorColumn: rev}, {sourceTable: shop, destTable: store}]}")
		c.Sync()
		db.Exec("DELETE FROM event WHERE id = 1", "ALTER TABLE event ADD COLUMN late int NOT NULL DEFAULT 5")
		c.Sync()
		c.Expect(`SELECT "from", "table", "to" FROM pragma_foreign_key_list('event')`, `[["shop_id","store","id"]]`)
		c.Expect(`SELECT name FROM pragma_table_info('event') WHERE "notnull"`, `[["id"],["rev"]]`)
		c.Expect("SELECT late FROM event ORDER BY id", "[[null],[5]]")
	})
}

func TestIndexesOfEveryKindGetACounterpart(t *testing.T) {
	harness.OnEach(t, append(harness.PostgresKinds[:1:1], harness.SQLiteFamily...), func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(`CREATE TABLE event (id int PRIMARY KEY, "Mail" varchar(40), shop int, rev int, state int)`, `CREATE INDEX a ON event (state, lower("Mail"))`,
			"CREATE INDEX b ON event (shop) WHERE state = 1", "INSERT INTO event VALUES "+harness.Tuples(1, 60, "%[1]d, 'M%[1]d', %[1]d, %[1]d, 1"))
		c := harness.Open(t, db.URL, "tables: [{table: event, indexes: [[REV, shop]]}]")
		c.Sync()
		for _, where := range []string{"state = 1 AND lower(mail) = 'm1'", "shop = 1 AND state = 1", "rev = 1"} {
			expectIndexServes(c, "SELECT * FROM event WHERE "+where)
		}
		harness.Open(t, db.URL, "tables: [{table: event, indexes: [nope]}]").SyncFails("nope.*under indexes")
	})
}

func TestAPartitionsOwnIndexGetsACounterpart(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE event (id int PRIMARY KEY, shop int) PARTITION BY HASH (id);
		CREATE TABLE part PARTITION OF event FOR VALUES WITH (MODULUS 1, REMAINDER 0); CREATE INDEX ON part (shop)`)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	expectIndexServes(c, "SELECT * FROM event WHERE shop = 1")
}

func TestStatisticsKeepUpWithTheTable(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec(harness.CreateEvent, "CREATE INDEX by_rev ON event (rev)", "INSERT INTO event VALUES "+harness.Tuples(1, 10, "%d, 1, ''"))
	c := harness.Open(t, db.URL, "")
	const statistics = "SELECT stat FROM sqlite_stat1 WHERE idx GLOB '_tideline_*'"
	c.Sync()
	c.Expect(statistics, `[["10 10"]]`)
	db.Exec("INSERT INTO event VALUES " + harness.Tuples(11, 1200, "%d, 1, ''"))
	c.Sync()
	c.Expect(statistics, `[["1200 1200"]]`)
	db.Exec("UPDATE event SET rev = id")
	c.Sync()
	c.Expect(statistics, `[["1200 1"]]`)
	require.NoError(t, c.Engine.Control(ctx, "event", catalog.Resync))
	c.Sync()
	c.Expect(statistics, `[["1200 1"]]`)
}

func TestARebuildKeepsRowIDsAndFullTextIndexes(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE post (slug varchar(9) PRIMARY KEY, body text)", "INSERT INTO post VALUES ('m', 'heron'), ('z', 'gone')")
		c := harness.Open(t, db.URL, "")
		c.Sync()
		db.Exec("INSERT INTO post VALUES ('c', 'otter')")
		c.Sync()
		c.File().Exec("CREATE VIRTUAL TABLE search USING fts5(body, content=post)", "INSERT INTO search (search) VALUES ('rebuild')")
		db.Exec("DELETE FROM post WHERE slug = 'z'", "INSERT INTO post VALUES ('a', 'vole')", "ALTER TABLE post RENAME COLUMN slug TO path")
		c.Sync()
		c.Expect("SELECT rowid, path FROM post ORDER BY 1", `[[1,"m"],[3,"c"],[4,"a"]]`)
		c.Expect("SELECT body FROM search('otter OR vole OR gone')", `[["otter"],["vole"]]`)
	})
}

func TestAFullTextIndexOverAViewIsFilledAgainOrFailsTheTable(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE post (id integer PRIMARY KEY, body text)", "INSERT INTO post VALUES (1, 'heron')")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.File().Exec("CREATE VIEW inner_posts AS SELECT id, body FROM post", "CREATE VIEW posts AS SELECT * FROM inner_posts",
		"CREATE VIRTUAL TABLE search USING fts5(body, content=posts, content_rowid=id)", "INSERT INTO search (search) VALUES ('rebuild')")
	db.Exec("ALTER TABLE post ADD COLUMN likes int", "UPDATE post SET body = 'otter'")
	c.Sync()
	c.Expect("SELECT rowid FROM search('otter')", "[[1]]")

	db.Exec("ALTER TABLE post RENAME COLUMN body TO words")
	c.SyncFails(`full-text table "search" does not fit.*drop it`)
	c.Expect("SELECT body FROM search('otter')", `[["otter"]]`)
	c.File().Exec("DROP TABLE search")
	c.Sync()
	c.Expect("SELECT words FROM post", `[["otter"]]`)
}

func TestRealDecimalsLeaveAForeignKeyExact(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE account (id numeric PRIMARY KEY)", "INSERT INTO account VALUES (1e22 + 1), (1e22 + 2)",
		"CREATE TABLE entry (id int PRIMARY KEY, account numeric REFERENCES account)", "INSERT INTO entry VALUES (1, 1e22 + 2)")
	c := harness.Open(t, db.URL, "decimals: real")
	c.Sync()
	c.Expect("SELECT a.id FROM entry e JOIN account a ON a.id = e.account", `[["10000000000000000000002"]]`)
}

func TestAColumnThatIsLeftOutLaterLeavesNoBytes(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, rev int, note text)", "CREATE INDEX by_note ON event (note)",
		"INSERT INTO event VALUES "+harness.Tuples(1, 2000, "%[1]d, %[1]d, 'top secret %[1]d'"))
	settings := "{lookback: 0s, tables: [{table: event, cursorColumn: rev, %s}]}"
	c := harness.Open(t, db.URL, fmt.Sprintf(settings, ""))
	c.Sync()
	db.Exec("DELETE FROM event WHERE id < 500")
	for _, entry := range []string{"where: id > 0", "where: id > 0, columns: [id, rev]"} {
		c.Restart(db.URL, fmt.Sprintf(settings, entry))
		c.Sync()
	}
	c.ExpectRows(1501, 499)
	files, err := filepath.Glob(filepath.Join(c.Dir, replica.FileName+"*"))
	require.NoError(t, err)
	for _, file := range files {
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		require.False(t, strings.Contains(string(content), "top secret"), file)
	}
}

func TestATableThatLosesItsKeyStillLosesItsDeletedRows(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE item (id int PRIMARY KEY, v int)", "INSERT INTO item VALUES (1, 0), (2, 0), (3, 0)")
		c := harness.Open(t, db.URL, "")
		c.Sync()
		db.Exec("DROP TABLE item", "CREATE TABLE item (id int, v int)", "INSERT INTO item VALUES (3, 0), (2, 0), (1, 0), (1, 0)")
		c.Sync()
		db.Exec("DELETE FROM item WHERE id = 3", "UPDATE item SET v = 1 WHERE id = 2")
		c.Sync()
		require.Equal(t, "[[1,0],[1,0],[2,1]]", c.Query("SELECT * FROM item ORDER BY id"))
	})
}
