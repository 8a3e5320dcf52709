package testbed

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"sync/atomic"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tideline-sync/tideline/internal/source/httpsql"
)

var miniflare = Shared(func(t T) int {
	port := FreePort(t)
	server := exec.Command(Find(t, "node"), Root()+"/internal/test/testbed/cloudflare/serve.js", strconv.Itoa(port), Password)
	server.Dir = Dir(t)
	Start(t, server, syscall.SIGTERM, Listening(port))
	return port
})

var d1Databases atomic.Int64

// D1 returns a new database of D1's own engine, behind a front that follows the documented REST envelope.
func D1(t T) *Database {
	port := miniflare(t)
	database := d1Databases.Add(1)
	base := "http://" + Address(port) + "/client/v4"
	return &Database{
		Port: port,
		URL:  fmt.Sprintf("d1://%s/%d?baseUrl=%s&token=%s", newName(), database, base, Password),
		// A new account for each call keeps the owner outside the reader's allowance.
		Session: overHTTP(t, func() httpsql.Service {
			return httpsql.D1(fmt.Sprintf("%s/accounts/%s/d1/database/%d/raw", base, newName(), database), Password)
		}),
	}
}

// Starbase returns a new Durable Object that answers as StarbaseDB does.
func Starbase(t T) *Database {
	port := miniflare(t)
	base := "http://" + Address(port) + "/starbase/" + newName()
	return &Database{
		Port:    port,
		URL:     "starbase+" + base + "?token=" + Password,
		Session: overHTTP(t, func() httpsql.Service { return httpsql.Starbase(base+"/query/raw", Password) }),
	}
}

// Hyperdrive returns a new PostgreSQL database behind a stand-in for StarbaseDB's ?source=hyperdrive. Each statement
// gets a fresh connection, and any result that is not text is refused, since the real driver would alter it.
func Hyperdrive(t T) *Database {
	d := Postgres(t)
	origin := d.URL
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status := http.StatusOK
		reply := map[string]any{}
		if r.Header.Get("Authorization") != "Bearer "+Password || r.URL.RequestURI() != "/query/raw?source=hyperdrive" {
			status = http.StatusBadRequest
			reply["error"] = "Unauthorized request"
		} else if rows, err := queryText(r, origin); err != nil {
			status = http.StatusInternalServerError
			reply["error"] = err.Error()
		} else {
			reply["result"] = map[string]any{"rows": rows}
		}
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(reply)
	}))
	t.Cleanup(server.Close)
	d.URL = "starbase+" + server.URL + "?source=hyperdrive&token=" + Password
	d.Port = server.Listener.Addr().(*net.TCPAddr).Port
	return d
}

func queryText(r *http.Request, url string) ([][]any, error) {
	var call struct{ SQL string }
	if err := json.NewDecoder(r.Body).Decode(&call); err != nil {
		return nil, err
	}
	conn, err := pgconn.Connect(r.Context(), url)
	if err != nil {
		return nil, err
	}
	defer conn.Close(r.Context())
	result := conn.ExecParams(r.Context(), call.SQL, nil, nil, nil, nil).Read()
	if failure := new(pgconn.PgError); errors.As(result.Err, &failure) {
		return nil, errors.New(failure.Message)
	}
	rows := [][]any{}
	for _, values := range result.Rows {
		cells := make([]any, len(values))
		for i, value := range values {
			if result.FieldDescriptions[i].DataTypeOID != pgtype.TextOID {
				return nil, errors.New("syntax error: a column is not text")
			}
			if value != nil {
				cells[i] = string(value)
			}
		}
		rows = append(rows, cells)
	}
	return rows, result.Err
}
