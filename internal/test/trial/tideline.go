package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// tideline is the binary with one data directory, through all its restarts.
type tideline struct {
	*testbed.Tideline
	w *world
	// prefix is the path of the replication routes.
	prefix string
	// server is nil while none runs.
	server atomic.Pointer[testbed.Server]
	// door has the same port whichever server runs.
	door *testbed.Proxy
	// log is the output of the servers that have ended.
	log strings.Builder
	// readingLags is held while lags is read and replaced.
	readingLags sync.Mutex
	lags        lagReading
}

func (w *world) newTideline(config, prefix string) *tideline {
	x := &tideline{Tideline: testbed.NewTideline(w, config), w: w, prefix: prefix, door: testbed.NewProxy(w, 0)}
	x.Binary = w.binary
	return x
}

func (x *tideline) replicaPath() string { return x.Path("replica.db") }

func (x *tideline) start() {
	server := x.Serve()
	x.door.Target.Store(int64(server.Port))
	x.server.Store(server)
	go func() {
		<-server.Exited
		if x.server.Load() == server {
			x.w.found(nil, "serve has ended by itself:\n%s", lastLines(server.Output(), 20))
		}
	}()
}

func (x *tideline) stop(signal os.Signal) {
	server := x.server.Swap(nil)
	if server == nil {
		return
	}
	overdue := time.AfterFunc(20*time.Second, func() { _ = server.Process.Process.Kill() })
	status := server.Stop(signal)
	overdue.Stop()
	x.log.WriteString(server.Output())
	if signal != os.Kill && status != 0 {
		x.w.found(nil, "serve has not ended with status 0 on %v:\n%s", signal, lastLines(server.Output(), 20))
	}
}

// output is all that its servers have printed.
func (x *tideline) output() string {
	if server := x.server.Load(); server != nil {
		return x.log.String() + server.Output()
	}
	return x.log.String()
}

// call takes a request such as "GET /healthz", in which ~ stands for the prefix. The status is 0 if nothing answers.
func (x *tideline) call(request, body string) (status int, reply []byte) {
	server := x.server.Load()
	if server == nil {
		return 0, nil
	}
	ctx, cancel := context.WithTimeout(x.w.ctx, 45*time.Second)
	defer cancel()
	method, path, _ := strings.Cut(strings.Replace(request, "~", x.prefix, 1), " ")
	call, _ := http.NewRequestWithContext(ctx, method, server.URL+path, strings.NewReader(body))
	call.Header.Set("Authorization", "Bearer "+testbed.AdminToken)
	response, err := http.DefaultClient.Do(call)
	if err != nil {
		return 0, nil
	}
	defer response.Body.Close()
	if reply, err = io.ReadAll(response.Body); err != nil {
		return 0, nil
	}
	x.w.judgeSecrets("the reply to "+request, reply)
	return response.StatusCode, reply
}

func (x *tideline) succeeds(request string) bool {
	status, _ := x.call(request, "")
	return status/100 == 2
}

// result decodes the result of a call, and reports whether there is one.
func (x *tideline) result(request, body string, into any) bool {
	status, reply := x.call(request, body)
	decoder := json.NewDecoder(bytes.NewReader(reply))
	decoder.UseNumber()
	return status == http.StatusOK && decoder.Decode(&struct{ Result any }{into}) == nil
}

type tableStatus struct {
	Name        string   `json:"table_name"`
	Mode        string   `json:"mode"`
	Phase       string   `json:"phase"`
	Way         string   `json:"way"`
	Ready       bool     `json:"ready"`
	Rows        int      `json:"rows"`
	Lag         *float64 `json:"lag_seconds"`
	Error       *string  `json:"last_error"`
	AloneReason string   `json:"alone_reason"`
	// NextRun is in Unix milliseconds.
	NextRun    int64  `json:"next_run_ts"`
	NextReason string `json:"next_run_reason"`
	// Progress is that of a copy.
	Progress struct{ Rows int }
}

// status is nil if the server does not answer.
func (x *tideline) status() map[string]tableStatus {
	var reply struct{ State []tableStatus }
	if !x.result("GET ~/status", "", &reply) {
		return nil
	}
	tables := map[string]tableStatus{}
	for _, s := range reply.State {
		tables[s.Name] = s
	}
	return tables
}

// commandLimit ends the wait for a command that asks a server, which a paused or failing table can hold up.
const commandLimit = 20 * time.Second

func (x *tideline) command(args ...string) (succeeded bool) {
	ctx, cancel := context.WithTimeout(x.w.ctx, commandLimit)
	defer cancel()
	status, _ := x.commandUntil(ctx, args...)
	return status == 0
}

// commandUntil runs the binary to its end, and returns its standard output. The status is -1 if it had to be killed.
func (x *tideline) commandUntil(ctx context.Context, args ...string) (status int, output []byte) {
	command := x.Command(args...)
	var stdout, stderr bytes.Buffer
	command.Stdout = &stdout
	command.Stderr = &stderr
	if err := command.Start(); err != nil {
		x.w.found(nil, "tideline %s does not start: %v", args[0], err)
		return -1, nil
	}
	defer context.AfterFunc(ctx, func() { _ = command.Process.Kill() })()
	_ = command.Wait()
	x.w.judgeSecrets("the output of "+args[0], append(stderr.Bytes(), stdout.Bytes()...))
	if strings.Contains(stderr.String(), "\ngoroutine ") {
		x.w.found(nil, "tideline %s has crashed:\n%s", args[0], lastLines(stderr.String(), 20))
	}
	return command.ProcessState.ExitCode(), stdout.Bytes()
}

func lastLines(text string, count int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(len(lines)-count, 0):], "\n")
}
