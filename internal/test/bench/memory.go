package main

import (
	"fmt"
	"sync"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func memory(b *bench) {
	server := testbed.StartPostgres(b)
	db := server.Database(b)
	db.Exec(`CREATE TABLE files (id int PRIMARY KEY, body bytea); INSERT INTO files SELECT n, 'x' FROM generate_series(1, 200000) n;
		INSERT INTO files SELECT 200000 + n, convert_to(repeat(md5(n::text), 262144), 'UTF8') FROM generate_series(1, 100) n`)
	x := replicaOf(b, db.URL, "")
	figure("Peak memory, 100 rows of 8 MiB after 200,000 tiny ones", "%d MiB", timeSync(b, x).peakMiB)
	require.Equal(b, "[[200100]]", x.Rows("SELECT count(*) FROM files"))

	db = server.Database(b)
	for i := range 50 {
		createOrders(db, fmt.Sprint("orders", i), "bigint", *million/10)
	}
	x = replicaOf(b, db.URL, "")
	c := timeSync(b, x)
	figure("Peak memory, 50 tables of 100,000 rows at once", "%d MiB, in %.1f s", c.peakMiB, c.seconds)

	s := x.Serve()
	const numbers = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 3000) "
	var clients sync.WaitGroup
	for range 8 {
		for _, sql := range []string{
			numbers + "SELECT hex(randomblob(50000)) FROM n", numbers + "SELECT json_group_array(hex(randomblob(50000))) FROM n",
			"SELECT * FROM orders1", "SELECT max(randomblob(3e7), randomblob(3e7), randomblob(3e7), randomblob(3e7))",
		} {
			clients.Go(func() { s.Call("POST /query", testbed.SQL(sql)) })
		}
	}
	clients.Wait()
	s.Sync()
	figure("Peak memory, 32 greedy queries at once", "%.0f MiB", peakMiB(b, s))
}
