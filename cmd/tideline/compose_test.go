package main_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

type composeService struct {
	Image       string
	Environment map[string]string
	Ports       []string
	Volumes     []string
	Restart     string
	Healthcheck struct{ Test []string }
}

// mounted returns the repository's file that a service sees below the given path.
func (s composeService) mounted(t *testing.T, path string) string {
	for _, volume := range s.Volumes {
		if outside, inside, _ := strings.Cut(volume, ":"); strings.HasPrefix(inside, path) {
			return filepath.Join(testbed.Root(), outside)
		}
	}
	t.Fatalf("nothing is mounted at %s", path)
	return ""
}

// No container runs here: local processes take the services' places, with their files and variables.
func TestTheComposeFileIsValidAndItsConfigReplicates(t *testing.T) {
	t.Parallel()
	path := filepath.Join(testbed.Root(), "docker-compose.yml")
	testbed.Run(t, exec.Command(testbed.Find(t, "docker-compose"), "-f", path, "config", "-q"))
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	var file struct{ Services map[string]composeService }
	require.NoError(t, yaml.Unmarshal(text, &file))
	for name, service := range file.Services {
		require.Regexp(t, `^$|:\d+\.\d+`, service.Image, name)
		require.Equal(t, service.Restart != "", service.Healthcheck.Test != nil, "%s has a health check unless it ends by itself", name)
		for _, port := range service.Ports {
			require.Regexp(t, `^127\.0\.0\.1:`, port, name)
		}
	}

	source, tideline := file.Services["source"], file.Services["tideline"]
	server, database := testbed.StartPostgres(t), source.Environment["POSTGRES_DB"]
	setUp, err := os.ReadFile(source.mounted(t, "/docker-entrypoint-initdb.d/"))
	require.NoError(t, err)
	server.Connect(t, "postgres").Exec("CREATE DATABASE " + database)
	owner := server.Connect(t, database)
	owner.Exec(string(setUp))

	config := tideline.Environment["TIDELINE_CONFIG"]
	local := strings.NewReplacer("source:5432", testbed.Address(server.Port),
		"temporal:7233", testbed.Address(testbed.StartCluster(t).Port), config, tideline.mounted(t, config))
	x := testbed.NewTideline(t, "")
	for name, value := range tideline.Environment {
		x.Env = append(x.Env, name+"="+local.Replace(value))
	}
	s := x.Serve()
	s.AwaitReady()
	owner.Exec("INSERT INTO orders (customer_id, total) VALUES (1, 9.99)")
	s.AwaitRows("SELECT count(*), (SELECT count(*) FROM customers) FROM orders", "[[10001,200]]")
	require.Contains(t, s.Table("orders").WorkflowURL, tideline.Environment["TIDELINE_UI_URL"])
}
