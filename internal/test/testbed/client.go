package testbed

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/service/status"
)

// The tokens of every server under test.
const (
	AdminToken  = "admin-" + Password
	ClientToken = "client-" + Password
)

// Client calls Tideline's API.
type Client struct {
	T          T
	URL, Token string
}

// As returns the client with another token.
func (c Client) As(token string) Client { return Client{c.T, c.URL, token} }

// Call takes a request such as "GET /healthz". The status is 0 if nothing answers.
func (c Client) Call(request, body string) (status int, reply string) {
	method, path, _ := strings.Cut(request, " ")
	call, err := http.NewRequest(method, c.URL+path, strings.NewReader(body))
	require.NoError(c.T, err)
	call.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := http.DefaultClient.Do(call)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

// Reply is an HTTP response that has been read whole.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Send makes a request that needs headers of its own. It demands a reply.
func Send(t T, request *http.Request) Reply {
	t.Helper()
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return Reply{Status: response.StatusCode, Header: response.Header, Body: string(body)}
}

// Result returns the result of a call that must succeed.
func Result[V any](c Client, request, body string) V {
	c.T.Helper()
	status, reply := c.Call(request, body)
	require.Equal(c.T, 2, status/100, "%s: %d %s", request, status, reply)
	var envelope struct{ Result V }
	require.NoError(c.T, json.Unmarshal([]byte(reply), &envelope))
	return envelope.Result
}

// Do returns the result of a call that must succeed, as JSON.
func (c Client) Do(request, body string) string {
	c.T.Helper()
	return string(Result[json.RawMessage](c, request, body))
}

// Refuses demands a status, and an error that matches the pattern and holds no secret.
func (c Client) Refuses(request, body string, status int, pattern string) {
	c.T.Helper()
	got, reply := c.Call(request, body)
	require.Equal(c.T, status, got, "%s %.200s: %.200s", request, body, reply)
	var envelope struct{ Error string }
	require.NoError(c.T, json.Unmarshal([]byte(reply), &envelope))
	require.Regexp(c.T, pattern, envelope.Error)
	require.NotContains(c.T, reply, Password)
}

// SQL is the body of a query.
func SQL(sql string) string {
	body, _ := json.Marshal(map[string]string{"sql": sql})
	return string(body)
}

// Rows returns a query's rows as JSON arrays, or the whole reply if it fails.
func (c Client) Rows(sql string) string {
	status, reply := c.Call("POST /query/raw", SQL(sql))
	var envelope struct {
		Result struct{ Rows json.RawMessage }
	}
	if status != http.StatusOK || json.Unmarshal([]byte(reply), &envelope) != nil {
		return reply
	}
	return string(envelope.Result.Rows)
}

// AwaitRows waits until a query gives the rows.
func (c Client) AwaitRows(sql, rows string) {
	c.T.Helper()
	Wait(c.T, sql+" to give "+rows, func() bool { return c.Rows(sql) == rows })
}

// AwaitReady waits until every table has its first copy.
func (c Client) AwaitReady() {
	c.T.Helper()
	Wait(c.T, "the first copy", func() bool {
		status, _ := c.Call("GET /readyz", "")
		return status == http.StatusOK
	})
}

// Table returns one table's status.
func (c Client) Table(name string) status.Table {
	c.T.Helper()
	return Result[status.Table](c, "GET /replicate/tables/"+url.PathEscape(name), "")
}

// AwaitPhase waits until a table is in the phase.
func (c Client) AwaitPhase(name, phase string) {
	c.T.Helper()
	Wait(c.T, name+" to be "+phase, func() bool { return c.Table(name).Phase == phase })
}

// Sync syncs every table, and demands that all which are not paused catch up.
func (c Client) Sync() []service.TableResult {
	c.T.Helper()
	tables := Result[service.SyncResult](c, "POST /replicate/run?timeout="+patience.String(), "").PerTable
	for _, table := range tables {
		require.True(c.T, table.Paused || !table.MorePagesAvailable, "%+v", table)
	}
	return tables
}
