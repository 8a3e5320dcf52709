package api_test

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestAHubThatCopiesAgainTakesNoRowFromItsReplicas(t *testing.T) {
	db := shop(t, testbed.Postgres)
	db.Exec("INSERT INTO item SELECT g FROM generate_series(4, 1000) g")
	var hub atomic.Pointer[replica]
	address := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { hub.Load().handler.ServeHTTP(w, r) }))
	t.Cleanup(address.Close)
	hub.Store(serve(t, db.URL, ""))
	hub.Load().Sync()
	below := serve(t, "starbase+"+address.URL+"?token="+testbed.ClientToken, "")
	below.Sync()
	awaitHeldBack := func(reason string) {
		t.Helper()
		testbed.Wait(t, reason, func() bool {
			cause := below.Table("item").LastError
			below.Do("POST /replicate/run?giveUp=1ms", "")
			return cause != nil && regexp.MustCompile(reason).MatchString(*cause)
		})
		require.Equal(t, "[[1000]]", below.Rows("SELECT count(*) FROM item"))
	}

	// A new hub takes the address: first with its source away, then with the table locked, then half way.
	link := testbed.NewProxy(t, db.Port)
	link.Delay = 20 * time.Millisecond
	restore := link.FailAfter(1)
	owner := db.Connect()
	owner.Exec("BEGIN; LOCK item")
	hub.Store(serve(t, db.Via(link.Port), "pageSize: 2"))
	awaitHeldBack("whole first copy")
	restore()
	testbed.Wait(t, "the hub to list the table", func() bool {
		status, _ := hub.Load().Call("GET /replicate/tables/item", "")
		return status == http.StatusOK
	})
	awaitHeldBack("whole first copy")
	owner.Exec("COMMIT")
	testbed.Wait(t, "the first rows", func() bool { return hub.Load().Table("item").Rows > 0 })
	hub.Load().Do("POST /replicate/tables/item/pause", "")
	awaitHeldBack("whole first copy")

	db.Exec("DELETE FROM item WHERE id > 20")
	hub.Load().Do("POST /replicate/tables/item/resume", "")
	below.AwaitRows("SELECT count(*) < 1000 FROM item", "[[1]]")
}

func TestATableThatAHubLacksHoldsUpOnlyThoseWhoWantIt(t *testing.T) {
	db := shop(t, testbed.Postgres)
	db.Exec("CREATE TABLE other (id int PRIMARY KEY)")
	db.Connect().Exec("BEGIN; LOCK other")
	hub := serve(t, db.URL, "")
	hub.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	address := hub.source()
	require.Len(t, serve(t, address, "exclude: [other]").Sync(), 1)
	require.Contains(t, serve(t, address, "").Do("POST /replicate/run?giveUp=1s", ""), "whole first copy")
}

func TestTheLagIncludesTheHubs(t *testing.T) {
	_, hub := servedShop(t, "")
	below := serve(t, hub.source(), "")
	testbed.Wait(t, "the hub to fall behind", func() bool { return *hub.Table("item").LagSeconds > 2 })
	below.Sync()
	require.Greater(t, *below.Table("item").LagSeconds, 2.0)
	below.Refuses("GET /readyz?maxLag=2s", "", http.StatusServiceUnavailable, "lags")

	began := time.Now()
	hub.Sync()
	below.Sync()
	require.Less(t, *below.Table("item").LagSeconds, time.Since(began).Seconds()+1)
}

// source is the URL by which a replica reads this one.
func (r *replica) source() string { return "starbase+" + r.URL + "?token=" + testbed.ClientToken }

// relay stands before a hub, passes on only the path and the body, and counts the bytes of both directions.
type relay struct {
	source string
	bytes  atomic.Int64
}

func (r *replica) relay(t *testing.T) *relay {
	relay := &relay{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		status, reply := r.As(testbed.ClientToken).Call("POST "+request.URL.RequestURI(), string(body))
		relay.bytes.Add(int64(len(body) + len(reply)))
		w.WriteHeader(cmp.Or(status, http.StatusBadGateway))
		_, _ = io.WriteString(w, reply)
	}))
	t.Cleanup(server.Close)
	relay.source = "starbase+" + server.URL + "?token=" + testbed.ClientToken
	return relay
}

func (r *relay) measure(do func()) int64 {
	before := r.bytes.Load()
	do()
	return r.bytes.Load() - before
}

const twentyThousand = `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
	INSERT INTO big SELECT i, hex(randomblob(40)), '2020-01-01' FROM n`

func TestAHubSendsDigestsAndChangedRows(t *testing.T) {
	for name, c := range map[string]struct{ columns, entry string }{
		"an integer key":   {"id integer PRIMARY KEY, v, at", "big"},
		"a composite key":  {"id text, v, at, PRIMARY KEY (at, id)", "big"},
		"no key":           {"id, v, at", "big"},
		"a followed table": {"id integer PRIMARY KEY, v, at", "{table: big, cursorColumn: at, reconcile: 1ms}"},
		"a lookback":       {"id integer PRIMARY KEY, v, at", "{table: big, cursorColumn: at, reconcile: 1ms, lookback: 5m}"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.SQLite(t)
			db.Exec("CREATE TABLE big ("+c.columns+")", twentyThousand)
			hub := serve(t, db.URL, "")
			hub.Sync()
			relay := hub.relay(t)
			var below *replica
			firstCopy := relay.measure(func() {
				below = serve(t, relay.source, "tables: ["+c.entry+"]")
				below.Sync()
			})
			require.Less(t, relay.measure(func() { below.Sync() }), firstCopy/200)

			db.Exec("UPDATE big SET v = 1.0 WHERE id = 77", "DELETE FROM big WHERE id = 12345", "INSERT INTO big VALUES (20001, x'00', '2020-01-02')")
			hub.Sync()
			require.Less(t, relay.measure(func() { below.Sync() }), firstCopy/40)
			const all = "SELECT count(*), tideline_sum(tideline_hash(id, v, at)) FROM big"
			require.Equal(t, hub.Rows(all), below.Rows(all))
			require.Contains(t, below.Rows(all), "[[20000,")
		})
	}
}

func TestAHubHashesWideTablesAndViews(t *testing.T) {
	db := shop(t, testbed.SQLite)
	columns := "id integer PRIMARY KEY"
	for i := range 1200 {
		columns += fmt.Sprint(", c", i)
	}
	db.Exec("CREATE TABLE wide ("+columns+")", "INSERT INTO wide (id) VALUES (1), (2)")
	hub := serve(t, db.URL, "")
	hub.Sync()
	hub.write(t, "CREATE VIEW lengths AS SELECT length(name) AS n FROM item")
	below := serve(t, hub.source(), "tables: [wide, lengths]")
	below.Sync()
	db.Exec("UPDATE wide SET c1199 = 'last' WHERE id = 2", "INSERT INTO item VALUES (4, 'six')", "DELETE FROM item WHERE id = 3")
	hub.Sync()
	below.Sync()
	require.Equal(t, `[[null],["last"]]`, below.Rows("SELECT c1199 FROM wide ORDER BY id"))
	require.Equal(t, `[[3],[3],[3]]`, below.Rows("SELECT n FROM lengths"))
}

func TestAHubsCommitsWakeItsReplicas(t *testing.T) {
	db, hub := servedShop(t, "")
	below := serveAsIs(t, hub.source(), "")
	last := serveAsIs(t, below.source(), "")
	last.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	// A replica polls until a pass has brought it the hub's change token.
	testbed.Wait(t, "both replicas to be watched", func() bool {
		return below.Table("item").Way == status.WayWatched && last.Table("item").Way == status.WayWatched
	})
	db.Exec("DELETE FROM item WHERE id = 1", "CREATE INDEX by_name ON item (name)")
	hub.Sync()
	last.AwaitRows("SELECT count(*), (SELECT count(*) FROM pragma_index_list('item')) FROM item", "[[2,1]]")
	for _, r := range []*replica{below, last} {
		table := r.Table("item")
		require.Equal(t, status.WayWatched, table.Way)
		require.Contains(t, []plan.Reason{plan.Changed, plan.Retry}, table.Passes[len(table.Passes)-1].Reason)
	}

	// Probes that find nothing new make no replica fresher than its hub, and follow the hub when it moves on.
	testbed.Wait(t, "the last replica to lag as the hub does", func() bool { return *last.Table("item").LagSeconds > 8 })
	require.GreaterOrEqual(t, *hub.Table("item").LagSeconds, 7.0)
	passes := len(last.Table("item").Passes)
	synced := time.Now()
	hub.Sync()
	testbed.Wait(t, "the lag to fall", func() bool { return *last.Table("item").LagSeconds < time.Since(synced).Seconds()+1 })
	require.Len(t, last.Table("item").Passes, passes)
}

func TestAFreshReadGoesAllTheWayUp(t *testing.T) {
	db, hub := servedShop(t, "tables: [item, {table: item, destTable: other}]")
	below := serve(t, hub.source(), "tables: [{table: item, where: id IN (SELECT id FROM other)}]")
	last := serve(t, below.source(), "")
	last.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	count := testbed.SQL("SELECT count(*) AS n FROM item")
	db.Exec("INSERT INTO item VALUES (4, 'four')")
	require.Contains(t, last.Do("POST /query?fresh=true", count), `"n":4`)

	db.Exec("ALTER TABLE item RENAME TO away")
	last.Refuses("POST /query?fresh=true", count, http.StatusServiceUnavailable, "its hub has none")
	require.Contains(t, last.Do("POST /query", count), `"n":4`)
}

func TestAFreshReadWaitsForAHubThatIsReadAsAFile(t *testing.T) {
	db, hub := servedShop(t, "")
	below := serve(t, "sqlite:"+hub.file, "")
	below.Sync()
	db.Exec("DELETE FROM item")
	below.Refuses("POST /query?fresh=true&timeout=1s", testbed.SQL("SELECT * FROM item"), http.StatusServiceUnavailable, "did not catch up")
	hub.Do("POST /replicate/tables", `{"table": "item", "destTable": "polled", "interval": "50ms"}`)
	hub.AwaitReady()
	below.Do("POST /replicate/tables", `{"table": "polled"}`)
	below.Sync()
	db.Exec("INSERT INTO item VALUES (9, 'nine')")
	require.Contains(t, below.Do("POST /query?fresh=true", testbed.SQL("SELECT * FROM polled")), "nine")
}

func TestAFollowedTableGetsTheRowsThatReachItsHubLate(t *testing.T) {
	db, hub := servedShop(t, "")
	const followed = "tables: [{table: item, cursorColumn: id}]"
	replicas := []*replica{serve(t, hub.source(), followed), serve(t, "sqlite:"+hub.file, followed)}
	for _, sql := range []string{"INSERT INTO item VALUES (9, 'nine')", "SELECT 1", "INSERT INTO item VALUES (5, 'late')", "DELETE FROM item WHERE id = 1"} {
		db.Exec(sql)
		hub.Sync()
		for _, below := range replicas {
			below.Sync()
		}
	}
	for _, below := range replicas {
		require.Equal(t, "[[1],[2],[3],[5],[9]]", below.Rows("SELECT id FROM item"))
		require.Equal(t, "comparison", below.Table("item").Protection)
	}
}

func TestTypesIndexesAndEveryTableCrossAHub(t *testing.T) {
	db := shop(t, testbed.Postgres)
	db.Exec(`CREATE TABLE typed (a uuid, b int, item int NOT NULL REFERENCES item, at timestamptz, ok boolean, price numeric(10, 2), wide numeric,
			doc jsonb, data bytea, ratio float8, big bigint, email text, PRIMARY KEY (a, b));
		CREATE INDEX ON typed (at, ok); CREATE INDEX ON typed (lower(email));
		INSERT INTO typed VALUES (gen_random_uuid(), 1, 1, now(), true, 1.5, 1e40 + 0.1, '1', '1', 2, 9007199254740993, '12');
		CREATE TABLE tmp_cache (v text); CREATE TABLE _cf_mine (v text); CREATE TABLE libsql_mine (v text)`)
	const schema = `SELECT sql FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_tideline_*' AND name NOT GLOB 'sqlite_*'
		UNION ALL SELECT substr(sql, instr(sql, ' ON ')) FROM sqlite_master WHERE name GLOB '_tideline_index_*' ORDER BY 1`
	for _, settings := range []string{"", "declareTypes: true"} {
		hub := serve(t, db.URL, settings)
		require.Len(t, hub.Sync(), 5)
		below := serve(t, hub.source(), "")
		below.Sync()
		require.Equal(t, hub.Rows(schema), below.Rows(schema))
		require.Equal(t, hub.Rows("SELECT * FROM typed"), below.Rows("SELECT * FROM typed"))
	}
}

func TestATableThatAHubHasStoppedIsOneThatTheSourceHasDropped(t *testing.T) {
	db, hub := servedShop(t, "")
	below := serveAsIs(t, hub.source(), "")
	below.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	hub.Do("DELETE /replicate/tables/item", "")
	testbed.Wait(t, "the warning", func() bool { return strings.Contains(below.Do("GET /replicate/status", ""), "no longer shows") })
	db.Exec("DELETE FROM item WHERE id = 1")
	hub.Do("POST /replicate/tables", `{"table": "item"}`)
	below.AwaitRows("SELECT count(*) FROM item", "[[2]]")
}

func TestAReplicaKeepsItsHubsTablesAwake(t *testing.T) {
	db, hub := servedShop(t, "tables: [{table: item, interval: 50ms, sleepAfter: 1ms}]")
	below := serveAsIs(t, hub.source(), "")
	below.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	hub.AwaitPhase("item", status.PhaseSleeping)
	db.Exec("DELETE FROM item")
	below.AwaitRows("SELECT count(*) FROM item", "[[0]]")
}

func TestAReplicaThatMovesToAnOlderHubSaysSo(t *testing.T) {
	db, older := servedShop(t, "")
	testbed.Wait(t, "one hub to fall behind", func() bool { return *older.Table("item").LagSeconds > 5 })
	db.Exec("DELETE FROM item")
	newer := serveAsIs(t, db.URL, "")
	newer.AwaitReady()
	balancer := testbed.NewProxy(t, newer.port)
	below := serveAsIs(t, "starbase+http://"+testbed.Address(balancer.Port)+"?token="+testbed.ClientToken, "")
	below.AwaitReady()
	copied := time.Now()
	testbed.Wait(t, "a probe to lower the lag", func() bool { return *below.Table("item").LagSeconds < time.Since(copied).Seconds() })

	balancer.Target.Store(int64(older.port))
	balancer.Cut()
	below.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	below.AwaitPhase("item", status.PhaseIdle)
	require.Less(t, *older.Table("item").LagSeconds, *below.Table("item").LagSeconds+1)
}

func TestADecimalAndItsDigitsCrossAHubAsOneValue(t *testing.T) {
	for _, way := range []string{"HTTP", "file"} {
		t.Run(way, func(t *testing.T) {
			db := shop(t, testbed.Postgres)
			db.Exec("CREATE TABLE fee (id uuid PRIMARY KEY, rev int, rate numeric)", "INSERT INTO fee SELECT md5(n::text)::uuid, n, n / 3.0 FROM generate_series(1, 3) n")
			hub := serve(t, db.URL, "decimals: exact")
			hub.Sync()
			source := hub.relay(t).source
			if way == "file" {
				source = "sqlite:" + hub.file
			}
			below := serve(t, source, `tables: [{table: fee, cursorColumn: rev}, {table: fee, destTable: listed, columns: [rate]},
				{table: fee, destTable: masked, mask: {rate: "0"}}]`)
			below.Sync()

			// The hub changes the form of the key and of the decimal. The row that only its replica has must follow.
			db.Exec("DELETE FROM fee WHERE rev = 1")
			hub.reload("reader: django")
			hub.Sync()
			below.Sync()
			require.Equal(t, `[[32,0.3333333333333333,"0.33333333333333333333"],[32,0.6666666666666666,"0.66666666666666666667"],[32,1.0,null]]`,
				below.Rows("SELECT length(id), rate, rate__exact FROM fee ORDER BY rev"))
			require.Equal(t, "[[1]]", below.Rows("SELECT count(rate__exact) FROM listed"))
			require.Contains(t, below.Rows("SELECT rate__exact FROM masked"), "no such column")
			require.Contains(t, below.Do("POST /replicate/tables/fee/verify", ""), `"equal":true`)

			same := serve(t, source, "reader: django\ntables: [fee]")
			same.Sync()
			other := serve(t, source, "reader: rails\ntables: [fee]")
			require.Contains(t, other.Do("POST /replicate/run", ""), "set reader: rails at the hub")
		})
	}
}
