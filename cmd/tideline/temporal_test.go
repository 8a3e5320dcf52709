package main_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"
	sdklog "go.temporal.io/sdk/log"

	"github.com/tideline-sync/tideline/internal/test/testbed"
	"github.com/tideline-sync/tideline/starter"
)

const (
	followed = "tables: [{table: item, cursorColumn: id}]"
	id       = "tideline/default/item"
)

func dial(t *testing.T, address string) client.Client {
	c, err := client.Dial(client.Options{HostPort: address, Logger: sdklog.NewStructuredLogger(slog.New(slog.DiscardHandler))})
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

// history is a run of item's workflow, as text. No run means the current one.
func history(t *testing.T, c client.Client, run string) string {
	var text strings.Builder
	for events := c.GetWorkflowHistory(t.Context(), id, run, false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		event, err := events.Next()
		require.NoError(t, err)
		text.WriteString(event.String())
	}
	return text.String()
}

// Only signals drive this table, so a run always ends with some in flight, and a lost one leaves a row behind.
func TestSignalsSurviveContinueAsNewAndHistoryHoldsNoRows(t *testing.T) {
	db, x := shop(t, followed)
	s := x.Serve()
	s.AwaitReady()
	c, ctx, runs := dial(t, s.Temporal), t.Context(), map[string]bool{}
	last := 3
	for len(runs) < 3 {
		last++
		db.Exec(fmt.Sprintf("INSERT INTO item VALUES (%d, 'private words')", last))
		for _, signal := range [][]string{{"sync"}, {"pause", "resume"}, {"sync", "sync", "sync"}}[last%3] {
			require.NoError(t, c.SignalWorkflow(ctx, id, "", signal, nil))
		}
		s.AwaitRows("SELECT max(id) FROM item", fmt.Sprintf("[[%d]]", last))
		runs[c.GetWorkflow(ctx, id, "").GetRunID()] = true
	}
	testbed.Wait(t, "the status query to show the cursor", func() bool {
		state, err := starter.New(c, "default").Status(ctx, "item")
		return err == nil && state.Phase == "idle" && *state.Cursor == fmt.Sprint(last)
	})

	var all string
	for run := range runs {
		all += history(t, c, run)
	}
	require.Regexp(t, `PullPage.*UpsertPage.*checkpoint`, all)
	require.NotRegexp(t, testbed.Password+"|private words", all)

	require.NoError(t, c.SignalWorkflow(ctx, id, "", "remove", nil))
	require.NoError(t, c.GetWorkflow(ctx, id, "").Get(ctx, nil))
	require.Contains(t, s.Do("GET /replicate/status", ""), `"tables":[]`)
}

// The table's interval is an hour, so only the planner's answer to the first pass can bring the second.
func TestAPassThatCouldMissAChangeIsFollowedByAWholeOne(t *testing.T) {
	for _, event := range []string{"a sync signal", "a kill"} {
		t.Run(event, func(t *testing.T) {
			db, x := shop(t, "")
			db.Exec("INSERT INTO item SELECT generate_series(4, 400)")
			link := testbed.NewProxy(t, db.Port)
			link.Delay = 50 * time.Millisecond
			x.Configure(fmt.Sprintf("{source: %q, pageSize: 10, tables: [{table: item, interval: 1h}]}", db.Via(link.Port)))
			s := x.Serve()
			testbed.Wait(t, "the first pages", func() bool {
				progress := s.Table("item").Progress
				return progress != nil && progress.Rows >= 50
			})
			db.Exec("UPDATE item SET name = 'changed' WHERE id = 1")
			if event == "a kill" {
				require.False(t, s.Table("item").Ready)
				s.Stop(os.Kill)
				s = x.Serve()
			} else {
				require.NoError(t, s.Order("item", "sync"))
				require.False(t, s.Table("item").Ready)
			}
			s.AwaitRows("SELECT name FROM item WHERE id = 1", `[["changed"]]`)
		})
	}
}

func TestReplicasShareAClusterThroughKillsAndRestarts(t *testing.T) {
	t.Parallel()
	b, cluster := newBusyShop(t, testbed.Postgres(t)), testbed.StartCluster(t)
	east := []string{"--temporal", testbed.Address(cluster.Port), "--replica", "east"}
	west := []string{"--temporal", testbed.Address(cluster.Port), "--replica", "west", "--data", "west"}
	first, second := b.Serve(east...), b.Serve(west...)
	first.AwaitReady()
	second.AwaitReady()
	require.NoFileExists(t, b.Path("temporal.db"))

	second.Stop(os.Kill)
	b.awaitProgress(first)
	second = b.Serve(west...)
	b.awaitProgress(second)

	cluster.Kill()
	b.awaitCommits(20)
	require.Equal(t, "[[1]]", first.Rows("SELECT count(*) > 2000 FROM item"))
	cluster.Start()
	b.awaitProgress(second)
	b.expectNothingLost(first)
	second.Sync()
	require.Equal(t, first.Rows("SELECT * FROM item ORDER BY id"), second.Rows("SELECT * FROM item ORDER BY id"))
}

func TestASecondWorkerUnderOneNameIsStopped(t *testing.T) {
	db, x := shop(t, followed)
	x.Env = append(x.Env, "TIDELINE_TEMPORAL="+testbed.Address(testbed.StartCluster(t).Port))
	s := x.Serve()
	s.AwaitReady()
	require.Regexp(t, `already runs the replica "default".*--replica`, x.Exits(2, "serve", "--data", "rival", "--listen", "127.0.0.1:0"))
	require.Regexp(t, `already runs the replica "default"`, x.Exits(2, "sync", "--data", "rival"))
	db.Exec("INSERT INTO item VALUES (4, 'four')")
	s.Sync()
	require.Equal(t, "[[4]]", x.Rows("SELECT count(*) FROM item"))

	// Once the name is free, the other file takes it, and gets every row although the workflow's cursor is past them.
	require.Zero(t, s.Stop(syscall.SIGTERM))
	require.Contains(t, x.Run("sync", "--data", "rival"), "item: 4 rows")
}

func TestAClusterBehindTLSWithAClientCertificateAndAKey(t *testing.T) {
	_, x := shop(t, "")
	certificate, key := testbed.Certificate(t)
	pair, err := tls.LoadX509KeyPair(certificate, key)
	require.NoError(t, err)
	authority := x509.NewCertPool()
	authority.AddCert(pair.Leaf)

	var plainHTTP2 http.Protocols
	plainHTTP2.SetUnencryptedHTTP2(true)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: testbed.Address(testbed.StartCluster(t).Port)})
	proxy.Transport, proxy.ErrorLog = &http.Transport{Protocols: &plainHTTP2}, log.New(io.Discard, "", 0)
	front := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+testbed.Password {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	front.EnableHTTP2, front.Config.ErrorLog = true, proxy.ErrorLog
	front.TLS = &tls.Config{Certificates: []tls.Certificate{pair}, ClientCAs: authority, ClientAuth: tls.RequireAndVerifyClientCert}
	front.StartTLS()
	defer front.Close()

	x.Env = append(x.Env, "TIDELINE_TEMPORAL="+front.Listener.Addr().String(), "TEMPORAL_TLS_SERVER_CA_CERT_PATH="+certificate,
		"TEMPORAL_TLS_CLIENT_CERT_PATH="+certificate, "TEMPORAL_TLS_CLIENT_KEY_PATH="+key, "TEMPORAL_API_KEY=wrong-"+testbed.Password)
	require.Contains(t, x.Exits(1, "sync"), "TEMPORAL_API_KEY")
	x.Env = append(x.Env, "TEMPORAL_API_KEY="+testbed.Password)
	require.Contains(t, x.Exits(1, "sync", "--namespace", "nowhere"), "nowhere")
	require.Contains(t, x.Run("sync"), "item: 3 rows")
}
