package replicate_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func createMany(db *testbed.Database, prefix string, tables, rows int) (names []string) {
	for i := range tables {
		name := fmt.Sprint(prefix, i)
		db.Exec(fmt.Sprintf("CREATE TABLE %s (id int PRIMARY KEY, v text); INSERT INTO %[1]s SELECT g, md5(g::text) FROM generate_series(1, %d) g", name, rows))
		names = append(names, name)
	}
	return names
}

func TestManyTablesShareFewConnections(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	tables := append(createMany(db, "small", 80, 20), createMany(db, "large", 6, 3000)...)
	proxy := testbed.NewProxy(t, db.Port)
	proxy.Delay = 5 * time.Millisecond
	for _, connections := range []int{1, 8} {
		c := harness.Open(t, db.Via(proxy.Port), fmt.Sprintf("{connections: %d, tables: [%s]}", connections, strings.Join(tables, ", ")))
		c.SyncAtOnce(tables)
		c.Expect("SELECT (SELECT count(*) FROM small79), (SELECT count(*) FROM large5)", "[[20,3000]]")
	}
}

// Other tables hold every large page, as they would while they wait for the connection that the round has.
func TestARoundNeedsNoPageThatOtherTablesHold(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createMany(db, "member", 1, 1)
	others := createMany(db, "other", 4, 20000)
	c := harness.Open(t, db.URL, "{connections: 2, pageSize: 5000, tables: [{table: member0, consistent: true}, "+strings.Join(others, ", ")+"]}")
	require.NoError(t, c.Pages("member0", -1))
	// A page stays held until it is written.
	staged := map[string]string{}
	for _, table := range others {
		require.NoError(t, c.Pages(table, 1))
		page, err := c.Pull(ctx, table, "")
		require.NoError(t, err)
		staged[table] = page.Token
	}
	db.Exec("INSERT INTO member0 SELECT g, md5(g::text) FROM generate_series(2, 20000) g")
	c.SyncAtOnce([]string{"member0"})
	c.Expect("SELECT count(*) FROM member0", "[[20000]]")
	for table, token := range staged {
		_, err := c.Engine.Upsert(ctx, table, token)
		require.NoError(t, err, "the round did not wait for the page of %s to expire", table)
	}
}
