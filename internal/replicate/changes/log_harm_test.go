package changes_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// onLoggedServers runs a test on a logged server of its own for each version.
func onLoggedServers(t *testing.T, test func(*testing.T, *testbed.PostgresServer, *testbed.Database)) {
	t.Parallel()
	for _, version := range []string{"postgres-12", "postgres-18"} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			server := testbed.StartPostgresVersion(t, version, testbed.LogSettings...)
			test(t, server, server.LoggedDatabase(t))
		})
	}
}

func TestTheStreamIsNeverASynchronousStandbyAndHoldsUpNoShutdown(t *testing.T) {
	onLoggedServers(t, func(t *testing.T, server *testbed.PostgresServer, db *testbed.Database) {
		harness.CreatePair(db)
		c := harness.Open(t, db.URL, "tables: [a]")
		c.SyncUntilLogged("a")
		db.Exec("ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")

		// A commit passes until the server has taken up the setting.
		writer := db.Connect()
		var stop atomic.Bool
		committed := make(chan struct{})
		go func() {
			defer close(committed)
			for !stop.Load() {
				writer.Exec("UPDATE a SET v = v + 1")
			}
		}()
		const waiting = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
		testbed.Wait(t, "a commit to wait", func() bool { return len(db.Exec("SELECT 1 "+waiting)) == 1 })
		stop.Store(true)
		testbed.Wait(t, "the stream to report it", func() bool {
			c.CatchUpWithLog()
			return len(db.Exec("SELECT 1 FROM pg_stat_replication WHERE write_lsn >= pg_current_wal_flush_lsn()")) == 1
		})
		require.Equal(t, [][]string{{"async", "NULL"}}, db.Exec("SELECT sync_state, flush_lsn FROM pg_stat_replication"))
		require.Len(t, db.Exec("SELECT pg_cancel_backend(pid) "+waiting), 1, "the commit still waits")
		<-committed
		c.Sync()
		c.ExpectSame(db, "SELECT v FROM a")

		stopped := make(chan struct{}, 1)
		go func() {
			server.Stop()
			stopped <- struct{}{}
		}()
		testbed.Wait(t, "the shutdown", func() bool { return len(stopped) == 1 })
	})
}

func TestTheSlotIsRenewedWithNoChangeLostAndNoPass(t *testing.T) {
	onLoggedServers(t, func(t *testing.T, _ *testbed.PostgresServer, db *testbed.Database) {
		harness.CreatePair(db)
		c := harness.Open(t, db.URL, harness.Consistent)
		c.SyncUntilLogged("a", "b")
		// Older servers renew after less log.
		writeLog := map[string]string{
			"12": "SELECT pg_logical_emit_message(true, '', repeat('x', 12 << 20))",
			"18": "SELECT pg_logical_emit_message(true, '', ''), pg_switch_wal() FROM generate_series(1, 18)",
		}[db.Exec("SHOW server_version")[0][0][:2]]
		id := 1
		for range 3 {
			old := db.Exec("SELECT slot_name FROM pg_replication_slots")[0][0]
			db.Exec(writeLog)
			testbed.Wait(t, "a new slot", func() bool {
				id++
				db.Exec(fmt.Sprintf("INSERT INTO a VALUES (%d, 1); INSERT INTO b VALUES (%[1]d, 1)", id))
				return len(db.Exec("SELECT 1 FROM pg_replication_slots WHERE slot_name = '"+old+"'")) == 0
			})
			c.SyncByLog()
			c.Expect(harness.BothSums, fmt.Sprintf("[[%d,%[1]d]]", id))
		}
	})
}

func TestTheStreamEndsBeforeTheSourceSpillsMuch(t *testing.T) {
	onLoggedServers(t, func(t *testing.T, _ *testbed.PostgresServer, db *testbed.Database) {
		harness.CreatePair(db)
		db.Exec("CREATE TABLE bulk (n int)")
		c := harness.Open(t, db.URL, "tables: [a]")
		c.SyncUntilLogged("a")
		slot := db.Exec("SELECT slot_name FROM pg_replication_slots")[0][0]
		loader := db.Connect()
		loader.Exec("BEGIN")
		batches := 0
		testbed.Wait(t, "the stream to end", func() bool {
			if len(db.Exec("SELECT 1 FROM pg_stat_replication WHERE sent_lsn < pg_current_wal_flush_lsn() AND state = 'streaming'")) == 0 {
				// Each batch spills about 28 MB.
				loader.Exec("COPY bulk FROM PROGRAM 'seq 200000'")
				batches++
			}
			db.Exec("SELECT txid_current()")
			require.Less(t, batches, 38, "1 GiB was spilled")
			return len(db.Exec("SELECT 1 FROM pg_replication_slots WHERE slot_name = '"+slot+"'")) == 0
		})
		harness.AddToPair(db)
		c.Sync()
		c.Expect("SELECT v FROM a", "[[2]]")
		c.ServeUntil("the table to leave the log", func() bool { return c.Status("a").Way != status.WayLog })
		loader.Exec("ROLLBACK")
		c.SyncUntilLogged("a")
	})
}

func TestNoSlotIsMadeWhereThatWouldHarmTheSource(t *testing.T) {
	t.Parallel()
	primary := testbed.StartPostgres(t, append(testbed.LogSettings, "max_wal_senders=2")...)
	db := primary.LoggedDatabase(t)
	harness.CreatePair(db)
	standby := primary.Standby(t, testbed.LogSettings...)
	testbed.Wait(t, "the standby", func() bool { return len(db.Exec("SELECT 1 FROM pg_stat_replication WHERE state = 'streaming'")) == 1 })
	for url, reason := range map[string]string{db.URL: "max_wal_senders free", db.Via(standby.Port): "is a standby"} {
		c := harness.Open(t, url, "tables: [a]")
		testbed.Wait(t, reason, func() bool {
			c.Sync()
			return strings.Contains(c.Status("a").WayReason, reason)
		})
	}
}

func TestNoSettingOfTheURLChangesTheKeysInTheLog(t *testing.T) {
	t.Parallel()
	db := testbed.LoggedPostgres(t)
	db.Exec(`CREATE TABLE booking (room int, during tstzrange, took interval, label text, PRIMARY KEY (room, during, took, label));
		INSERT INTO booking SELECT g, '[2025-01-01 00:00Z,2025-01-02 00:00Z)', '1 day', 'é' FROM generate_series(1, 9) g`)
	url := db.URL + "&timezone=Asia/Tokyo&datestyle=German&INTERVALSTYLE=iso_8601&CLIENT_ENCODING=LATIN1"
	c := harness.Open(t, url, "")
	// Options are sent in no fixed order, so one stream could be right by chance.
	for room := 1; room <= 5; room++ {
		c.Restart(url, "")
		c.SyncUntilLogged("booking")
		db.Exec(fmt.Sprint("DELETE FROM booking WHERE room = ", room))
		c.SyncByLog()
		c.ExpectSame(db, "SELECT room, label FROM booking")
	}
}
