package api_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestFreshReadersSeeTheirWritesAndSharePasses(t *testing.T) {
	db, r := servedShop(t, "")
	client := r.As(testbed.ClientToken)
	for id := 4; id < 8; id++ {
		db.Exec(fmt.Sprintf("INSERT INTO item VALUES (%d, 'new')", id))
		require.JSONEq(t, fmt.Sprintf(`[{"id":%d}]`, id), client.Do("POST /query?fresh=true", testbed.SQL("SELECT max(id) AS id FROM item")))
	}

	const readers = 60
	before := len(r.Table("item").Passes)
	db.Exec("DELETE FROM item WHERE id > 1")
	var all sync.WaitGroup
	for range readers {
		all.Go(func() {
			_, reply := client.Call("POST /query/raw?fresh=true", testbed.SQL("SELECT count(*) FROM item"))
			assert.Contains(t, reply, `"rows":[[1]]`)
		})
	}
	all.Wait()
	require.Less(t, len(r.Table("item").Passes)-before, readers/4)
}

func TestFreshIsAnErrorRatherThanStaleRows(t *testing.T) {
	db, r := servedShop(t, "tables: [item]")
	client := r.As(testbed.ClientToken)
	read := testbed.SQL("SELECT * FROM item")
	client.Refuses("POST /query?fresh=perhaps", read, http.StatusBadRequest, "true or false")
	client.Refuses("POST /query?fresh=true&timeout=0s", read, http.StatusServiceUnavailable, "did not catch up")

	r.Do("POST /replicate/tables/item/pause", "")
	client.Refuses("POST /query?fresh=true", read, http.StatusConflict, `"item".*paused`)
	r.Do("POST /replicate/tables/item/resume", "")

	db.Exec("DROP TABLE item")
	client.Refuses("POST /query?fresh=true", read, http.StatusServiceUnavailable, "failing, and its status says why")
	r.Refuses("POST /query?fresh=true", read, http.StatusServiceUnavailable, "failing: .*item")

	r.Do("DELETE /replicate/tables/item", "")
	r.Refuses("POST /query?fresh=true", read, http.StatusNotFound, "not replicated")
}

func TestMaxLagCountsOnlyTablesThatShouldRun(t *testing.T) {
	_, r := servedShop(t, "")
	r.Do("GET /readyz?maxLag=1h", "")
	r.Refuses("GET /readyz?maxLag=soon", "", http.StatusBadRequest, "maxLag")
	testbed.Wait(t, "the table to lag", func() bool { return *r.Table("item").LagSeconds > 0.001 })
	r.Refuses("GET /readyz?maxLag=1ms", "", http.StatusServiceUnavailable, "lags by more than 1ms")
	r.Do("GET /readyz", "")
	r.Do("POST /replicate/tables/item/pause", "")
	r.Do("GET /readyz?maxLag=1ms", "")
}
