package main_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestTheManualsCacheStaysInStep(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE users (id integer PRIMARY KEY, name text)", "INSERT INTO users VALUES (1, 'a'), (2, 'b')")
	x := testbed.NewTideline(t, "source: "+db.URL)
	s := x.Serve()
	s.AwaitReady()
	door := testbed.NewProxy(t, s.Port)

	const show = `setInterval(() => console.log([...users.values()].map((u) => Object.values(u).join("")).sort().join(" ")), 20);`
	node := exec.Command("node", "--experimental-websocket", "--input-type=module", "-e", recipe(t, "A cache")[0]+show)
	node.Env = append(os.Environ(), "TIDELINE="+testbed.Address(door.Port), "TOKEN="+testbed.ClientToken)
	cache := testbed.Start(t, node, os.Kill, func() bool { return true })
	await := func(rows string) {
		t.Helper()
		testbed.Wait(t, "the cache to hold "+rows, func() bool { return strings.HasSuffix("\n"+cache.Output(), "\n"+rows+"\n") })
	}
	await("1a 2b")
	db.Exec("UPDATE users SET name = 'c' WHERE id = 1", "DELETE FROM users WHERE id = 2")
	await("1c")

	door.Target.Store(0)
	door.Cut()
	db.Exec("INSERT INTO users VALUES (3, 'd')")
	s.Sync()
	door.Target.Store(int64(s.Port))
	await("1c 3d")

	db.Exec("ALTER TABLE users ADD age DEFAULT 5")
	await("1c5 3d5")

	require.Zero(t, s.Stop(syscall.SIGTERM))
	db.Exec("DELETE FROM users WHERE id = 1")
	x.Run("sync")
	door.Target.Store(int64(x.Serve().Port))
	await("3d5")
}

func TestACommandWithNoServerSendsItsOnSyncToo(t *testing.T) {
	t.Parallel()
	bodies := make(chan string, 10)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		bodies <- string(body)
	}))
	defer receiver.Close()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE t (id integer PRIMARY KEY)", "INSERT INTO t VALUES (1)")
	x := testbed.NewTideline(t, "source: "+db.URL+"\nhooks: {onSync: '"+receiver.URL+"'}")
	x.Run("sync")
	x.Run("remove", "t", "--drop")
	require.Len(t, bodies, 2)
	require.Contains(t, <-bodies, `"upserted":1`)
	require.Contains(t, <-bodies, `"dropped":true`)
}
