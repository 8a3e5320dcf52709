package pull_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestAKeylessTableChangesAllAtOnce(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE event (id int, rev int)", "INSERT INTO event VALUES "+harness.Tuples(1, 30, "%d, 0"))
		c := harness.Open(t, db.URL, "pageSize: 4")
		c.Sync()
		db.Exec("UPDATE event SET rev = 1")
		for range 3 {
			require.NoError(t, c.Pages("event", 2))
			c.Expect("SELECT count(DISTINCT id), count(*), sum(rev) FROM event", "[[30,30,0]]")
			c.Restart(db.URL, "pageSize: 4")
		}
		c.Sync()
		c.Expect("SELECT count(DISTINCT id), count(*), sum(rev) FROM event", "[[30,30,30]]")
	})
}

// The clock stands for any writer that changes a row between each two statements of a pass.
func TestAKeylessRowThatNeverStandsStillIsThereOnce(t *testing.T) {
	t.Parallel()
	for _, size := range []struct{ rows, moving int }{{3, 3}, {1500, 1}, {1500, 30}, {1500, 1500}} {
		t.Run(fmt.Sprintf("%d of %d", size.moving, size.rows), func(t *testing.T) {
			harness.OnEach(t, harness.ServerKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
				db.Exec("CREATE TABLE item (id int)", "INSERT INTO item VALUES "+harness.Tuples(1, size.rows, "%d"),
					fmt.Sprintf("CREATE VIEW aged AS SELECT id, CASE WHEN id <= %d THEN current_timestamp(6) END AS at FROM item", size.moving))
				c := harness.Open(t, db.URL, "{pageSize: 400, tables: [aged]}")
				for range 12 {
					c.Sync()
					c.Expect("SELECT count(*), count(DISTINCT id), count(DISTINCT at) FROM aged", fmt.Sprintf("[[%[1]d,%[1]d,1]]", size.rows))
				}
			})
		})
	}
}

func TestInsertsDuringAKeylessPassDoNotResendTheTable(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE item AS SELECT g AS id, repeat('x', 900) AS body, now() AS due FROM generate_series(1, 9000) g;
		CREATE VIEW arrived AS SELECT * FROM item WHERE due <= now()`)
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "tables: [arrived]")
	whole := proxy.Measure(func() { c.Sync() })
	// The view gains a row each millisecond.
	db.Exec("INSERT INTO item SELECT -g, '', now() + g * interval '1 ms' FROM generate_series(1, 1000) g")
	testbed.Wait(t, "the last row", func() bool {
		require.Less(t, proxy.Measure(func() { c.Sync() }), whole/2)
		return c.Query("SELECT count(*) FROM arrived") == "[[10000]]"
	})
}
