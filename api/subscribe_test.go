package api_test

import (
	"encoding/json"
	"fmt"
	"regexp"
	"testing"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

type event struct {
	Table, Position               string
	Upserted, Deleted             int
	UpsertedKeys, DeletedKeys     json.RawMessage
	Reset, More, Rebuilt, Dropped bool
}

// String is the table with its keys, and a word for each flag that is set.
func (e event) String() string {
	text := e.Table
	if e.UpsertedKeys != nil || e.DeletedKeys != nil {
		text += fmt.Sprintf(" +%s -%s", e.UpsertedKeys, e.DeletedKeys)
	}
	for i, set := range []bool{e.Reset, e.Rebuilt, e.Dropped, e.More} {
		if set {
			text += []string{" reset", " rebuilt", " dropped", " more"}[i]
		}
	}
	return text
}

func (s socket) event() (e event) {
	require.NoError(s.t, json.Unmarshal([]byte(s.next()), &e))
	return e
}

// hears returns the last of the events.
func (s socket) hears(events ...string) (last event) {
	s.t.Helper()
	for _, expected := range events {
		last = s.event()
		require.Equal(s.t, expected, last.String())
	}
	return last
}

// subscribe takes the message's further fields.
func (r *replica) subscribe(t *testing.T, fields string) socket {
	s := r.dial(t).send(`{"action": "subscribe", ` + fields + `}`)
	require.Contains(t, s.next(), `"subscribed"`)
	return s
}

func after(e event) string { return fmt.Sprintf(`"keys": true, "after": %q`, e.Position) }

var position = regexp.MustCompile(`,"position":"[^"]+"`)

func TestSubscribersHearOfEachCommit(t *testing.T) {
	db, r := servedShop(t, "tables: [{table: item, cursorColumn: id}, {table: item, destTable: other}]")
	s := r.dial(t)
	next := func() string { return position.ReplaceAllString(s.next(), "") }
	s.send(`{"action": "subscribe", "tables": ["ITEM"]}`)
	require.Equal(t, `{"event":"subscribed","tables":["item"]}`, next())
	r.Sync()
	db.Exec("UPDATE item SET id = 4 WHERE id = 1")
	r.Do("POST /replicate/tables/other/sync", "")
	r.Sync()
	require.Equal(t, `{"event":"change","table":"item","upserted":1,"deleted":0,"cursor":"4"}`, next())

	require.Contains(t, s.send(`{"action": "subscribe", "tables": ["other"]}`).next(), "subscribed")
	db.Exec("UPDATE item SET id = 5 WHERE id = 2")
	r.Sync()
	require.Equal(t, `{"event":"change","table":"other","upserted":1,"deleted":1,"cursor":null}`, next())
	r.Do("POST /replicate/tables/other/resync", "")
	require.Contains(t, next(), `"rebuilt":true`)
}

func TestEventsNameTheChangedKeysExactly(t *testing.T) {
	t.Parallel()
	db := testbed.SQLite(t)
	db.Exec("CREATE TABLE t (v, a REAL, b, c TEXT COLLATE NOCASE, PRIMARY KEY (c, a, b))", "INSERT INTO t VALUES (0, 1, 1, 'a'), (0, 2, 2, 'b'), (0, 3, 3, 'c')")
	r := serve(t, db.URL, "")
	r.Sync()
	s := r.subscribe(t, `"keys": true`)
	for _, step := range [][2]string{
		{"UPDATE t SET v = 1 WHERE b = 1", `t +[["a",1.0,1]] -[]`},
		{"INSERT INTO t VALUES (0, 4, 9007199254740993, 'd\"')", `t +[["d\"",4.0,9007199254740993]] -[]`},
		{"UPDATE t SET b = x'00ff' WHERE b = 2", `t +[["b",2.0,[0,255]]] -[["b",2.0,2]]`},
		{"UPDATE t SET c = 'C' WHERE b = 3", `t +[["C",3.0,3]] -[["c",3.0,3]]`},
		{"DELETE FROM t WHERE b = 1", `t +[] -[["a",1.0,1]]`},
	} {
		db.Exec(step[0])
		r.Sync()
		s.hears(step[1])
	}
}

func TestWhatHasNoKeysIsAReset(t *testing.T) {
	db, r := servedShop(t, "tables: [item]\npageSize: 50000")
	s := r.subscribe(t, `"keys": true`)
	db.Exec("WITH RECURSIVE n(i) AS (SELECT 4 UNION ALL SELECT i + 1 FROM n WHERE i < 10004) INSERT INTO item SELECT i, '' FROM n")
	r.Do("POST /replicate/tables/item/resync", "")
	s.hears("item reset rebuilt")
	db.Exec("DELETE FROM item WHERE id > 3")
	r.Sync()
	for deleted := 0; deleted < 10001; {
		e := s.event()
		deleted += e.Deleted
		require.Equal(t, e.Deleted > 10000, e.Reset)
	}

	db.Exec("CREATE TABLE later (v)", "INSERT INTO later VALUES (1)")
	r.Do("POST /replicate/tables", `{"table": "later"}`)
	s.hears("later reset")

	r.Do("DELETE /replicate/tables/item", "")
	r.Do("POST /replicate/tables", `{"table": "item"}`)
	s.hears("item reset")
	r.Do("DELETE /replicate/tables/item?drop=true", "")
	require.Equal(t, 3, s.hears("item reset dropped").Deleted)
}

func TestASubscriberGoesOnAfterItsPositionOrIsToldOfTheGap(t *testing.T) {
	db, r := servedShop(t, "consistent: true\ntables: [item, {table: item, destTable: other}]")
	s := r.subscribe(t, `"keys": true`)
	db.Exec("DELETE FROM item WHERE id = 1")
	r.Sync()
	first := s.hears("item +[] -[[1]] more")
	s.conn.CloseNow()
	db.Exec("DELETE FROM item WHERE id = 2")
	r.Sync()
	r.subscribe(t, after(first)).hears("other +[] -[[1]]", "item +[] -[[2]] more", "other +[] -[[2]]")
	r.subscribe(t, after(first)+`, "tables": ["item"]`).hears("item +[] -[[2]]")

	// Another process knows nothing of the position, and one who leaves amid the resets gets them again.
	other := serve(t, db.URL, "consistent: false\ntables: [item, {table: item, destTable: other}]")
	other.Sync()
	halfWay := other.subscribe(t, after(first)).hears("item reset more")
	last := other.subscribe(t, after(halfWay)).hears("item reset more", "other reset")
	other.subscribe(t, fmt.Sprintf(`"after": %q`, first.Position)).hears("item reset more", "other reset")
	db.Exec("DELETE FROM item")
	other.Do("POST /replicate/tables/item/sync", "")
	other.subscribe(t, after(last)).hears("item +[] -[[3]]")
	require.Regexp(t, `"error":".*position`, r.dial(t).send(`{"action": "subscribe", "after": 7}`).next())
}

func TestRowsThatLeaveWhereAndRowsThatAreReconciledAreNamed(t *testing.T) {
	db, r := servedShop(t, "tables: [{table: item, cursorColumn: id, where: \"name <> 'out'\", reconcile: 1ms}]")
	s := r.subscribe(t, `"keys": true`)
	db.Exec("DELETE FROM item WHERE id = 1")
	r.Sync()
	s.hears("item +[] -[[1]]")
	db.Exec("UPDATE item SET name = 'out' WHERE id = 2")
	r.Sync()
	s.hears("item +[] -[[2]]")
}

func TestAStopClosesTheSocketProperly(t *testing.T) {
	_, r := servedShop(t, "")
	s := r.subscribe(t, `"keys": true`)
	r.stop()
	_, _, err := s.conn.Read(t.Context())
	require.Equal(t, websocket.StatusGoingAway, websocket.CloseStatus(err))
}

func TestASubscriberWakesATableAndKeepsItAwake(t *testing.T) {
	db, r := servedShop(t, "tables: [{table: item, interval: 50ms, sleepAfter: 1ms}]")
	r.AwaitPhase("item", status.PhaseSleeping)
	s := r.dial(t)
	s.send(`{"action": "subscribe"}`).next()
	db.Exec("CREATE TABLE later (id integer PRIMARY KEY, name text)")
	r.Do("POST /replicate/tables", `{"table": "later", "interval": "50ms", "sleepAfter": "1ms"}`)
	for _, table := range []string{"item", "later", "item", "later", "item", "later"} {
		db.Exec("INSERT INTO " + table + " (name) VALUES ('new')")
		require.Equal(t, 1, s.hears(table).Upserted)
	}
	s.conn.CloseNow()
	r.AwaitPhase("item", status.PhaseSleeping)
	r.AwaitPhase("later", status.PhaseSleeping)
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
