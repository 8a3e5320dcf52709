package main

import (
	"fmt"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// createOrders makes a table of about 150 bytes a row. Its cursor is indexed, and unrelated to the order of its key.
func createOrders(db *testbed.Database, name, keyType string, rows int) {
	key := map[string]string{"bigint": "n", "uuid": "md5('key' || n)::uuid"}[keyType]
	db.Exec(fmt.Sprintf(`CREATE TABLE %[1]s (id %[2]s NOT NULL, customer_id int NOT NULL, status text NOT NULL, total numeric(12, 2) NOT NULL,
			paid boolean NOT NULL, reference uuid NOT NULL, note text, details jsonb, updated_at timestamptz NOT NULL DEFAULT now());
		INSERT INTO %[1]s SELECT %[3]s, n * 6151 %% 50000, split_part('new paid shipped returned', ' ', 1 + n::int %% 4), n %% 99991 * 0.01, n %% 3 = 1,
			md5('reference' || n)::uuid, CASE WHEN n %% 5 <> 2 THEN 'note ' || md5('note' || n) END,
			jsonb_build_object('items', 1 + n %% 9, 'gift', n %% 13 = 0), to_timestamp(1735689600 + n * 98317 %% 30000000)
		FROM generate_series(1, %[4]d::bigint) n;
		ALTER TABLE %[1]s ADD PRIMARY KEY (id); CREATE INDEX ON %[1]s (updated_at)`, name, keyType, key, rows), "VACUUM ANALYZE "+name)
}

func ordersDatabase(t testbed.T, keyType string, rows int) *testbed.Database {
	db := testbed.StartPostgres(t).Database(t)
	createOrders(db, "orders", keyType, rows)
	db.Exec("CHECKPOINT")
	return db
}

// threeMillion serves several parts.
var threeMillion = testbed.Shared(func(t testbed.T) *testbed.Database { return ordersDatabase(t, "bigint", 3**million) })

func ordersInMySQL(b *bench, version string, rows int) *testbed.Database {
	db := testbed.StartMySQL(b, version, "--innodb-buffer-pool-size=2G").Database(b)
	db.Exec(`CREATE TABLE orders (id bigint PRIMARY KEY, customer_id int NOT NULL, status varchar(20) NOT NULL, total decimal(12, 2) NOT NULL,
		paid boolean NOT NULL, reference char(36) NOT NULL, note text, details text, updated_at datetime(6) NOT NULL)`,
		`INSERT INTO orders SELECT n, n * 6151 % 50000, elt(1 + n % 4, 'new', 'paid', 'shipped', 'returned'), n % 99991 * 0.01,
			n % 3 = 1, uuid(), if(n % 5 <> 2, concat('note ', md5(n)), NULL), json_object('items', 1 + n % 9, 'gift', n % 13 = 0),
			from_unixtime(1735689600 + n * 98317 % 30000000)
			FROM `+numbersInMySQL(rows),
		"CREATE INDEX orders_updated_at ON orders (updated_at)", "ANALYZE TABLE orders")
	return db
}

// smallTables makes t1, t2 and so on, of 100 rows each.
func smallTables(b *bench, count int) *testbed.Database {
	db := countedDatabase(b)
	for i := 1; i <= count; i++ {
		db.Exec(fmt.Sprintf("CREATE TABLE t%[1]d (id int PRIMARY KEY, v text); INSERT INTO t%[1]d SELECT n, md5(n::text) FROM generate_series(1, 100) n", i))
	}
	db.Exec("VACUUM ANALYZE")
	return db
}

const (
	mirrored = "tables: [orders]"
	followed = "tables: [{table: orders, cursorColumn: updated_at}]"
)

func replicaOf(b *bench, url, settings string) *testbed.Tideline {
	x := testbed.NewTideline(b, "source: "+url+"\n"+settings)
	x.Binary = binary
	return x
}
