package main_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestHangupReloadsTheConfig(t *testing.T) {
	db, x := shop(t, "tables: [item]")
	db.Exec("CREATE TABLE brief (id int PRIMARY KEY); INSERT INTO brief VALUES (1)")
	var hooked atomic.Bool
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { hooked.Store(true) }))
	defer receiver.Close()
	s := x.Serve()
	s.AwaitReady()
	reload := func(settings string) {
		x.Configure(fmt.Sprintf("source: %s\n%s", db.URL, settings))
		require.NoError(t, s.Cmd.Process.Signal(syscall.SIGHUP))
	}
	awaitWarning := func(text string) {
		testbed.Wait(t, text, func() bool { return strings.Contains(s.Do("GET /replicate/status", ""), text) })
	}

	reload("tabels: []")
	awaitWarning("was not reloaded")
	require.Contains(t, x.Run("sync"), "1 of 1 table up to date")

	reload("interval: 100ms\nexcludeColumns: name\npathPrefix: /other\nhooks: {onSync: '" + receiver.URL + "'}")
	awaitWarning("pathPrefix stays /replicate")
	testbed.Wait(t, "the new config", func() bool { return x.Rows("SELECT * FROM item JOIN brief USING (id)") == "[[1]]" })
	db.Exec("INSERT INTO item VALUES (4, 'four')")
	s.AwaitRows("SELECT count(*) FROM item", "[[4]]")
	testbed.Wait(t, "the new hook", hooked.Load)

	db.Exec("DROP TABLE brief")
	awaitWarning("no longer shows")
	s.AwaitReady()
	require.Regexp(t, `(?s)warning: .*brief.*The replica is tideline-data/replica.db`, x.Run("sync"))
}
