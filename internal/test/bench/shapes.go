package main

import (
	"fmt"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// These parts hold an unusual table against a usual one.

func nextPassByKey(b *bench) {
	pass := func(keyType string) func(*bench) cost {
		db := ordersDatabase(b, keyType, 3**million)
		x := replicaOf(b, db.URL, mirrored)
		x.Run("sync")
		return func(b *bench) cost {
			db.Exec("UPDATE orders SET customer_id = customer_id + 1 WHERE id IN (SELECT id FROM orders ORDER BY random() LIMIT 300)")
			defer expectCopied(b, db, x.Path("replica.db"))
			return timeSync(b, x)
		}
	}
	costs := compare(pass("bigint"), pass("uuid"))
	figure("3M rows, the next pass with uuid keys", "%s, %s of that with integers", costs[1], costs[1].ratioTo(costs[0]))
}

func largeRows(b *bench) {
	server := testbed.StartPostgres(b)
	copyOf := func(rows, bytes int) func(*bench) cost {
		db := server.Database(b)
		db.Exec(fmt.Sprintf(`CREATE TABLE t (id int PRIMARY KEY, v text); ALTER TABLE t ALTER v SET STORAGE external;
			INSERT INTO t SELECT n, repeat(md5(n::text), %d) FROM generate_series(1, %d) n`, bytes/32, rows), "CHECKPOINT")
		return func(b *bench) cost {
			x := replicaOf(b, db.URL, "")
			defer func() { require.Equal(b, fmt.Sprintf("[[%d]]", rows), x.Rows("SELECT count(*) FROM t")) }()
			return timeSync(b, x)
		}
	}
	costs := compare(copyOf(312_500, 1920), copyOf(6, 100_000_000))
	figure("Six rows of 100 MB", "%s, %s of the same bytes in rows of 2 kB; %d MiB", costs[1], costs[1].ratioTo(costs[0]), costs[1].peakMiB)
}

func wideTable(b *bench) {
	var columns, values strings.Builder
	for i := range 1500 {
		fmt.Fprint(&columns, ", c", i, " int")
		fmt.Fprint(&values, ", value * 2000 + ", i)
	}
	migrate := func(migration string) func(*bench) cost {
		return func(b *bench) cost {
			db := testbed.SQLite(b)
			db.Exec("CREATE TABLE t (id integer PRIMARY KEY"+columns.String()+")", "INSERT INTO t SELECT value"+values.String()+" FROM json_each('[1, 2, 3, 4, 5]')")
			x := replicaOf(b, db.URL, "")
			x.Run("sync")
			db.Exec(migration)
			return timeSync(b, x)
		}
	}
	costs := compare(migrate("ALTER TABLE t ADD more int"), migrate("ALTER TABLE t DROP c7"))
	figure("DROP COLUMN on 1,500 columns", "%s, %s of ADD COLUMN", costs[1], costs[1].ratioTo(costs[0]))
}
