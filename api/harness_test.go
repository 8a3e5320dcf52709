package api_test

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/log"

	"github.com/tideline-sync/tideline/api"
	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/testbed"
	"github.com/tideline-sync/tideline/worker"
)

func TestMain(m *testing.M) { testbed.Main(m) }

var quiet = slog.New(slog.DiscardHandler)

var cluster = testbed.Shared(testbed.StartCluster)

var temporal = testbed.Shared(func(t testbed.T) client.Client {
	c, err := client.Dial(client.Options{HostPort: testbed.Address(cluster(t).Port), Logger: log.NewStructuredLogger(quiet)})
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
})

// replica is a worker and its API in this process, on a Temporal server in another.
type replica struct {
	testbed.Client
	name    string
	handler http.Handler
	port    int
	file    string
	stop    context.CancelFunc
	// reload replaces the settings of serve.
	reload func(settings string)
}

// write changes the replica's file, as its user may.
func (r *replica) write(t *testing.T, sql string) {
	conn, err := sqlite.Open(r.file, sqlite.ReadWrite)
	require.NoError(t, err)
	defer conn.Close()
	require.NoError(t, conn.Exec(sql))
}

// serve runs a replica until the test ends. Its tables poll only when asked, unless settings says otherwise.
func serve(t *testing.T, source, settings string) *replica {
	t.Helper()
	return serveAsIs(t, source, "interval: 1h\n"+settings)
}

func serveAsIs(t *testing.T, source, settings string) *replica {
	t.Helper()
	dir := testbed.Dir(t)
	file := filepath.Join(dir, "tideline.yaml")
	require.NoError(t, os.WriteFile(file, []byte(settings), 0o600))
	r := &replica{name: rand.Text(), file: filepath.Join(dir, "replica.db")}
	w, err := worker.Open(t.Context(), worker.Options{ConfigFile: file, Source: source, DataDir: dir, Replica: r.name, Logger: quiet})
	require.NoError(t, err)
	t.Cleanup(w.Close)
	r.reload = func(settings string) {
		require.NoError(t, os.WriteFile(file, []byte("interval: 1h\n"+settings), 0o600))
		require.NoError(t, w.Reload(t.Context()))
	}
	r.handler, err = api.New(w, api.Options{AdminToken: testbed.AdminToken, ClientToken: testbed.ClientToken})
	require.NoError(t, err)
	server := httptest.NewServer(r.handler)
	t.Cleanup(server.Close)
	r.port = server.Listener.Addr().(*net.TCPAddr).Port

	c, ended := temporal(t), make(chan error)
	ctx, stop := context.WithCancel(context.Background())
	r.stop = stop
	go func() { ended <- w.Run(ctx, c) }()
	t.Cleanup(func() {
		stop()
		require.NoError(t, <-ended)
	})
	r.Client = testbed.Client{T: t, URL: server.URL, Token: testbed.AdminToken}
	return r
}

// shop has the table item, with the ids 1 to 3.
func shop(t *testing.T, open func(testbed.T) *testbed.Database) *testbed.Database {
	t.Parallel()
	db := open(t)
	db.Exec("CREATE TABLE item (id integer PRIMARY KEY, name text)", "INSERT INTO item VALUES (1, 'one'), (2, 'two'), (3, 'three')")
	return db
}

// servedShop is a replica of shop that has caught up.
func servedShop(t *testing.T, settings string) (*testbed.Database, *replica) {
	db := shop(t, testbed.SQLite)
	r := serve(t, db.URL, settings)
	r.Sync()
	return db, r
}
