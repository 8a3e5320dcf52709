package main_test

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// expectChecks runs check on each source. A text that starts with "item:" stands for success.
func expectChecks(t *testing.T, outcomes map[string]string) {
	x := testbed.NewTideline(t, "")
	for source, want := range outcomes {
		output, err := x.Command("check", "--source", source).CombinedOutput()
		require.Contains(t, string(output), want, source)
		require.Equal(t, strings.HasPrefix(want, "item:"), err == nil, source)
		require.NotContains(t, string(output), testbed.Password)
	}
}

const connects = "item: mirrored"

func TestPostgresConnectionStrings(t *testing.T) {
	t.Parallel()
	certificate, key := testbed.Certificate(t)
	secure := testbed.StartPostgres(t, "ssl=on", "ssl_cert_file="+certificate, "ssl_key_file="+key).Database(t)
	plain := testbed.Postgres(t)
	secure.Exec("CREATE TABLE item (id int PRIMARY KEY)")
	plain.Exec("CREATE SCHEMA billing; CREATE TABLE billing.item (id int PRIMARY KEY)")
	jdbc := fmt.Sprintf("jdbc:postgresql://%s/%s?user=reader&password=%s", testbed.Address(secure.Port), secure.Name, testbed.Password)
	keywords := fmt.Sprintf("host=127.0.0.1 port=%d user=reader password='%s' dbname=%s", secure.Port, testbed.Password, secure.Name)
	expectChecks(t, map[string]string{
		jdbc + "&ApplicationName=a+b&prepareThreshold=0": connects,
		jdbc + "&ssl=true": "not trusted",
		jdbc + "&ssl=true&sslrootcert=" + certificate:           connects,
		keywords + " keepalives=1":                              connects,
		keywords + " sslmode=verify-full":                       "not trusted",
		secure.URL + "?pool=5&statement_timeout=30000":          connects,
		secure.URL + "?sslmode=require&sslaccept=strict":        "not trusted",
		secure.URL + "?sslaccept=strict&sslcert=" + certificate: connects,
		plain.URL + "?currentSchema=billing":                    connects,
		plain.URL + "?sslMode=require":                          "does not offer TLS",
		plain.URL + "?pool=5&slmode=require":                    "option 2 of the URL seems to concern TLS",
		plain.URL + "?ssl.mode=require":                         "seems to concern TLS",
		plain.URL + "?pool=5?sslmode=require":                   "inside its value",
		plain.URL + "?sslmode=requir":                           "sslmode option has a value",
		plain.URL + "?gssencmode=require":                       "cannot be honoured",
		plain.URL + "?ssl=true&sslmode=disable":                 "both turn TLS off and require it",
		plain.URL + "?colour=red":                               "colour",
	})
}

func TestMySQLConnectionStrings(t *testing.T) {
	t.Parallel()
	certificate, key := testbed.Certificate(t)
	secure := testbed.StartMariaDB(t, "--ssl-cert="+certificate, "--ssl-key="+key).Database(t)
	plain := testbed.MariaDB(t)
	secure.Exec("CREATE TABLE item (id int PRIMARY KEY)")
	jdbc := fmt.Sprintf("jdbc:mysql://%s/%s?user=%[2]s&password=%s", testbed.Address(secure.Port), secure.Name, testbed.Password)
	asPostgres := strings.Replace(plain.URL, "mysql", "postgres", 1)
	expectChecks(t, map[string]string{
		jdbc + "&useSSL=true&serverTimezone=UTC":                connects,
		jdbc + "&useSSL=true&verifyServerCertificate=true":      "not trusted",
		secure.URL + "?sslaccept=strict&sslcert=" + certificate: connects,
		secure.URL + `?ssl={"rejectUnauthorized":true}`:         "not trusted",
		plain.URL + "?useSSL=true":                              "does not offer TLS",
		plain.URL + "?charset=utf8;tls=true":                    "inside its value",
		plain.URL + "?sslidentity=client.p12":                   "seems to concern TLS",
		plain.URL + "?tsl=true":                                 "unknown option",
		asPostgres:                                              "does not speak PostgreSQL's protocol",
		asPostgres + "?sslmode=disable":                         "does not speak PostgreSQL's protocol",
	})
}

func TestEachConfigFileNameIsFound(t *testing.T) {
	db, _ := shop(t, "")
	for _, name := range []string{"tideline.yml", "tideline.json"} {
		x := testbed.NewTideline(t, "")
		require.NoError(t, os.WriteFile(filepath.Join(x.Dir, name), fmt.Appendf(nil, `{"source": %q}`, db.URL), 0o600))
		require.Contains(t, x.Run("check"), connects)
	}
}

func TestCommandsReachARunningDemo(t *testing.T) {
	t.Parallel()
	home := testbed.Dir(t)
	terminal := func(settings string) *testbed.Tideline {
		x := testbed.NewTideline(t, settings)
		x.Env = append(x.Env, "HOME="+home, "XDG_CACHE_HOME="+home)
		return x
	}
	first := terminal("")
	demo := first.Listen(first.Command("demo"))
	demo.AwaitRows("SELECT count(*) > 0 FROM orders", "[[1]]")

	second := terminal("")
	require.Regexp(t, `(?s)running demo.*orders`, second.Exits(0, "status"))
	require.Equal(t, "There is no replica here, so the running demo answers.\nfound\n1\n", second.Run("query", "SELECT count(*) > 0 AS found FROM orders"))
	require.Contains(t, terminal("source: sqlite:own.db").Exits(2, "status"), "no replica")

	require.Zero(t, demo.Stop(os.Interrupt))
	require.Contains(t, second.Exits(2, "status"), "no replica")
}

func TestSyncSaysThatASourceIsUnreachableWhileItRetries(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t)
	db := server.Database(t)
	db.Exec("CREATE TABLE item (id int PRIMARY KEY)")
	server.Stop()

	command := testbed.NewTideline(t, "").Command("sync", "--source", db.URL)
	stderr, err := command.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, command.Start())
	t.Cleanup(func() { _ = command.Process.Kill() })
	line, err := bufio.NewReader(stderr).ReadString('\n')
	require.NoError(t, err)
	require.Regexp(t, "cannot reach the source.*Trying again", line)

	server.Start()
	require.NoError(t, command.Wait())
}
