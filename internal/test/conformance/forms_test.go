package conformance_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/service/check"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestATimeFindsItsOwnRow(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (id int PRIMARY KEY, at timestamp NOT NULL)", "INSERT INTO event VALUES (1, '2025-03-01 12:00:00.123450')")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Expect("SELECT at = '2025-03-01 12:00:00.123450', at < '2025-03-01 12:00:00.123450' FROM event", "[[1,0]]")
}

func TestKeysAndKeptRowsFollowAChangeOfReader(t *testing.T) {
	t.Parallel()
	for name, source := range map[string]struct {
		open func(testbed.T) *testbed.Database
		rows string
	}{
		"PostgreSQL": {testbed.Postgres, "SELECT md5(n::text)::uuid, time '10:00' + n * interval '0.5 s', n, 0 FROM generate_series(1, 300) n"},
		"MariaDB":    {testbed.MariaDB, "SELECT insert(insert(md5(seq), 13, 1, '4'), 17, 1, '8'), addtime('10:00:00', sec_to_time(seq / 2)), seq, 0 FROM seq_1_to_300"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := source.open(t)
			db.Exec("CREATE TABLE event (id uuid, at time(6), rev int, shut int, PRIMARY KEY (at, id))", "INSERT INTO event "+source.rows)
			settings := "{lookback: 0s, pageSize: 70, %s tables: [{table: event, cursorColumn: rev, where: shut = 0}, {table: event, destTable: mirror}]}"
			c := harness.Open(t, db.URL, fmt.Sprintf(settings, ""))
			c.Sync()
			db.Exec("DELETE FROM event WHERE rev = 2")
			for i, step := range [][2]string{
				{"reader: django,", `[[32,"10:00:01"]]`},
				{"reader: sqlalchemy,", `[[32,"10:00:01.000000"]]`},
				{"reader: rails,", `[[36,"2000-01-01 10:00:01"]]`},
				{"", `[[36,"10:00:01"]]`},
			} {
				db.Exec(fmt.Sprint("UPDATE event SET shut = 1 WHERE rev = ", 100+i))
				c.Restart(db.URL, fmt.Sprintf(settings, step[0]))
				c.Sync()
				c.Expect("SELECT length(id), at FROM event WHERE rev = 2", step[1])
				c.ExpectRows(int64(299-i), 0)
				db.Exec(fmt.Sprintf("UPDATE event SET rev = %d WHERE rev = %d", 400+i, 200+i))
				require.EqualValues(t, 2, c.Sync())
				require.True(t, c.Verify("event", nil).Equal && c.Verify("mirror", nil).Equal, step[0])
			}
		})
	}
}

func TestDjangoFindsAUUIDThroughAKeyAndTheLog(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE team (id uuid PRIMARY KEY)", "CREATE TABLE person (id int PRIMARY KEY, team uuid REFERENCES team)",
			"INSERT INTO team SELECT md5(n::text)::uuid FROM generate_series(1, 500) n", "INSERT INTO person VALUES (1, md5('7')::uuid)")
		c := harness.Open(t, db.URL, "reader: django")
		c.Sync()
		c.Expect("SELECT p.id FROM person p JOIN team t ON t.id = p.team WHERE t.id = '8f14e45fceea167a5a36dedd4bea2543'", "[[1]]")
		db.Exec("DELETE FROM person", "DELETE FROM team WHERE id = md5('7')::uuid")
		require.EqualValues(t, 2, c.Sync())
		require.True(t, c.Verify("team", nil).Equal)
	})
}

func TestPaddedTextMatchesWithoutItsBlanks(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE event (code char(4) PRIMARY KEY, name char(9))", "INSERT INTO event VALUES ('no', 'Norway'), ('swe', 'Sweden')")
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.Expect("SELECT code FROM event WHERE code = 'no' AND name IN ('Norway')", `[["no  "]]`)
	db.Exec("ALTER TABLE event ALTER code TYPE char(5)")
	c.Sync()
	require.True(t, c.Verify("event", nil).Equal)
}

func TestCheckNamesTheColumnsThatSortOrMatchDifferently(t *testing.T) {
	t.Parallel()
	differences := func(db *testbed.Database) string {
		report, err := check.Run(ctx, harness.LoadConfig(t, db.URL, ""), catalog.Past{})
		require.NoError(t, err)
		return fmt.Sprint(report.Tables[0].Differences)
	}
	postgres := testbed.Postgres(t)
	postgres.Exec("CREATE TYPE mood AS ENUM ('sad', 'glad')", `CREATE TABLE event (id int PRIMARY KEY, price numeric(8, 2), at timestamptz,
		plain text COLLATE "C", name text COLLATE "en-x-icu", mood mood, tags text[], host inet, cents numeric(9), rate numeric)`)
	require.Regexp(t, `^\[\{\[name\] sorted by bytes.*\[mood\] sorted by label.*\[tags\] a JSON array.*\[host\] sorted and matched as text`+
		`.*\[cents\] .*remainder.*\[rate\] .*nearest[^\[]*$`, differences(postgres))
	mariadb := testbed.MariaDB(t)
	mariadb.Exec("CREATE TABLE event (id int PRIMARY KEY, raw blob, name varchar(9) COLLATE utf8mb4_general_ci, mood enum('sad', 'glad'))")
	require.Regexp(t, `^\[\{\[name\] .*accents count; trailing blanks count.*\[mood\] sorted by label`, differences(mariadb))
}
