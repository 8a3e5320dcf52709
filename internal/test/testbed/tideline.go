package testbed

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/replica"
)

// Binary returns the path of the built command.
var Binary = Shared(func(t T) string { return Build(t, "./cmd/tideline") })

// Tideline runs the built command in a working directory of its own.
type Tideline struct {
	Dir string
	Env []string
	// Binary, if set, is run in place of a build of this checkout.
	Binary string

	t T
}

// NewTideline writes tideline.yaml, unless settings is empty.
func NewTideline(t T, settings string) *Tideline {
	x := &Tideline{t: t, Dir: Dir(t), Env: []string{"ADMIN_AUTHORIZATION_TOKEN=" + AdminToken, "CLIENT_AUTHORIZATION_TOKEN=" + ClientToken}}
	if settings != "" {
		x.Configure(settings)
	}
	return x
}

// Configure replaces tideline.yaml.
func (x *Tideline) Configure(settings string) {
	require.NoError(x.t, os.WriteFile(filepath.Join(x.Dir, "tideline.yaml"), []byte(settings), 0o600))
}

// Path names a file in the default data directory.
func (x *Tideline) Path(name string) string { return filepath.Join(x.Dir, datadir.Default, name) }

// Rows reads the replica's file directly. A failure comes back as its text.
func (x *Tideline) Rows(sql string) string {
	rows, err := QueryJSON(x.Path(replica.FileName), sql)
	if err != nil {
		return err.Error()
	}
	return rows
}

// Command prepares a call that none of the caller's own settings reach.
func (x *Tideline) Command(args ...string) *exec.Cmd {
	binary := x.Binary
	if binary == "" {
		binary = Binary(x.t)
	}
	command := exec.Command(binary, args...)
	inherited := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return slices.ContainsFunc([]string{"TIDELINE_", "TEMPORAL_", "PG", "ADMIN_AUTH", "CLIENT_AUTH"}, func(prefix string) bool {
			return strings.HasPrefix(variable, prefix)
		})
	})
	command.Dir = x.Dir
	command.Env = append(inherited, x.Env...)
	return command
}

// Exits demands an exit status, and output with no secret and no stack trace. It returns the output.
func (x *Tideline) Exits(status int, args ...string) string {
	x.t.Helper()
	command := x.Command(args...)
	output, err := command.CombinedOutput()
	if exit := new(exec.ExitError); !errors.As(err, &exit) {
		require.NoError(x.t, err)
	}
	require.Equal(x.t, status, command.ProcessState.ExitCode(), "tideline %q:\n%s", args, output)
	require.NotRegexp(x.t, Password+`|goroutine \d`, string(output))
	return string(output)
}

// Run runs a command that must succeed.
func (x *Tideline) Run(args ...string) string {
	x.t.Helper()
	return x.Exits(0, args...)
}

// Server is a running serve or demo.
type Server struct {
	*Process
	Client
	// Port is the API's.
	Port int
	// Temporal is the embedded server's address, and UI the URL of its web UI.
	Temporal, UI string
	// File runs SQL on the replica's file.
	File func(sql string) string
}

// Serve starts tideline serve on free ports, and waits until its API answers.
func (x *Tideline) Serve(args ...string) *Server {
	x.t.Helper()
	return x.Listen(x.Command(append([]string{"serve"}, args...)...))
}

// Listen is Serve for any command that takes serve's variables.
func (x *Tideline) Listen(command *exec.Cmd) *Server {
	x.t.Helper()
	port := FreePort(x.t)
	api := Address(port)
	ui := Address(FreePort(x.t))
	s := &Server{Client: Client{x.t, "http://" + api, AdminToken}, Port: port, Temporal: Address(FreePort(x.t)), UI: "http://" + ui, File: x.Rows}
	command.Env = append(command.Env, "TIDELINE_LISTEN="+api, "TIDELINE_TEMPORAL_LISTEN="+s.Temporal, "TIDELINE_UI_LISTEN="+ui)
	s.Process = Start(x.t, command, os.Kill, func() bool {
		status, _ := s.Call("GET /healthz", "")
		return status != 0
	})
	return s
}
