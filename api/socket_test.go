package api_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

type socket struct {
	t    *testing.T
	conn *websocket.Conn
}

func (r *replica) dial(t *testing.T) socket {
	conn, _, err := websocket.Dial(t.Context(), r.URL+"/socket?token="+testbed.ClientToken, nil) //nolint:bodyclose // Dial owns the body.
	require.NoError(t, err)
	t.Cleanup(func() { conn.CloseNow() })
	return socket{t, conn}
}

func (s socket) send(message string) socket {
	require.NoError(s.t, s.conn.Write(s.t.Context(), websocket.MessageText, []byte(message)))
	return s
}

func (s socket) next() string {
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	defer cancel()
	_, message, err := s.conn.Read(ctx)
	require.NoError(s.t, err)
	return strings.TrimSpace(string(message))
}

func TestSocketAnswersQueriesAndErrors(t *testing.T) {
	_, r := servedShop(t, "")
	s := r.dial(t)
	for message, pattern := range map[string]string{
		`{"action": "query", "sql": "DELETE FROM item"}`:                    "read-only",
		`{"action": "query", "sql": "SELECT * FROM tmp_replication_state"}`: "not a replicated table",
		`{"action": "subscribe", "tables": ["nope"]}`:                       "not replicated",
		`{"action": "dance"}`: "unknown action",
		`hello`:               "must be JSON",
	} {
		require.Regexp(t, `^{"error":".*`+pattern, s.send(message).next())
	}
	require.Equal(t, `[{"name":"one"}]`, s.send(`{"action": "query", "sql": "SELECT name FROM item WHERE id = ?", "params": [1]}`).next())
}
