package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// tenantsDatabase has 1,000 accounts in 120 tables, up to four foreign keys deep. The last of the chain has a million rows.
func tenantsDatabase(b *bench) *testbed.Database {
	db := countedDatabase(b)
	create := func(name, parent string, rows, parents int) {
		db.Exec(fmt.Sprintf(`CREATE TABLE %[1]s (id int PRIMARY KEY, parent int, email text);
			INSERT INTO %[1]s SELECT n, 1 + n %% %[4]d, md5(n::text) FROM generate_series(1, %[3]d) n;
			CREATE INDEX ON %[1]s (parent); ALTER TABLE %[1]s ADD FOREIGN KEY (parent) REFERENCES %[2]s`, name, parent, rows, parents))
	}
	create("accounts", "accounts", 1000, 1000)
	create("users", "accounts", 10_000, 1000)
	create("orders", "users", *million/10, 10_000)
	create("lines", "orders", *million, *million/10)
	for i := range 116 {
		create(fmt.Sprint("t", i), []string{"accounts", "users", "orders", "lines"}[i%4], 2000, 1000)
	}
	db.Exec("VACUUM ANALYZE")
	return db
}

func oneTenant(b *bench) {
	db := tenantsDatabase(b)
	const settings = "subset: {table: accounts, where: id = 7}\nmask: {email: \"'user' || id\"}\n"
	for _, more := range []string{"consistent: false", "consistent: true"} {
		within(func(b *bench) {
			x := replicaOf(b, db.URL, settings+more)
			var first cost
			paid := costOnSource(b, db, func() { first = timeSync(b, x) })
			figure("One tenant of 1,000, 120 tables, "+more, "%s lines in %.1f s; the source's time %.1f s; the next sync %.1f s",
				strings.Trim(x.Rows("SELECT count(*) FROM lines"), "[]"), first.seconds, paid.seconds, timeSync(b, x).seconds)
			x.Serve().AwaitReady()
			time.Sleep(20 * time.Second)
			idle := costOnSource(b, db, func() { time.Sleep(loadTime) })
			figure("The same, idle", "the source's time %.4f, %.0f statements a minute", idle.seconds/loadTime.Seconds(), idle.statements/loadTime.Minutes())
		})
	}
}
