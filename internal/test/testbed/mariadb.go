package testbed

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"syscall"

	_ "github.com/go-sql-driver/mysql" // The owner's sessions use database/sql.
	"github.com/stretchr/testify/require"
)

// MySQLServer is a running MariaDB or MySQL, in a time zone other than UTC.
type MySQLServer struct {
	Port int
	// Data is the server's data directory.
	Data string

	t       T
	program string
	options []string
	process *Process
}

var sharedMariaDB = Shared(func(t T) *MySQLServer { return StartMariaDB(t) })

// MariaDB returns a new database on the server that a package's tests have in common.
func MariaDB(t T) *Database { return sharedMariaDB(t).Database(t) }

// StartMariaDB makes a server of its own, with the given extra options.
func StartMariaDB(t T, options ...string) *MySQLServer {
	dir := Dir(t)
	s := &MySQLServer{t: t, Port: FreePort(t), program: Find(t, "mariadbd"), Data: dir + "/data"}
	base := []string{"--no-defaults", "--tmpdir=" + dir, "--innodb-flush-log-at-trx-commit=0"}
	if os.Geteuid() == 0 {
		base = append(base, "--user=root")
	}
	Run(t, exec.Command(Find(t, "mariadb-install-db"), append(base, "--datadir="+s.Data, "--skip-test-db", "--auth-root-authentication-method=normal")...))
	return s.startWith(dir, append(base, "--skip-name-resolve"), options)
}

func (s *MySQLServer) startWith(dir string, base, options []string) *MySQLServer {
	s.options = slices.Concat(base, []string{
		"--socket=" + dir + "/socket", "--port=" + strconv.Itoa(s.Port), "--bind-address=127.0.0.1", "--default-time-zone=-03:30", "--max-connections=400",
	}, options)
	s.Start()
	return s
}

// Start starts a server that is stopped.
func (s *MySQLServer) Start() {
	s.process = Start(s.t, exec.Command(s.program, append(s.options, "--datadir="+s.Data)...), os.Kill, Listening(s.Port))
}

// Stop shuts the server down cleanly.
func (s *MySQLServer) Stop() { s.process.Stop(syscall.SIGTERM) }

// Crash ends the server at once, so that it must recover.
func (s *MySQLServer) Crash() { s.process.Stop(os.Kill) }

// Backup copies the server's files. restore puts them back, under a restart.
func (s *MySQLServer) Backup() (restore func()) {
	backup := coldCopy(s.t, s, s.Data)
	return func() {
		s.Crash()
		s.Data = backup
		s.Start()
	}
}

// Database creates a database, and an account of the same name with SELECT on it.
func (s *MySQLServer) Database(t T) *Database {
	name := newName()
	s.connect(t, "mysql").Exec(fmt.Sprintf("CREATE DATABASE %[1]s CHARACTER SET utf8mb4; CREATE USER %[1]s IDENTIFIED BY '%s'; GRANT SELECT ON %[1]s.* TO %[1]s", name, Password))
	return &Database{
		Name:    name,
		Port:    s.Port,
		URL:     fmt.Sprintf("mysql://%[1]s:%s@%s/%[1]s", name, Password, Address(s.Port)),
		Session: s.connect(t, name),
		Connect: func() Session { return s.connect(t, name) },
	}
}

func (s *MySQLServer) connect(t T, database string) Session {
	db, err := sql.Open("mysql", fmt.Sprintf("root@tcp(%s)/%s?multiStatements=true", Address(s.Port), database))
	require.NoError(t, err)
	conn, err := db.Conn(context.Background())
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = conn.Close()
		_ = db.Close()
	})
	return Session{t, func(statements string) (all [][]string, err error) {
		rows, err := conn.QueryContext(context.Background(), statements)
		if err != nil {
			return nil, err
		}
		defer rows.Close()
		columns, _ := rows.Columns()
		values := make([][]byte, len(columns))
		targets := make([]any, len(columns))
		for i := range values {
			targets[i] = &values[i]
		}
		for err == nil && rows.Next() {
			err = rows.Scan(targets...)
			all = append(all, texts(values))
		}
		return all, cmp.Or(err, rows.Err(), rows.Close())
	}}
}
