package testbed

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// SQLite returns a new database in a file.
func SQLite(t T) *Database {
	path := filepath.Join(Dir(t), "source.db")
	d := &Database{URL: "sqlite:" + path, Name: path, Session: OpenFile(t, path)}
	d.Exec("PRAGMA journal_mode = WAL")
	return d
}

// OpenFile returns a session that opens a SQLite file for each statement.
func OpenFile(t T, path string) Session {
	return Session{t, func(sql string) (rows [][]string, err error) {
		err = queryFile(path, sqlite.ReadWrite, sql, func(values []row.Value) {
			cells := make([]string, len(values))
			for i, value := range values {
				cells[i] = value.String()
			}
			rows = append(rows, cells)
		})
		return rows, err
	}}
}

// QueryJSON returns a query's rows as a JSON array of arrays, in which each value's storage class shows.
func QueryJSON(path, sql string) (string, error) {
	var rows [][]byte
	err := queryFile(path, sqlite.ReadOnly, sql, func(values []row.Value) {
		cells := make([][]byte, len(values))
		for i, value := range values {
			cells[i] = value.AppendJSON(nil)
		}
		rows = append(rows, fmt.Appendf(nil, "[%s]", bytes.Join(cells, []byte(","))))
	})
	return fmt.Sprintf("[%s]", bytes.Join(rows, []byte(","))), err
}

func queryFile(path string, mode sqlite.Mode, sql string, each func([]row.Value)) error {
	conn, err := sqlite.Open(path, mode)
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.Query(sql, nil, func(r row.Row) error {
		each(r.Values())
		return nil
	})
}

func overHTTP(t T, connect func() httpsql.Service) Session {
	return Session{t, func(sql string) (rows [][]string, err error) {
		service := connect()
		defer service.CloseIdle()
		reply, err := service.Query(context.Background(), sql)
		for _, values := range reply {
			cells := make([]string, len(values))
			for i, value := range values {
				cells[i] = fmt.Sprint(value)
				if value == nil {
					cells[i] = "NULL"
				}
			}
			rows = append(rows, cells)
		}
		return rows, err
	}}
}

// Sqld starts a libSQL server whose reader has a read-only token.
func Sqld(t T) *Database {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	encode := base64.RawURLEncoding.EncodeToString
	token := func(claims string) string {
		signed := encode([]byte(`{"alg":"EdDSA","typ":"JWT"}`)) + "." + encode([]byte(claims))
		return signed + "." + encode(ed25519.Sign(private, []byte(signed)))
	}
	port := FreePort(t)
	server := exec.Command(Find(t, "sqld", Root()+"/node_modules/@sqld/*"), "--db-path", Dir(t)+"/data", "--http-listen-addr", Address(port), "--disable-metrics")
	server.Env = append(os.Environ(), "SQLD_AUTH_JWT_KEY="+encode(public))
	Start(t, server, os.Kill, Listening(port))
	return &Database{
		Port: port,
		URL:  fmt.Sprintf("libsql://%s?tls=0&authToken=%s", Address(port), token(`{"a":"ro"}`)),
		Session: overHTTP(t, func() httpsql.Service {
			return httpsql.Hrana("http://"+Address(port)+"/v2/pipeline", token(`{"a":"rw"}`))
		}),
	}
}

// Unpack writes the file that a gzipped fixture holds.
func Unpack(t T, from, to string) {
	packed, err := os.Open(from)
	require.NoError(t, err)
	defer packed.Close()
	reader, err := gzip.NewReader(packed)
	require.NoError(t, err)
	content, err := io.ReadAll(reader)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(to, content, 0o600))
}
