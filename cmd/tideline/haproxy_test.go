package main_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestHAProxyLeavesOutAReplicaThatIsBehindOrDead(t *testing.T) {
	db, _ := shop(t, "")
	db.Exec("CREATE TABLE one AS SELECT 1 AS n; CREATE TABLE two AS SELECT 2 AS n")
	// Each replica has another table under the name which, so an answer shows who gave it.
	serve := func(table string) *testbed.Server {
		settings := fmt.Sprintf("source: %s\ntables: [{table: %s, destTable: which, interval: 200ms}]", db.URL, table)
		return testbed.NewTideline(t, settings).Serve()
	}
	first := serve("one")
	second := serve("two")
	first.AwaitReady()
	second.AwaitReady()

	port := testbed.FreePort(t)
	haproxy := exec.Command(testbed.Find(t, "haproxy"), "-db", "-f", testbed.Root()+"/deploy/haproxy.cfg")
	haproxy.Env = []string{
		"LISTEN=" + testbed.Address(port), "MAX_LAG=5s",
		"REPLICA_1=" + first.URL[len("http://"):], "REPLICA_2=" + second.URL[len("http://"):],
	}
	testbed.Start(t, haproxy, os.Kill, testbed.Listening(port))
	balanced := testbed.Client{T: t, URL: "http://" + testbed.Address(port), Token: testbed.ClientToken}
	const which = "SELECT n FROM which"
	balanced.AwaitRows(which, "[[1]]")
	balanced.AwaitRows(which, "[[2]]")
	balanced.Refuses("POST /replicate/run", "", http.StatusNotFound, "only reads")

	db.Exec("ALTER TABLE one RENAME TO away")
	testbed.Wait(t, "only the second replica to answer", func() bool {
		return balanced.Rows(which)+balanced.Rows(which)+balanced.Rows(which) == "[[2]][[2]][[2]]"
	})
	require.Equal(t, "[[1]]", first.Rows(which))
	db.Exec("ALTER TABLE away RENAME TO one")
	balanced.AwaitRows(which, "[[1]]")

	// No read fails, even before a health check has noticed.
	second.Stop(os.Kill)
	for range 20 {
		require.Equal(t, "[[1]]", balanced.Rows(which))
	}
}
