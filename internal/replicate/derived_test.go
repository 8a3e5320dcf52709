package replicate_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestConformanceRulesFollowTheData(t *testing.T) {
	onEach(t, everyKind, func(t *testing.T, _ kind, db *testbed.Database) {
		db.Exec(`CREATE TABLE users (id int PRIMARY KEY, email varchar(40) UNIQUE,
				login varchar(40) GENERATED ALWAYS AS (upper(email)) STORED, twice int GENERATED ALWAYS AS (id * 2) STORED)`,
			"CREATE TABLE coupons (id int PRIMARY KEY, code varchar(40) UNIQUE)",
			`CREATE TABLE orders (id int PRIMARY KEY, buyer varchar(40), coupon varchar(40),
				FOREIGN KEY (buyer) REFERENCES users (email), FOREIGN KEY (coupon) REFERENCES coupons (code))`,
			"INSERT INTO users (id, email) VALUES (1, '"+planted+"')", "INSERT INTO coupons VALUES (1, '"+planted+"')",
			"INSERT INTO orders VALUES (1, '"+planted+"', '"+planted+"')")
		const rules = "mask: {users.email: id}\nexcludeColumns: [orders.coupon]\n"
		fresh := newReplica(t, db.URL, rules)
		fresh.sync()
		fresh.expect("SELECT * FROM users, coupons, orders", `[[1,"1",2,1,1]]`)
		require.Zero(t, fresh.planted())
		require.Contains(t, fresh.status("orders").Warnings[0], `"buyer" stays out, as it may have the data of "email"`)

		earlier := newReplica(t, db.URL, "")
		earlier.sync()
		path, _, err := earlier.export(loadConfig(t, db.URL, rules))
		require.NoError(t, err)
		require.Zero(t, countPlanted(t, path), "an export that the replica is not ready for")
		earlier.restart(db.URL, rules)
		require.NoError(t, earlier.Discover(ctx))
		require.Zero(t, earlier.planted(), "before any pass")

		db.Exec("CREATE TABLE gifts (id int PRIMARY KEY, giver varchar(40), FOREIGN KEY (giver) REFERENCES users (email))",
			"INSERT INTO gifts VALUES (1, '"+planted+"')",
			"ALTER TABLE users ADD email_address varchar(40)", "UPDATE users SET email_address = email",
			"ALTER TABLE coupons ADD email varchar(40)", "UPDATE coupons SET email = code")
		fresh.sync()
		require.Zero(t, fresh.planted())
	})
}

func TestSearchColumnsHaveNoRestrictedWord(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE users (id int PRIMARY KEY, email text, name text, filled tsvector, masked tsvector,
			of_name tsvector GENERATED ALWAYS AS (to_tsvector('simple', name)) STORED);
		INSERT INTO users VALUES (1, 'PLANTED', 'ann', 'PLANTED', 'PLANTED')`)
	c := newReplica(t, db.URL, `mask: {email: "'user' || id", masked: "to_tsvector('simple', email)"}`)
	c.sync()
	c.expect("SELECT * FROM users", `[[1,"user1","ann","'user1':1","'ann':1"]]`)
}

func TestAMaskThatReadARealValueIsBlankedWhenThatIsRestricted(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person")
	c := newReplica(t, db.URL, "{tables: [{table: person, cursorColumn: id}], mask: {name: secret}}")
	c.sync()
	db.Exec("DELETE FROM person WHERE id > 1")
	c.restart(db.URL, "{tables: [{table: person, cursorColumn: id}], mask: {name: secret, secret: id}}")
	c.sync()
	require.Zero(t, c.planted())
	c.expect("SELECT name FROM person WHERE id < 3", `[["1"],[null]]`)
}

func TestAMisspeltFlagDoesNotStayOnRecord(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	createPeople(db, "person")
	c := newReplica(t, db.URL, "excludeColumns: [name]")
	c.sync()
	for _, column := range []string{"secrt", "secret"} {
		flags, err := config.Load("", config.Overrides{Source: db.URL, ExcludeColumns: []string{column}})
		require.NoError(t, err)
		c.reopen(flags)
		_, err = c.trySync()
		require.Equal(t, column == "secrt", config.IsError(err), "%v", err)
	}
	require.Equal(t, []string{"name", "secret"}, c.Config().ExcludeColumns)
}

func TestALoginThatNoPolicyAdmitsIsWarnedOf(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createPair(db)
	db.Exec(`ALTER TABLE a ENABLE ROW LEVEL SECURITY; ALTER TABLE b ENABLE ROW LEVEL SECURITY;
		CREATE POLICY p ON a TO postgres USING (true); CREATE POLICY p ON b TO reader USING (true)`)
	c := newReplica(t, db.URL, "allowRowSecurity: true")
	c.sync()
	require.Contains(t, strings.Join(c.status("a").Warnings, "\n"), "no policy")
	require.Empty(t, c.status("b").Warnings)
}
