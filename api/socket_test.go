package api_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/report"
	"github.com/tideline-sync/tideline/internal/testbed"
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

func TestSubscribersHearOfEachCommit(t *testing.T) {
	db, r := servedShop(t, "tables: [{table: item, cursorColumn: id}, {table: item, destTable: other}]")
	s := r.dial(t)
	require.Equal(t, `{"event":"subscribed","tables":["item"]}`, s.send(`{"action": "subscribe", "tables": ["ITEM"]}`).next())
	r.Sync()
	db.Exec("UPDATE item SET id = 4 WHERE id = 1")
	r.Sync()
	require.Equal(t, `{"event":"change","table":"item","upserted":1,"deleted":0,"cursor":"4"}`, s.next())

	require.Contains(t, s.send(`{"action": "subscribe", "tables": ["other"]}`).next(), "subscribed")
	db.Exec("UPDATE item SET id = 5 WHERE id = 2")
	r.Sync()
	require.Equal(t, `{"event":"change","table":"other","upserted":1,"deleted":1,"cursor":null}`, s.next())
	r.Do("POST /replicate/tables/other/resync", "")
	require.Contains(t, s.next(), `"rebuilt":true`)
}

func TestASubscriberWakesATableAndKeepsItAwake(t *testing.T) {
	db, r := servedShop(t, "tables: [{table: item, interval: 50ms, sleepAfter: 1ms}]")
	r.AwaitPhase("item", report.PhaseSleeping)
	s := r.dial(t)
	s.send(`{"action": "subscribe"}`).next()
	for range 3 {
		db.Exec("INSERT INTO item (name) VALUES ('new')")
		require.Contains(t, s.next(), `"upserted":1`)
	}
	s.conn.CloseNow()
	r.AwaitPhase("item", report.PhaseSleeping)
}

func TestASubscriberThatNeverReadsHoldsUpNothing(t *testing.T) {
	db, r := servedShop(t, "")
	// The reply fills the connection's buffers, so no event can follow it.
	r.dial(t).send(`{"action": "subscribe"}`).send(`{"action": "query", "sql": "SELECT hex(zeroblob(12000000))"}`)
	for range 3 {
		db.Exec("INSERT INTO item (name) VALUES ('new')")
		require.EqualValues(t, 1, r.Sync()[0].RowsPulled)
	}
}
