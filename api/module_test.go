package api_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestTheExampleRunsInAnotherModule(t *testing.T) {
	db, dir := shop(t, testbed.SQLite), testbed.Dir(t)
	example, err := os.ReadFile("example_test.go")
	require.NoError(t, err)
	program := strings.NewReplacer("package api_test", "package main", "func Example", "func main").Replace(string(example))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(program), 0o600))
	for _, args := range [][]string{{"mod", "init", "example.com/storefront"}, {"work", "init", ".", testbed.Root()}, {"build", "-o", "storefront"}} {
		command := exec.Command("go", args...)
		command.Dir, command.Env = dir, append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=")
		testbed.Run(t, command)
	}

	port := testbed.FreePort(t)
	command := exec.Command(filepath.Join(dir, "storefront"))
	command.Dir, command.Env = dir, []string{
		"TEMPORAL_ADDRESS=" + testbed.Address(cluster(t).Port), "DATABASE_URL=" + db.URL, "LISTEN=" + testbed.Address(port),
		"ADMIN_AUTHORIZATION_TOKEN=" + testbed.AdminToken,
	}
	process := testbed.Start(t, command, os.Kill, testbed.Listening(port))
	c := testbed.Client{T: t, URL: "http://" + testbed.Address(port) + "/replica", Token: testbed.AdminToken}
	c.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	require.Equal(t, "tideline/storefront/item", c.Table("item").WorkflowID)
	require.Zero(t, process.Stop(os.Interrupt))
}
