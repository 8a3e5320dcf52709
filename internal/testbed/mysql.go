package testbed

import (
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"

	"github.com/stretchr/testify/require"
)

var sharedMySQL57 = Shared(func(t T) *MariaDBServer { return StartMySQL57(t) })

// MySQL57 returns a new database on the Oracle MySQL 5.7 that a package's tests have in common.
func MySQL57(t T) *Database { return sharedMySQL57(t).Database(t) }

// StartMySQL57 makes a server of its own, with the given extra options.
func StartMySQL57(t T, options ...string) *MariaDBServer {
	dir := Dir(t)
	home := installed(t, "mysql-5.7")
	s := &MariaDBServer{t: t, Port: FreePort(t), program: home + "/bin/mysqld", data: dir + "/data"}
	base := []string{
		"--no-defaults", "--basedir=" + home, "--lc-messages-dir=" + home + "/share/mysql",
		"--tmpdir=" + dir, "--secure-file-priv=NULL", "--innodb-flush-log-at-trx-commit=0", "--innodb-use-native-aio=0",
	}
	if os.Geteuid() == 0 {
		base = append(base, "--user=root")
	}
	Run(t, exec.Command(s.program, append(base, "--datadir="+s.data, "--initialize-insecure")...))
	base = append(base, "--socket="+dir+"/socket", "--port="+strconv.Itoa(s.Port), "--bind-address=127.0.0.1", "--skip-ssl",
		"--default-time-zone=-03:30", "--max-connections=400")
	s.options = append(base, options...)
	s.Start()
	return s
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
