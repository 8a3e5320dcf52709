package catalog_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestConformanceMasks(t *testing.T) {
	harness.OnEach(t, harness.ConformingKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		for _, table := range []string{"person (id int PRIMARY KEY,", "keyless (id int,"} {
			db.Exec("CREATE TABLE " + table + " secret varchar(40) NOT NULL, born date, pay decimal(9, 2), pin int, note varchar(9))")
		}
		add := func(id string) {
			for _, table := range []string{"person", "keyless"} {
				db.Exec("INSERT INTO " + table + " VALUES (" + id + ", '" + harness.Planted + "', '1990-05-17', 12.5, 1234, 'n')")
			}
		}
		add("1")
		add("2")
		const tables = "tables: [{table: person, cursorColumn: id}, keyless]\n"
		c := harness.Open(t, db.URL, tables)
		c.Sync()
		db.Exec("DELETE FROM person WHERE id = 2", "DELETE FROM keyless WHERE id = 2")
		const masks = `mask: {secret: "id * 2", "*.born": "'1990-01-01'", pay: "round(pay / 10)", pin: "'7'", "note": NULL, keyless.pin: keyless.id}`
		c.Restart(db.URL, tables+masks)
		c.Sync()
		add("3")
		c.Sync()
		c.Expect("SELECT id, secret, born, pay * 1.0, pin, note FROM person", `[[1,"2","1990-01-01",1.0,7,null],[2,null,null,null,null,null],[3,"6","1990-01-01",1.0,7,null]]`)
		c.Expect("SELECT secret, pin FROM keyless ORDER BY 1", `[["2",1],["6",3]]`)
		require.Zero(t, c.Planted())
		require.False(t, c.Verify("person", nil).Faulty)
		require.False(t, c.Verify("keyless", nil).Faulty)
		require.Zero(t, c.Sync())

		// A kept row loses only the value whose mask has changed, and a table whose mask is lifted gets the real ones.
		db.Exec("DELETE FROM person WHERE id = 3")
		c.Restart(db.URL, tables+strings.NewReplacer("id * 2", "id * 3", `, "note": NULL`, "").Replace(masks))
		c.Sync()
		c.Expect("SELECT secret, pin, note FROM person", `[["3",7,"n"],[null,null,null],[null,7,null]]`)
	})
}

func TestAWrongMaskIsRefusedAndNothingIsCopied(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		createPeople(db, "person")
		random := map[bool]string{true: "rand()", false: "random()"}[strings.HasPrefix(db.URL, "mysql")]
		for mask, refusal := range map[string]string{
			`{secrt: "NULL"}`:                `"secrt" matches no column`,
			`{secret: "NULL", id: "0"}`:      "key .* cannot be masked",
			`{secret: "` + random + `"}`:     "gives two values for one row",
			`{secret: current_timestamp}`:    "depends on the time",
			`{secret: "nope"}`:               `the mask of "secret" fails`,
			`{secret: "'a'); DROP TABLE x"}`: "cannot be used",
		} {
			c := harness.Open(t, db.URL, "tables: [person]\nmask: "+mask)
			c.SyncFails(refusal)
			require.Error(t, c.Pages("person", -1))
			require.Zero(t, c.Planted(), mask)
		}
	})
}

func TestAMaskThatReadsAnotherTableFollowsIt(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, `tables: [{table: a, mask: {v: "(SELECT b.v FROM b WHERE b.id = a.id)"}}]`)
	c.Sync()
	db.Exec("UPDATE b SET v = 5")
	c.Sync()
	c.Expect("SELECT v FROM a", "[[5]]")
	require.Equal(t, "polled", c.Status("a").Way)
}

func TestKeptValuesOutliveARewordedOrMistypedMask(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		createPeople(db, "person")
		const common = "tables: [{table: person, cursorColumn: id}]\nmask: "
		c := harness.Open(t, db.URL, common+`{secret: "id * 2"}`)
		c.Sync()
		db.Exec("DELETE FROM person WHERE id = 3")
		for _, mask := range []string{`{secret: "( ID*2 )"}`, `{secret: "id ** nope"}`, `{secret: "id + id", name: name}`} {
			c.Restart(db.URL, common+mask)
			_, err := c.TrySync()
			require.Equal(t, strings.Contains(mask, "nope"), config.IsError(err), "%v", err)
			c.Expect("SELECT name, secret FROM person WHERE id = 3", `[["name 3","6"]]`)
		}
		require.Empty(t, c.Unreadable())
	})
}

func TestAMaskIsNotCutShort(t *testing.T) {
	harness.OnEach(t, harness.ServerKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE card (id int PRIMARY KEY, pin varchar(4), code char(2), fee decimal(3, 1))", "INSERT INTO card VALUES (1, 'a', 'b', 1)")
		c := harness.Open(t, db.URL, `mask: {pin: "concat('user', id)", code: "concat('code', id)"}`)
		c.Sync()
		c.Expect("SELECT pin, code FROM card", `[["user1","code1"]]`)
		c.Restart(db.URL, `mask: {fee: "id * 1000"}`)
		if _, err := c.TrySync(); err == nil {
			c.Expect("SELECT fee FROM card", "[[1000.0]]")
		} else {
			require.ErrorContains(t, err, "SQLSTATE 22003")
		}
	})
}

func TestAMaskNeedsNoUseOfItsTypesSchema(t *testing.T) {
	t.Parallel()
	db := testbed.StartPostgres(t).Database(t)
	db.Exec(`CREATE SCHEMA e; CREATE EXTENSION citext SCHEMA e; CREATE TYPE e.mood AS ENUM ('ok');
		CREATE TABLE users (id int PRIMARY KEY, email e.citext, moods e.mood[]); INSERT INTO users VALUES (1, 'PLANTED', '{ok}');
		CREATE ROLE plain LOGIN PASSWORD '` + testbed.Password + `'; GRANT SELECT ON users TO plain`)
	c := harness.Open(t, strings.Replace(db.URL, "reader", "plain", 1), `mask: {email: "'user' || id", moods: "'{}'"}`)
	c.Sync()
	c.Expect("SELECT email, moods FROM users", `[["user1","[]"]]`)
}

func TestAReplacedFunctionChangesItsMask(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createPeople(db, "person")
	db.Exec("CREATE FUNCTION hide(text) RETURNS text LANGUAGE sql AS 'SELECT $1'")
	c := harness.Open(t, db.URL, "mask: {secret: public.hide(secret)}")
	c.Sync()
	db.Exec("CREATE OR REPLACE FUNCTION hide(text) RETURNS text LANGUAGE sql AS $$SELECT 'x'$$")
	c.Sync()
	c.Expect("SELECT DISTINCT secret FROM person", `[["x"]]`)
}

func TestNoErrorQuotesAMaskedValue(t *testing.T) {
	t.Parallel()
	for mask, open := range map[string]func(testbed.T) *testbed.Database{
		"secret::regclass":           testbed.Postgres,
		"json_extract('{}', secret)": testbed.SQLite,
	} {
		db := open(t)
		db.Exec("CREATE TABLE person (id int PRIMARY KEY, secret varchar(40))", "INSERT INTO person VALUES "+harness.Tuples(1, 200, "%d, NULL"),
			"INSERT INTO person VALUES (201, '"+harness.Planted+"')")
		c := harness.Open(t, db.URL, `{tables: [person], mask: {secret: "`+mask+`"}}`)
		_, err := c.TrySync()
		require.ErrorContains(t, err, "withheld", mask)
		require.NotContains(t, strings.ToUpper(err.Error()), harness.Planted)
	}
}

func TestASaltIsNeitherStoredNorShown(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	harness.CreatePair(db)
	salt := filepath.Join(testbed.Dir(t), "salt")
	require.NoError(t, os.WriteFile(salt, []byte(harness.Planted), 0o600))
	settings := func(function string) string {
		return `tables: [{table: a, cursorColumn: id, mask: {v: "` + function + `(concat(id, '${file:` + salt + `}'))"}}]`
	}
	c := harness.Open(t, db.URL, settings("1 1"))
	_, err := c.TrySync()
	require.ErrorContains(t, err, "withheld")
	require.NotContains(t, err.Error(), harness.Planted)

	c.Restart(db.URL, settings("length"))
	c.Sync()
	flagsAlone, err := config.Load("", config.Overrides{Source: db.URL})
	require.NoError(t, err)
	c.Reopen(flagsAlone)
	c.Sync()
	c.Expect("SELECT DISTINCT v FROM a", "[[8]]")
	require.Zero(t, c.Planted())

	require.NoError(t, os.WriteFile(salt, []byte("new"), 0o600))
	c.Reopen(flagsAlone)
	c.SyncFails("not set or has changed")
	c.Restart(db.URL, settings("length"))
	c.Sync()
	c.Expect("SELECT DISTINCT v FROM a", "[[4]]")
}

func TestSQLIsReadUnderTheServersMode(t *testing.T) {
	t.Parallel()
	server := testbed.StartMariaDB(t)
	db := server.Database(t)
	db.Exec(`CREATE TABLE notes (id int PRIMARY KEY, audience varchar(9), email varchar(40), login varchar(40) AS (lower(email)));
		INSERT INTO notes (id, audience, email) VALUES (1, 'public', 'a'), (2, 'private', 'b')`)
	const settings = `{tables: [{table: notes, where: '"audience" <> ''private'' AND email <> ''\'''}], mask: {email: "'user' || id"}`
	c := harness.Open(t, db.URL, `mask: {email: "'user' || id"}`)
	c.SyncFails("takes for OR")
	c.Restart(db.URL, `mask: {email: '"email"'}`)
	c.SyncFails("the column itself, or a string")
	db.Exec("SET GLOBAL sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,HIGH_NOT_PRECEDENCE'")
	for _, more := range []string{"}", ", consistent: true}"} {
		c := harness.Open(t, db.URL, settings+more)
		c.Sync()
		c.Expect("SELECT * FROM notes", `[[1,"public","user1"]]`)
	}
	db.Exec("SET GLOBAL sql_mode = 'ORACLE'")
	c.Restart(db.URL, `mask: {email: "'user' || id"}`)
	c.SyncFails(`sql_mode gives \|\|`)
}

func TestKeptValuesOutliveARenamedSaltOrColumn(t *testing.T) {
	t.Setenv("SALT", "s")
	t.Setenv("PEPPER", "s")
	for _, syncsBetween := range []bool{false, true} {
		db := testbed.Postgres(t)
		createPeople(db, "person")
		settings := func(column, variable string) string {
			return fmt.Sprintf("tables: [{table: person, cursorColumn: id}]\nmask: {person.%[1]s: \"md5(%[1]s || '${%s}')\"}", column, variable)
		}
		c := harness.Open(t, db.URL, settings("secret", "SALT"))
		c.Sync()
		hash := c.Query("SELECT secret FROM person WHERE id = 3")
		db.Exec("DELETE FROM person WHERE id = 3")
		c.Restart(db.URL, settings("secret", "PEPPER"))
		c.Sync()
		db.Exec("ALTER TABLE person RENAME secret TO hidden")
		if syncsBetween {
			c.Sync()
		}
		c.Restart(db.URL, settings("hidden", "PEPPER"))
		c.Sync()
		if syncsBetween {
			c.Expect("SELECT secret FROM _tideline_aside_1_1", hash)
		} else {
			c.Expect("SELECT hidden FROM person WHERE id = 3", hash)
		}
	}
}

func TestARefusedRuleTakesNoValue(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person")
	const tables = "tables: [{table: person, cursorColumn: id}]\n"
	c := harness.Open(t, db.URL, tables)
	c.Sync()
	for _, rule := range []string{"mask: {name: 'concat(id'}", "excludeColumns: [name, secrt]"} {
		c.Restart(db.URL, tables+rule)
		c.SyncFails("")
		require.Contains(t, c.Unreadable(), "person")
		c.Expect("SELECT name FROM person WHERE id = 3", `[["name 3"]]`)
	}
}
