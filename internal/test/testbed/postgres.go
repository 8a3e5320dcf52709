package testbed

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/require"
)

// PostgresServer is a running PostgreSQL cluster.
type PostgresServer struct {
	Port int

	t T
	// bin is the directory of the programs, or a pattern for it.
	bin      string
	env      []string
	data     string
	settings []string
	process  *Process
}

// SharedPostgres returns the server that a package's tests have in common.
var SharedPostgres = Shared(func(t T) *PostgresServer { return StartPostgres(t) })

// Postgres returns a new database on the shared server.
func Postgres(t T) *Database { return SharedPostgres(t).Database(t) }

var (
	sharedPostgres12 = sharedVersion("postgres-12", StartPostgresVersion)
	sharedPostgres18 = sharedVersion("postgres-18", StartPostgresVersion)
)

// Postgres12 returns a new database on the oldest version that Tideline reads.
func Postgres12(t T) *Database { return sharedPostgres12(t).Database(t) }

// Postgres18 returns a new database on PostgreSQL 18.
func Postgres18(t T) *Database { return sharedPostgres18(t).Database(t) }

// StartPostgresVersion is StartPostgres for "postgres-12" or "postgres-18".
func StartPostgresVersion(t T, name string, settings ...string) *PostgresServer {
	return (&PostgresServer{bin: Installed(t, name) + "/bin", settings: settings}).create(t)
}

const systemPostgres = "/usr/lib/postgresql/*/bin"

// StartPostgres makes a cluster of its own. Settings are name=value.
func StartPostgres(t T, settings ...string) *PostgresServer {
	return (&PostgresServer{bin: systemPostgres, settings: settings}).create(t)
}

// StartPostgresWithLocales makes a cluster that knows locales such as ja_JP, under the names ja_JP.UTF-8 and so on.
func StartPostgresWithLocales(t T, locales ...string) *PostgresServer {
	dir := Dir(t)
	for _, locale := range locales {
		Run(t, exec.Command(Find(t, "localedef"), "-i", locale, "-f", "UTF-8", filepath.Join(dir, locale+".UTF-8")))
	}
	Run(t, exec.Command("chmod", "-R", "a+rX", dir))
	return (&PostgresServer{bin: systemPostgres, env: []string{"LOCPATH=" + dir}}).create(t)
}

func (s *PostgresServer) tool(t T, name string, args ...string) *exec.Cmd {
	command := exec.Command(Find(t, name, s.bin), args...)
	command.Env = append(os.Environ(), s.env...)
	return unprivileged(t, command)
}

func (s *PostgresServer) create(t T) *PostgresServer {
	s.t = t
	s.Port = FreePort(t)
	s.data = filepath.Join(Dir(t), "data")
	Run(t, s.tool(t, "initdb", "-D", s.data, "-U", "postgres", "-E", "UTF8", "--locale=C.UTF-8", "--no-sync"))
	rules := "host all,replication postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
	require.NoError(t, os.WriteFile(filepath.Join(s.data, "pg_hba.conf"), []byte(rules), 0o600))
	s.Start()
	s.Connect(t, "postgres").Exec("SET password_encryption = 'scram-sha-256'; CREATE ROLE reader LOGIN PASSWORD '" + Password + "'")
	return s
}

// Start starts a server that is stopped.
func (s *PostgresServer) Start() {
	args := []string{"-D", s.data, "-p", strconv.Itoa(s.Port), "-h", "127.0.0.1", "-k", ""}
	for _, setting := range append([]string{"fsync=off", "max_prepared_transactions=4", "max_connections=300"}, s.settings...) {
		args = append(args, "-c", setting)
	}
	s.process = Start(s.t, s.tool(s.t, "postgres", args...), syscall.SIGQUIT, s.accepts)
}

// Stop shuts the server down cleanly.
func (s *PostgresServer) Stop() { s.process.Stop(syscall.SIGINT) }

// Crash ends the server at once, so that it must recover.
func (s *PostgresServer) Crash() { s.process.Stop(syscall.SIGQUIT) }

// CrashBackend kills one session's process, as the kernel does when memory runs out, and waits until the server has recovered.
func (s *PostgresServer) CrashBackend() {
	pid, err := strconv.Atoi(s.Connect(s.t, "postgres").Exec("SELECT pg_backend_pid()")[0][0])
	require.NoError(s.t, err)
	require.NoError(s.t, syscall.Kill(pid, syscall.SIGKILL))
	Wait(s.t, "the server to notice", func() bool { return syscall.Kill(pid, 0) != nil })
	Wait(s.t, "the server to recover", s.accepts)
}

func (s *PostgresServer) accepts() bool {
	conn, err := pgconn.Connect(context.Background(), s.OwnerURL("postgres"))
	return err == nil && conn.Close(context.Background()) == nil
}

// Backup copies the cluster's files. restore puts them back, under a restart.
func (s *PostgresServer) Backup() (restore func()) {
	backup := coldCopy(s.t, s, s.data)
	return func() {
		s.Stop()
		s.data = backup
		s.Start()
	}
}

// Standby starts a hot standby of this server.
func (s *PostgresServer) Standby(t T, settings ...string) *PostgresServer {
	standby := &PostgresServer{
		t:        t,
		bin:      s.bin,
		env:      s.env,
		Port:     FreePort(t),
		data:     filepath.Join(Dir(t), "data"),
		settings: settings,
	}
	Run(t, s.tool(t, "pg_basebackup", "-d", s.OwnerURL("postgres"), "-D", standby.data, "-R", "-N", "-c", "fast"))
	standby.Start()
	return standby
}

// ColdStandby is Standby for a server that comes without pg_basebackup. It restarts this one.
func (s *PostgresServer) ColdStandby() *PostgresServer {
	standby := *s
	standby.Port = FreePort(s.t)
	standby.data = coldCopy(s.t, s, s.data)
	standby.settings = append(slices.Clone(s.settings), "primary_conninfo="+s.OwnerURL("postgres"))
	require.NoError(s.t, os.WriteFile(filepath.Join(standby.data, "standby.signal"), nil, 0o666))
	Run(s.t, exec.Command("chown", "-R", "--reference", s.data, standby.data))
	standby.Start()
	return &standby
}

// PgBouncer starts a pooler in transaction mode with that many server connections, and returns its port.
func (s *PostgresServer) PgBouncer(t T, connections int) int {
	dir := Dir(t)
	port := FreePort(t)
	settings := fmt.Sprintf("[databases]\n* = host=127.0.0.1 port=%d\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %d\n"+
		"unix_socket_dir =\nauth_type = plain\nauth_file = %s/users\npool_mode = transaction\ndefault_pool_size = %d\n"+
		"server_round_robin = 1\n", s.Port, port, dir, connections)
	require.NoError(t, os.WriteFile(dir+"/users", []byte(`"reader" "`+Password+`"`+"\n"), 0o644))
	require.NoError(t, os.WriteFile(dir+"/pgbouncer.ini", []byte(settings), 0o644))
	Start(t, unprivileged(t, exec.Command(Find(t, "pgbouncer"), dir+"/pgbouncer.ini")), os.Kill, Listening(port))
	return port
}

// OwnerURL is the superuser's URL for a database.
func (s *PostgresServer) OwnerURL(database string) string {
	return fmt.Sprintf("postgres://postgres@%s/%s", Address(s.Port), database)
}

// Database creates a database in which the reader gets SELECT on each new table.
// Options are those of CREATE DATABASE.
func (s *PostgresServer) Database(t T, options ...string) *Database {
	name := newName()
	s.Connect(t, "postgres").Exec("CREATE DATABASE " + name + " TEMPLATE template0 " + strings.Join(options, " "))
	d := &Database{
		Name:    name,
		Port:    s.Port,
		URL:     fmt.Sprintf("postgres://reader:%s@%s/%s", Password, Address(s.Port), name),
		Session: s.Connect(t, name),
		Connect: func() Session { return s.Connect(t, name) },
	}
	d.Exec("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader; ALTER DEFAULT PRIVILEGES GRANT USAGE ON SCHEMAS TO reader")
	return d
}

// Clone copies a database, and returns the copy's name.
func (s *PostgresServer) Clone(database string) string {
	clone := newName()
	s.withoutSessions(database, "CREATE DATABASE "+clone+" TEMPLATE "+database).Exec("ALTER DATABASE " + database + " ALLOW_CONNECTIONS true")
	return clone
}

// SwapIn drops a database, and gives its name to another.
func (s *PostgresServer) SwapIn(database, other string) {
	s.withoutSessions(database, "DROP DATABASE "+database).Exec("ALTER DATABASE " + other + " RENAME TO " + database)
}

func (s *PostgresServer) withoutSessions(database, statement string) Session {
	admin := s.Connect(s.t, "postgres")
	admin.Exec("ALTER DATABASE " + database + " ALLOW_CONNECTIONS false")
	Wait(s.t, statement, func() bool {
		admin.Exec("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '" + database + "'")
		_, err := admin.Try(statement)
		return err == nil
	})
	return admin
}

// Connect opens a superuser's session, which connects again after the server has restarted.
func (s *PostgresServer) Connect(t T, database string) Session {
	ctx := context.Background()
	var conn *pgconn.PgConn
	var connectedTo *Process
	closeConn := func() {
		if conn != nil {
			_ = conn.Close(ctx)
		}
	}
	t.Cleanup(closeConn)
	return Session{t, func(sql string) (rows [][]string, err error) {
		if conn == nil || conn.IsClosed() || connectedTo != s.process {
			closeConn()
			if conn, err = pgconn.Connect(ctx, s.OwnerURL(database)); err != nil {
				return nil, err
			}
			connectedTo = s.process
		}
		results, err := conn.Exec(ctx, sql).ReadAll()
		if err != nil {
			return nil, err
		}
		for _, values := range results[len(results)-1].Rows {
			rows = append(rows, texts(values))
		}
		return rows, nil
	}}
}

func texts(values [][]byte) []string {
	all := make([]string, len(values))
	for i, value := range values {
		all[i] = string(value)
		if value == nil {
			all[i] = "NULL"
		}
	}
	return all
}

// Pgbench returns the command for a database of the system's PostgreSQL, as its owner.
func (d *Database) Pgbench(t T, args ...string) *exec.Cmd {
	owner := []string{"-h", "127.0.0.1", "-p", strconv.Itoa(d.Port), "-U", "postgres", d.Name}
	return exec.Command(Find(t, "pgbench", systemPostgres), append(args, owner...)...)
}

// PgbenchAgrees is true while the sums of pgbench's four tables agree. It also counts the transfers.
const PgbenchAgrees = `SELECT a = (SELECT sum(tbalance) FROM pgbench_tellers) AND a = (SELECT sum(bbalance) FROM pgbench_branches)
	AND a = (SELECT coalesce(sum(delta), 0) FROM pgbench_history), (SELECT count(*) FROM pgbench_history)
	FROM (SELECT sum(abalance) AS a FROM pgbench_accounts)`
