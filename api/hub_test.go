package api_test

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/testbed"
)

func TestAHubThatCopiesAgainTakesNoRowFromItsReplicas(t *testing.T) {
	db := shop(t, testbed.Postgres)
	db.Exec("INSERT INTO item SELECT g FROM generate_series(4, 1000) g")
	var hub atomic.Pointer[replica]
	address := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { hub.Load().handler.ServeHTTP(w, r) }))
	t.Cleanup(address.Close)
	hub.Store(serve(t, db.URL, ""))
	hub.Load().Sync()
	below := serve(t, "starbase+"+address.URL+"?token="+testbed.ClientToken, "")
	below.Sync()
	awaitHeldBack := func(reason string) {
		t.Helper()
		testbed.Wait(t, reason, func() bool {
			cause := below.Table("item").LastError
			below.Do("POST /replicate/run?giveUp=1ms", "")
			return cause != nil && regexp.MustCompile(reason).MatchString(*cause)
		})
		require.Equal(t, "[[1000]]", below.Rows("SELECT count(*) FROM item"))
	}

	// A new hub takes the address: first with its source away, then with the table locked, then half way.
	link := testbed.NewProxy(t, db.Port)
	link.Delay = 20 * time.Millisecond
	restore := link.FailAfter(1)
	owner := db.Connect()
	owner.Exec("BEGIN; LOCK item")
	hub.Store(serve(t, db.Via(link.Port), "pageSize: 2"))
	awaitHeldBack("whole first copy")
	restore()
	testbed.Wait(t, "the hub to list the table", func() bool {
		status, _ := hub.Load().Call("GET /replicate/tables/item", "")
		return status == http.StatusOK
	})
	awaitHeldBack("whole first copy")
	owner.Exec("COMMIT")
	hub.Load().AwaitRows("SELECT count(*) > 0 FROM item", "[[1]]")
	hub.Load().Do("POST /replicate/tables/item/pause", "")
	awaitHeldBack("503.*whole first copy")

	db.Exec("DELETE FROM item WHERE id > 20")
	hub.Load().Do("POST /replicate/tables/item/resume", "")
	below.AwaitRows("SELECT count(*) < 1000 FROM item", "[[1]]")
}

func TestATableThatAHubLacksHoldsUpOnlyThoseWhoWantIt(t *testing.T) {
	db := shop(t, testbed.Postgres)
	db.Exec("CREATE TABLE other (id int PRIMARY KEY)")
	db.Connect().Exec("BEGIN; LOCK other")
	hub := serve(t, db.URL, "")
	hub.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	address := "starbase+" + hub.URL + "?token=" + testbed.ClientToken
	require.Len(t, serve(t, address, "exclude: [other]").Sync(), 1)
	require.Contains(t, serve(t, address, "").Do("POST /replicate/run?giveUp=1s", ""), "whole first copy")
}

func TestTheLagIncludesTheHubs(t *testing.T) {
	_, hub := servedShop(t, "")
	below := serve(t, "starbase+"+hub.URL+"?token="+testbed.ClientToken, "")
	testbed.Wait(t, "the hub to fall behind", func() bool { return *hub.Table("item").LagSeconds > 2 })
	below.Sync()
	require.Greater(t, *below.Table("item").LagSeconds, 2.0)
	below.Refuses("GET /readyz?maxLag=2s", "", http.StatusServiceUnavailable, "lags")

	began := time.Now()
	hub.Sync()
	below.Sync()
	require.Less(t, *below.Table("item").LagSeconds, time.Since(began).Seconds()+1)
}
