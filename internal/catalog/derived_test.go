package catalog_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestConformanceRulesFollowTheData(t *testing.T) {
	harness.OnEach(t, harness.EveryKind, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec(`CREATE TABLE users (id int PRIMARY KEY, email varchar(40) UNIQUE,
				login varchar(40) GENERATED ALWAYS AS (upper(email)) STORED, twice int GENERATED ALWAYS AS (id * 2) STORED)`,
			"CREATE TABLE coupons (id int PRIMARY KEY, code varchar(40) UNIQUE)",
			`CREATE TABLE orders (id int PRIMARY KEY, buyer varchar(40), coupon varchar(40),
				FOREIGN KEY (buyer) REFERENCES users (email), FOREIGN KEY (coupon) REFERENCES coupons (code))`,
			"INSERT INTO users (id, email) VALUES (1, '"+harness.Planted+"')", "INSERT INTO coupons VALUES (1, '"+harness.Planted+"')",
			"INSERT INTO orders VALUES (1, '"+harness.Planted+"', '"+harness.Planted+"')")
		const rules = "mask: {users.email: id}\nexcludeColumns: [orders.coupon]\n"
		fresh := harness.Open(t, db.URL, rules)
		fresh.Sync()
		fresh.Expect("SELECT * FROM users, coupons, orders", `[[1,"1",2,1,1]]`)
		require.Zero(t, fresh.Planted())
		require.Contains(t, fresh.Status("orders").Warnings[0], `"buyer" stays out, as it may have the data of "email"`)

		earlier := harness.Open(t, db.URL, "")
		earlier.Sync()
		path, _, err := export(earlier, harness.LoadConfig(t, db.URL, rules))
		require.NoError(t, err)
		require.Zero(t, harness.CountPlanted(t, path), "an export that the replica is not ready for")
		earlier.Restart(db.URL, rules)
		require.NoError(t, earlier.Discover(ctx))
		require.Zero(t, earlier.Planted(), "before any pass")

		db.Exec("CREATE TABLE gifts (id int PRIMARY KEY, giver varchar(40), FOREIGN KEY (giver) REFERENCES users (email))",
			"INSERT INTO gifts VALUES (1, '"+harness.Planted+"')",
			"ALTER TABLE users ADD email_address varchar(40)", "UPDATE users SET email_address = email",
			"ALTER TABLE coupons ADD email varchar(40)", "UPDATE coupons SET email = code")
		fresh.Sync()
		require.Zero(t, fresh.Planted())
	})
}

func TestSearchColumnsHaveNoRestrictedWord(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY, email text, name text, filled tsvector, masked tsvector,
			of_name tsvector GENERATED ALWAYS AS (to_tsvector('simple', name)) STORED);
		INSERT INTO users VALUES (1, 'PLANTED', 'ann', 'PLANTED', 'PLANTED')`)
	c := harness.Open(t, db.URL, `mask: {email: "'user' || id", masked: "to_tsvector('simple', email)"}`)
	c.Sync()
	c.Expect("SELECT * FROM users", `[[1,"user1","ann","'user1':1","'ann':1"]]`)
}

func TestAMaskThatReadARealValueIsBlankedWhenThatIsRestricted(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person")
	c := harness.Open(t, db.URL, "{tables: [{table: person, cursorColumn: id}], mask: {name: secret}}")
	c.Sync()
	db.Exec("DELETE FROM person WHERE id > 1")
	c.Restart(db.URL, "{tables: [{table: person, cursorColumn: id}], mask: {name: secret, secret: id}}")
	c.Sync()
	require.Zero(t, c.Planted())
	c.Expect("SELECT name FROM person WHERE id < 3", `[["1"],[null]]`)
}

func TestAMisspeltFlagDoesNotStayOnRecord(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person")
	c := harness.Open(t, db.URL, "excludeColumns: [name]")
	c.Sync()
	for _, column := range []string{"secrt", "secret"} {
		flags, err := config.Load("", config.Overrides{Source: db.URL, ExcludeColumns: []string{column}})
		require.NoError(t, err)
		c.Reopen(flags)
		_, err = c.TrySync()
		require.Equal(t, column == "secrt", config.IsError(err), "%v", err)
	}
	require.Equal(t, []string{"name", "secret"}, c.Config().ExcludeColumns)
}

func TestALoginThatNoPolicyAdmitsIsWarnedOf(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	db.Exec(`ALTER TABLE a ENABLE ROW LEVEL SECURITY; ALTER TABLE b ENABLE ROW LEVEL SECURITY;
		CREATE POLICY p ON a TO postgres USING (true); CREATE POLICY p ON b TO reader USING (true)`)
	c := harness.Open(t, db.URL, "allowRowSecurity: true")
	c.Sync()
	require.Contains(t, strings.Join(c.Status("a").Warnings, "\n"), "no policy")
	require.Empty(t, c.Status("b").Warnings)
}
