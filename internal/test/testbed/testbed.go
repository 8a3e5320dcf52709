// Package testbed starts throwaway servers on loopback, for tests and the benchmark. A missing server is a failure,
// but see Installed.
package testbed

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Password is that of every source's reader. It must never show in output.
const Password = "hush-hush-7f3a"

// patience bounds every wait. It is no measure of speed.
const patience = 90 * time.Second

// T is the part of testing.TB that servers need.
type T interface {
	require.TestingT
	Helper()
	Cleanup(func())
}

// shared owns the servers that outlive one test.
var shared struct {
	sync.Mutex
	cleanups []func()
}

type wholeRun struct{ T }

func (wholeRun) Cleanup(cleanup func()) {
	shared.Lock()
	defer shared.Unlock()
	shared.cleanups = append(shared.cleanups, cleanup)
}

// Main runs a package's tests, then stops the servers that they shared.
func Main(m *testing.M) {
	code := m.Run()
	StopShared()
	os.Exit(code)
}

// StopShared stops what Shared has started.
func StopShared() {
	for _, cleanup := range slices.Backward(shared.cleanups) {
		cleanup()
	}
}

// Shared returns a function that makes a value at its first call, for all tests of the package.
func Shared[V any](start func(T) V) func(T) V {
	var (
		once    sync.Once
		value   V
		started bool
	)
	return func(t T) V {
		t.Helper()
		once.Do(func() {
			value = start(wholeRun{t})
			started = true
		})
		require.True(t, started, "a shared server failed to start in another test")
		return value
	}
}

// Wait polls until the condition holds.
func Wait(t T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(15 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting for %s", what)
	}
}

// FreePort returns a port that the kernel will not hand out again for a minute, as it is left in TIME_WAIT.
func FreePort(t T) int {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	client, err := net.Dial("tcp", listener.Addr().String())
	require.NoError(t, err)
	defer client.Close()
	server, err := listener.Accept()
	require.NoError(t, err)
	require.NoError(t, server.Close())
	return listener.Addr().(*net.TCPAddr).Port
}

// Address is a port on loopback.
func Address(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// Root is the repository's root.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// Dir makes a directory that a server's own user can reach, unlike testing's.
func Dir(t T) string {
	dir, err := os.MkdirTemp("", "tideline-test-")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	require.NoError(t, os.Chmod(dir, 0o777))
	return dir
}

// Build compiles a command of this module, and returns its path.
func Build(t T, pkg string) string {
	binary := filepath.Join(Dir(t), filepath.Base(pkg))
	build := exec.Command("go", "build", "-ldflags=-s -w", "-o", binary, pkg)
	build.Dir = Root()
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	Run(t, build)
	return binary
}

// Run runs a command to its end, and returns what it printed.
func Run(t T, command *exec.Cmd) string {
	t.Helper()
	output, err := command.CombinedOutput()
	require.NoError(t, err, "%s: %s", command.Path, output)
	return string(output)
}

// Find returns the path of a program, looking in the given patterns too.
func Find(t T, name string, dirs ...string) string {
	t.Helper()
	for _, dir := range append(dirs, "/usr/sbin") {
		if found, _ := filepath.Glob(filepath.Join(dir, name)); len(found) > 0 {
			return found[len(found)-1]
		}
	}
	path, err := exec.LookPath(name)
	require.NoError(t, err, "%s is missing; scripts/test installs it", name)
	return path
}

// Installed returns the directory of a server that scripts/install-tools takes from conda-forge. If the server is
// missing, the test fails, or is skipped where scripts/test has found no micromamba.
func Installed(t T, name string) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(filepath.Join(Root(), ".servers", name))
	if test, isTest := t.(testing.TB); isTest && err != nil && os.Getenv("TIDELINE_TEST_SKIP_MISSING") != "" {
		test.Skipf("%s is not installed", name)
	}
	require.NoError(t, err, "%s is missing; scripts/test installs it", name)
	return dir
}

// sharedVersion is Shared for a server from conda-forge. Each test that asks for a missing one is skipped or fails.
func sharedVersion[V, O any](name string, start func(T, string, ...O) V, options ...O) func(T) V {
	server := Shared(func(t T) V { return start(t, name, options...) })
	return func(t T) V {
		Installed(t, name)
		return server(t)
	}
}

// unprivileged makes a command run as nobody if this process is root, which PostgreSQL and PgBouncer refuse to be.
func unprivileged(t T, command *exec.Cmd) *exec.Cmd {
	command.Dir = os.TempDir()
	if os.Geteuid() == 0 {
		nobody, err := user.Lookup("nobody")
		require.NoError(t, err)
		uid, _ := strconv.Atoi(nobody.Uid)
		gid, _ := strconv.Atoi(nobody.Gid)
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
	}
	return command
}

// Process is a server that a test has started.
type Process struct {
	*exec.Cmd
	// Exited is closed once the process has ended.
	Exited chan struct{}
	log    string
}

// Start starts a server and waits until ready holds. It is ended with the given signal when the test is over.
func Start(t T, command *exec.Cmd, stop os.Signal, ready func() bool) *Process {
	t.Helper()
	p := &Process{Cmd: command, Exited: make(chan struct{}), log: filepath.Join(Dir(t), "log")}
	log, err := os.Create(p.log)
	require.NoError(t, err)
	defer log.Close()
	command.Stdout = log
	command.Stderr = log
	require.NoError(t, command.Start())
	go func() {
		_ = command.Wait()
		close(p.Exited)
	}()
	t.Cleanup(func() { p.Stop(stop) })
	Wait(t, command.Path+" to start", func() bool {
		select {
		case <-p.Exited:
			require.True(t, ready(), "%s ended early:\n%s", command.Path, p.Output())
		default:
		}
		return ready()
	})
	return p
}

// Stop sends a signal, and returns the exit status.
func (p *Process) Stop(signal os.Signal) int {
	_ = p.Process.Signal(signal)
	<-p.Exited
	return p.ProcessState.ExitCode()
}

// Output is what the process has printed so far.
func (p *Process) Output() string {
	output, _ := os.ReadFile(p.log)
	return string(output)
}

// coldCopy copies a server's data directory under a restart, and returns the copy.
func coldCopy(t T, server interface {
	Stop()
	Start()
}, data string) string {
	backup := filepath.Join(Dir(t), "data")
	server.Stop()
	Run(t, exec.Command("cp", "-a", data, backup))
	server.Start()
	return backup
}

// Listening returns a condition: something accepts connections on the port.
func Listening(port int) func() bool {
	return func() bool {
		conn, err := net.Dial("tcp", Address(port))
		return err == nil && conn.Close() == nil
	}
}

var names atomic.Int64

func newName() string { return fmt.Sprintf("db%d", names.Add(1)) }

// Database is an empty database, with a login that may only read it.
type Database struct {
	// URL is the reader's, as a Tideline source.
	URL  string
	Name string
	// Port is 0 for a file.
	Port int
	// Session is the owner's connection.
	Session
	// Connect opens another, where the database has sessions.
	Connect func() Session
}

// Session runs SQL as a database's owner.
type Session struct {
	t T
	// Try runs one or more statements, and returns the last one's rows as text.
	Try func(sql string) ([][]string, error)
}

// Exec is Try for SQL that must succeed. It takes one statement in each argument where the database needs that.
func (s Session) Exec(statements ...string) (rows [][]string) {
	s.t.Helper()
	for _, sql := range statements {
		var err error
		rows, err = s.Try(sql)
		require.NoError(s.t, err, sql[:min(len(sql), 300)])
	}
	return rows
}

// Via returns the URL with another port, such as a proxy's.
func (d *Database) Via(port int) string {
	return strings.Replace(d.URL, Address(d.Port), Address(port), 1)
}
