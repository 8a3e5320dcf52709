package testbed

import (
	"io"
	"net"
	"os"
	"os/exec"
	"strings"

	"github.com/stretchr/testify/require"
)

var (
	sharedMySQL57 = sharedVersion("mysql-5.7", StartMySQL)
	sharedMySQL84 = sharedVersion("mysql-8.4", StartMySQL)
)

// MySQL57 returns a new database on the oldest Oracle MySQL that Tideline reads.
func MySQL57(t T) *Database { return sharedMySQL57(t).Database(t) }

// MySQL84 returns a new database on MySQL 8.4.
func MySQL84(t T) *Database { return sharedMySQL84(t).Database(t) }

// StartMySQL makes a server of its own, with the given extra options. The name is "mysql-5.7", "mysql-8.4" or
// "mysql-9.6". Any other is taken for the system's MariaDB.
func StartMySQL(t T, name string, options ...string) *MySQLServer {
	if !strings.HasPrefix(name, "mysql-") {
		return StartMariaDB(t, options...)
	}
	dir := Dir(t)
	home := Installed(t, name)
	s := &MySQLServer{t: t, Port: FreePort(t), Data: dir + "/data", program: home + "/bin/mysqld"}
	base := []string{
		"--no-defaults", "--basedir=" + home, "--lc-messages-dir=" + home + "/share/mysql",
		"--tmpdir=" + dir, "--secure-file-priv=NULL", "--innodb-flush-log-at-trx-commit=0", "--innodb-use-native-aio=0",
	}
	if os.Geteuid() == 0 {
		base = append(base, "--user=root")
	}
	if name == "mysql-5.7" {
		base = append(base, "--skip-ssl")
	} else {
		base = append(base, "--mysqlx=OFF", "--skip-log-bin", "--innodb-redo-log-capacity=32M", "--innodb-doublewrite=OFF")
	}
	Run(t, exec.Command(s.program, append(base, "--datadir="+s.Data, "--initialize-insecure")...))
	return s.startWith(dir, base, options)
}

// RewriteMySQL stands before a server and replaces text, given in pairs, in each statement, so that the server acts as
// another kind would. It returns its port. Clients must not use TLS.
func RewriteMySQL(t T, port int, pairs ...string) int {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go rewriteStatements(client, port, strings.NewReplacer(pairs...))
		}
	}()
	return listener.Addr().(*net.TCPAddr).Port
}

func rewriteStatements(client net.Conn, port int, replacer *strings.Replacer) {
	defer client.Close()
	server, err := net.Dial("tcp", Address(port))
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(client, server)
		_ = client.Close()
	}()
	// A packet has three bytes of length and one of sequence, which is 0 for a command.
	header := make([]byte, 4)
	for {
		if _, err := io.ReadFull(client, header); err != nil {
			return
		}
		body := make([]byte, int(header[0])|int(header[1])<<8|int(header[2])<<16)
		if _, err := io.ReadFull(client, body); err != nil {
			return
		}
		if header[3] == 0 {
			body = []byte(replacer.Replace(string(body)))
		}
		packet := append([]byte{byte(len(body)), byte(len(body) >> 8), byte(len(body) >> 16), header[3]}, body...)
		if _, err := server.Write(packet); err != nil {
			return
		}
	}
}
