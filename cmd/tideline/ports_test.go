package main_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	grpcstatus "google.golang.org/grpc/status"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const uiWorkflow = "/api/v1/namespaces/default/workflows/tideline%2Fdefault%2Fitem"

// callUI takes a request such as "GET /healthz", and sends it as a page that was loaded from host would.
func callUI(t *testing.T, s *testbed.Server, host, request, fetchSite string) (status int, reply string) {
	method, path, _ := strings.Cut(request, " ")
	call, err := http.NewRequest(method, s.UI+path, strings.NewReader("{}"))
	require.NoError(t, err)
	call.Host = host
	call.Header.Set("Sec-Fetch-Site", fetchSite)
	response := testbed.Send(t, call)
	return response.Status, response.Body
}

// listeningPorts lists the TCP ports on which a process listens.
func listeningPorts(t *testing.T, process *testbed.Process) (ports []int) {
	proc := fmt.Sprint("/proc/", process.Process.Pid)
	files, _ := filepath.Glob(proc + "/fd/*")
	if len(files) == 0 {
		t.Skip("only Linux lists a process's sockets in /proc")
	}
	for i := range files {
		files[i], _ = os.Readlink(files[i])
	}
	const address, state, inode, listening = 1, 3, 9, "0A"
	for _, list := range []string{"/net/tcp", "/net/tcp6"} {
		sockets, _ := os.ReadFile(proc + list)
		for line := range strings.Lines(string(sockets)) {
			if socket := strings.Fields(line); socket[state] == listening && slices.Contains(files, "socket:["+socket[inode]+"]") {
				_, digits, _ := strings.Cut(socket[address], ":")
				port, err := strconv.ParseInt(digits, 16, 0)
				require.NoError(t, err)
				ports = append(ports, int(port))
			}
		}
	}
	return ports
}

// openGRPCPorts counts the ports at which a client reaches a gRPC server: in plain, with TLS, or with a certificate
// of its own.
func openGRPCPorts(t *testing.T, ports []int) int {
	own, err := tls.LoadX509KeyPair(testbed.Certificate(t))
	require.NoError(t, err)
	transports := []credentials.TransportCredentials{
		insecure.NewCredentials(),
		credentials.NewTLS(&tls.Config{InsecureSkipVerify: true}),
		credentials.NewTLS(&tls.Config{
			InsecureSkipVerify:   true,
			GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
		}),
	}
	open := map[int]bool{}
	for _, port := range ports {
		for _, transport := range transports {
			conn, err := grpc.NewClient(testbed.Address(port), grpc.WithTransportCredentials(transport))
			require.NoError(t, err)
			_, err = grpc_health_v1.NewHealthClient(conn).Check(context.Background(), &grpc_health_v1.HealthCheckRequest{})
			if grpcstatus.Code(err) != codes.Unavailable {
				open[port] = true
			}
			require.NoError(t, conn.Close())
		}
	}
	return len(open)
}

func TestTheWebUIRefusesForeignHostNames(t *testing.T) {
	_, x := shop(t, "")
	s := x.Serve("--ui-url", "https://Temporal.example:8443/")
	s.AwaitReady()
	run := dial(t, s.Temporal).GetWorkflow(t.Context(), id, "").GetRunID()
	pause := "POST " + uiWorkflow + "/signal/pause"
	reads := []string{"GET /", "GET /healthz", "GET /favicon.ico", "GET /api/v1/settings", "GET /api/v1/releases", "GET /api/v1/ui-extensions",
		"GET " + uiWorkflow, "GET " + uiWorkflow + "/run/" + run + "/history.json"}
	for _, request := range append(reads, pause, "OPTIONS /") {
		for _, host := range []string{"page.example:8233", "localhost.page.example", "127.0.0.1.page.example", "sub.temporal.example", "192.0.2.1"} {
			status, reply := callUI(t, s, host, request, "same-origin")
			require.Equal(t, http.StatusForbidden, status, "%s from %s", request, host)
			require.Regexp(t, `no login.*--ui-url`, reply)
		}
	}
	for _, request := range reads {
		for _, host := range []string{"localhost:1", "LOCALHOST", "127.0.0.2:9000", "[::1]:8233", "[::1]", "temporal.example"} {
			status, reply := callUI(t, s, host, request, "same-origin")
			require.Equal(t, http.StatusOK, status, "%s from %s: %s", request, host, reply)
		}
	}
	status, _ := callUI(t, s, "localhost", pause, "cross-site")
	require.Equal(t, http.StatusForbidden, status)
	require.NotContains(t, history(t, dial(t, s.Temporal), ""), `"pause"`)
	callUI(t, s, "localhost", pause, "same-origin")
	s.AwaitPhase("item", "paused")

	ports := listeningPorts(t, s.Process)
	require.Len(t, ports, 5, "the API, the UI, and Temporal's three services")
	require.Equal(t, 3, openGRPCPorts(t, ports))
}

func TestWithBothOffOnlyTheAPIAnswers(t *testing.T) {
	_, x := shop(t, "")
	s := x.Serve("--temporal-listen", "off", "--ui-listen", "off")
	s.AwaitReady()
	require.Empty(t, s.Table("item").WorkflowURL)
	require.Contains(t, s.Output(), "temporal=off ui=off")
	ports := listeningPorts(t, s.Process)
	require.Len(t, ports, 4, "the API, and Temporal's three services")
	require.Zero(t, openGRPCPorts(t, ports))
}

func TestTheWebUIReachesAServerThatIsOff(t *testing.T) {
	_, x := shop(t, "")
	s := x.Serve("--temporal-listen", "off")
	s.AwaitReady()
	status, reply := callUI(t, s, "localhost", "GET "+uiWorkflow, "same-origin")
	require.Equal(t, http.StatusOK, status)
	require.Contains(t, reply, "ReplicateTable")
	require.Zero(t, openGRPCPorts(t, listeningPorts(t, s.Process)))
}

func TestWithTheUIOffLinksFollowTheUIURL(t *testing.T) {
	_, x := shop(t, "")
	s := x.Serve("--ui-listen", "off", "--ui-url", "https://temporal.example")
	s.AwaitReady()
	require.Equal(t, "https://temporal.example/namespaces/default/workflows/tideline%2Fdefault%2Fitem", s.Table("item").WorkflowURL)
}

func TestTheDemoGreetsWithWhatIsOff(t *testing.T) {
	t.Parallel()
	x := testbed.NewTideline(t, "")
	x.Env = append(x.Env, "TIDELINE_LISTEN=127.0.0.1:0", "TIDELINE_TEMPORAL_LISTEN=off", "TIDELINE_UI_LISTEN=off")
	demo := testbed.Start(t, x.Command("demo"), os.Interrupt, func() bool { return true })
	testbed.Wait(t, "the greeting", func() bool { return strings.Contains(demo.Output(), "Ctrl-C") })
	require.Regexp(t, `Temporal web UI +off\n +Temporal server +off\n`, demo.Output())
}

func TestACommandOpensNoTemporalPort(t *testing.T) {
	db, x := shop(t, "")
	x.Run("sync")
	db.Connect().Exec("BEGIN; LOCK item")
	sync := testbed.Start(t, x.Command("sync"), os.Kill, func() bool { return true })
	testbed.Wait(t, "Temporal's three services beside the API", func() bool { return len(listeningPorts(t, sync)) == 4 })
	require.Zero(t, openGRPCPorts(t, listeningPorts(t, sync)))
}
