package engine_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/testbed"
)

func TestConformanceMasks(t *testing.T) {
	onEach(t, conformingKinds, func(t *testing.T, _ kind, db *testbed.Database) {
		for _, table := range []string{"person (id int PRIMARY KEY,", "keyless (id int,"} {
			db.Exec("CREATE TABLE " + table + " secret varchar(40) NOT NULL, born date, pay decimal(9, 2), pin int, note varchar(9))")
		}
		add := func(id string) {
			for _, table := range []string{"person", "keyless"} {
				db.Exec("INSERT INTO " + table + " VALUES (" + id + ", '" + planted + "', '1990-05-17', 12.5, 1234, 'n')")
			}
		}
		add("1")
		add("2")
		const tables = "tables: [{table: person, cursorColumn: id}, keyless]\n"
		c := replicate(t, db.URL, tables)
		c.sync()
		db.Exec("DELETE FROM person WHERE id = 2", "DELETE FROM keyless WHERE id = 2")
		const masks = `mask: {secret: "id * 2", "*.born": "'1990-01-01'", pay: "round(pay / 10)", pin: "'7'", "note": NULL, keyless.pin: keyless.id}`
		c.restart(db.URL, tables+masks)
		c.sync()
		add("3")
		c.sync()
		c.expect("SELECT id, secret, born, pay * 1.0, pin, note FROM person", `[[1,"2","1990-01-01",1.0,7,null],[2,null,null,null,null,null],[3,"6","1990-01-01",1.0,7,null]]`)
		c.expect("SELECT secret, pin FROM keyless ORDER BY 1", `[["2",1],["6",3]]`)
		require.Zero(t, c.planted())
		require.False(t, c.verify("person", nil).Faulty)
		require.False(t, c.verify("keyless", nil).Faulty)
		require.Zero(t, c.sync())

		// A kept row loses only the value whose mask has changed, and a table whose mask is lifted gets the real ones.
		db.Exec("DELETE FROM person WHERE id = 3")
		c.restart(db.URL, tables+strings.NewReplacer("id * 2", "id * 3", `, "note": NULL`, "").Replace(masks))
		c.sync()
		c.expect("SELECT secret, pin, note FROM person", `[["3",7,"n"],[null,null,null],[null,7,null]]`)
	})
}

func TestAWrongMaskIsRefusedAndNothingIsCopied(t *testing.T) {
	onEach(t, mainKinds, func(t *testing.T, _ kind, db *testbed.Database) {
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
			c := replicate(t, db.URL, "tables: [person]\nmask: "+mask)
			c.syncFails(refusal)
			require.Error(t, c.pages("person", -1))
			require.Zero(t, c.planted(), mask)
		}
	})
}

func TestAMaskThatReadsAnotherTableFollowsIt(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	createPair(db)
	c := replicate(t, db.URL, `tables: [{table: a, mask: {v: "(SELECT b.v FROM b WHERE b.id = a.id)"}}]`)
	c.sync()
	db.Exec("UPDATE b SET v = 5")
	c.sync()
	c.expect("SELECT v FROM a", "[[5]]")
	require.Equal(t, "polled", c.status("a").Way)
}
