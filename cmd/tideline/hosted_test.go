package main_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func writeSecret(t *testing.T, dir, text string) (path string) {
	path = filepath.Join(dir, "secret")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestACommandGivesEachNewConnectionItsPassword(t *testing.T) {
	for name, c := range map[string]struct {
		open   func(testbed.T) *testbed.Database
		rotate func(*testbed.Database) []string
		more   string
	}{
		"PostgreSQL": {
			func(t testbed.T) *testbed.Database {
				return testbed.StartPostgres(t, testbed.LogSettings...).LoggedDatabase(t)
			},
			func(*testbed.Database) []string {
				return []string{"ALTER ROLE reader PASSWORD 'the next'", "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'reader'"}
			},
			"publication: " + testbed.Publication,
		},
		"MariaDB": {testbed.MariaDB, func(db *testbed.Database) []string {
			return []string{"ALTER USER " + db.Name + " IDENTIFIED BY 'the next'", "KILL USER " + db.Name}
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := c.open(t)
			db.Exec("CREATE TABLE t (id int PRIMARY KEY)")
			dir := testbed.Dir(t)
			address := strings.Replace(db.URL, ":"+testbed.Password, "", 1)
			x := testbed.NewTideline(t, fmt.Sprintf("source: {connectionString: %q, passwordCommand: [cat, %q]}\ninterval: 1s\n%s",
				address, writeSecret(t, dir, testbed.Password+"\n"), c.more))
			s := x.Serve()
			s.AwaitReady()
			writeSecret(t, dir, "the next\n")
			db.Exec(append(c.rotate(db), "INSERT INTO t VALUES (1)")...)
			s.AwaitRows("SELECT count(*) FROM t", "[[1]]")
			if c.more != "" {
				testbed.Wait(t, "the log", func() bool { return s.Table("t").Way == status.WayLog })
			}
			require.NotContains(t, s.Output()+s.Do("GET /replicate/status", ""), "the next")
			s.Refuses("POST /replicate/tables", `{"table": "t", "passwordCommand": ["true"]}`, http.StatusBadRequest, "unknown key")
			s.Refuses("POST /replicate/tables", `{"table": "${file:`+dir+`/secret}", "destTable": "u"}`, http.StatusBadRequest, `\$\{file:`)
		})
	}
}

func TestAPasswordCommandThatFailsShowsNoneOfItsWords(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	x := testbed.NewTideline(t, "")
	for command, pattern := range map[string]string{
		`[sh, -c, "echo $0; echo $0 >&2; exit 3", ` + testbed.Password + `]`: "exit status 3",
		`"echo ` + testbed.Password + `"`:                                    "cannot be started",
		`[echo]`:                                                             "on one line",
		`[]`:                                                                 "names no program",
	} {
		x.Configure(fmt.Sprintf("source: {connectionString: %q, passwordCommand: %s}", db.URL, command))
		output, err := x.Command("check").CombinedOutput()
		require.Error(t, err)
		require.Regexp(t, "passwordCommand.*"+pattern, string(output))
		require.NotContains(t, string(output), testbed.Password)
	}
}

func TestValuesAndTokensComeFromFiles(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec("CREATE TABLE t (id int PRIMARY KEY)")
	dir := testbed.Dir(t)
	x := testbed.NewTideline(t, "source: "+strings.Replace(db.URL, testbed.Password, "${file:"+dir+"/secret}", 1))
	require.Contains(t, x.Exits(2, "sync"), "secret cannot be read")
	writeSecret(t, dir, testbed.Password+"\r\n")
	x.Run("sync")

	tokens := testbed.Dir(t)
	x.Env = []string{"ADMIN_AUTHORIZATION_TOKEN=" + testbed.AdminToken, "CLIENT_AUTHORIZATION_TOKEN_FILE=" + writeSecret(t, tokens, "from-a-file\n")}
	s := x.Serve()
	require.Equal(t, "[[0]]", s.As("from-a-file").Rows("SELECT count(*) FROM t"))
	s.Stop(os.Interrupt)
	writeSecret(t, tokens, "\n")
	require.Contains(t, x.Exits(2, "serve", "--listen", "127.0.0.1:0", "--temporal-listen", testbed.Address(testbed.FreePort(t)),
		"--ui-listen", testbed.Address(testbed.FreePort(t))), "must hold the token")
}

func TestBetweenDistantPollsNoConnectionStaysOpen(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	db.Exec("CREATE TABLE t (id int PRIMARY KEY)")
	link := testbed.NewProxy(t, db.Port)
	s := testbed.NewTideline(t, "interval: 1h\nsource: "+db.Via(link.Port)).Serve()
	s.AwaitReady()
	testbed.Wait(t, "the connections to close", func() bool {
		open, _ := link.Connections()
		return open == 0
	})
	db.Exec("CREATE TABLE later (id int PRIMARY KEY)")
	require.Len(t, s.Sync(), 2)
}

var ownerStatement = regexp.MustCompile(`(?m)^\s+((?:ALTER|CREATE|GRANT) .*;)`)

func TestChecksAdviceSuitsAHostedServer(t *testing.T) {
	t.Parallel()
	db := testbed.StartPostgres(t).Database(t)
	db.Exec("CREATE TABLE t (id int PRIMARY KEY)")
	x := testbed.NewTideline(t, "publication: p\nsource: "+db.URL)
	for roles, advice := range map[string]string{
		"rds_superuser rds_replication": "(?s)rds.logical_replication.*GRANT rds_replication TO reader",
		"cloudsqlsuperuser":             "(?s)cloudsql.logical_decoding.*ALTER ROLE reader REPLICATION",
		"azure_pg_admin":                "(?s)server parameter wal_level.*ALTER ROLE reader REPLICATION",
	} {
		for role := range strings.FieldsSeq(roles) {
			db.Exec("CREATE ROLE " + role)
		}
		output := x.Run("check")
		require.Regexp(t, advice, output)
		require.NotContains(t, output, "ALTER SYSTEM")
		db.Exec("DROP ROLE " + strings.ReplaceAll(roles, " ", ", "))
	}
}

const partitioned = "CREATE TABLE ev (id int PRIMARY KEY, secret text) PARTITION BY RANGE (id); CREATE TABLE ev0 PARTITION OF ev FOR VALUES FROM (0) TO (10)"

func followAdvice(t *testing.T, schema, rules string) (*testbed.Database, *testbed.Tideline) {
	t.Parallel()
	db := testbed.StartPostgres(t, testbed.LogSettings...).Database(t)
	db.Exec(schema)
	x := testbed.NewTideline(t, "publication: p\ninterval: 1h\nsource: "+db.URL+"\n"+rules)
	for _, statement := range ownerStatement.FindAllStringSubmatch(x.Run("check"), -1) {
		db.Exec(statement[1])
	}
	return db, x
}

func TestChecksPublicationCoversLaterPartitions(t *testing.T) {
	db, x := followAdvice(t, partitioned, "")
	db.Exec("CREATE TABLE ev1 PARTITION OF ev FOR VALUES FROM (10) TO (20)")
	s := x.Serve()
	testbed.Wait(t, "the log", func() bool { return s.Table("ev").Way == status.WayLog })
	db.Exec("INSERT INTO ev VALUES (11)", "UPDATE ev SET id = 12")
	s.AwaitRows("SELECT id FROM ev", "[[12]]")
}

func TestCheckPrintsNoPublicationThatWouldSendAnExcludedColumn(t *testing.T) {
	db, _ := followAdvice(t, partitioned+`; CREATE TABLE ev1 PARTITION OF ev FOR VALUES FROM (10) TO (20);
		ALTER TABLE ev1 REPLICA IDENTITY FULL`, "excludeColumns: [secret]")
	require.Empty(t, db.Exec("SELECT 1 FROM pg_publication"))
}

func TestAPublicationOfKeysLetsEachPartitionBeUpdated(t *testing.T) {
	db, _ := followAdvice(t, partitioned+`; CREATE TABLE ev1 PARTITION OF ev FOR VALUES FROM (10) TO (20);
		INSERT INTO ev VALUES (1), (11)`, "excludeColumns: [secret]")
	require.Len(t, db.Exec("UPDATE ev SET secret = 'x' RETURNING 1"), 2)
	require.Len(t, db.Exec("SELECT 1 FROM pg_publication_tables WHERE tablename = 'ev0' AND attnames = '{id}'"), 1)
}
