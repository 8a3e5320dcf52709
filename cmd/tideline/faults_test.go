package main_test

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/api"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// busyShop is a source under write load. Its table is replicated twice: mirrored as item, and followed as log.
type busyShop struct {
	*testbed.Tideline
	t       *testing.T
	db      *testbed.Database
	proxy   *testbed.Proxy
	stop    func()
	commits atomic.Int64
}

func newBusyShop(t *testing.T, db *testbed.Database) *busyShop {
	db.Exec(`CREATE SEQUENCE clock; CREATE TABLE item (id int PRIMARY KEY, rev bigint NOT NULL DEFAULT nextval('clock'), v text);
		CREATE INDEX ON item (rev); INSERT INTO item (id, v) SELECT n, md5(n::text) FROM generate_series(1, 3000) n`)
	b := &busyShop{t: t, db: db, proxy: testbed.NewProxy(t, db.Port)}
	b.Tideline = testbed.NewTideline(t, fmt.Sprintf(`{source: %q, pageSize: 200,
  tables: [{table: item, interval: 200ms}, {table: item, destTable: log, cursorColumn: rev, interval: 100ms}]}`, db.Via(b.proxy.Port)))

	var stopped atomic.Bool
	var writers sync.WaitGroup
	for writer := range 2 {
		session, random := db.Connect(), rand.New(rand.NewPCG(7, uint64(writer)))
		writers.Go(func() {
			// Each writer has its own keys, and holds its transaction open while the other commits later cursors.
			for key := func() int { return random.IntN(2000)*2 + writer }; !stopped.Load(); {
				_, err := session.Try(fmt.Sprintf(`INSERT INTO item (id, v) VALUES (%d, 'new') ON CONFLICT (id) DO UPDATE
					SET rev = excluded.rev, v = md5(item.v); DELETE FROM item WHERE id = %d; SELECT pg_sleep(0.0%d)`, key(), key(), 1+random.IntN(5)))
				if err == nil {
					b.commits.Add(1)
				}
			}
		})
	}
	b.stop = func() {
		stopped.Store(true)
		writers.Wait()
	}
	t.Cleanup(b.stop)
	return b
}

// awaitCommits lets the source move on.
func (b *busyShop) awaitCommits(n int64) {
	n += b.commits.Load()
	testbed.Wait(b.t, "the writers", func() bool { return b.commits.Load() >= n })
}

// awaitProgress waits, with no signal, for rows that are not written yet.
func (b *busyShop) awaitProgress(s *testbed.Server) {
	b.t.Helper()
	now := b.db.Exec("SELECT nextval('clock')")[0][0]
	s.AwaitRows(fmt.Sprintf("SELECT (SELECT max(rev) FROM item) > %[1]s, (SELECT max(rev) FROM log) > %[1]s", now), "[[1,1]]")
}

// expectNothingLost ends the load, and compares the file with the source.
func (b *busyShop) expectNothingLost(s *testbed.Server) {
	b.t.Helper()
	b.awaitProgress(s)
	b.stop()
	s.Sync()
	file, want := testbed.OpenFile(b.t, b.Path("replica.db")), b.db.Exec("SELECT * FROM item ORDER BY id")
	require.Equal(b.t, want, file.Exec("SELECT * FROM item ORDER BY id"))
	require.Equal(b.t, want, file.Exec("SELECT * FROM log WHERE id IN (SELECT id FROM item) ORDER BY id"))
	require.Equal(b.t, [][]string{{"ok"}}, file.Exec("PRAGMA integrity_check"))
	require.NotContains(b.t, s.Output(), testbed.Password)
}

func TestKilledAtRandomMoments(t *testing.T) {
	t.Parallel()
	b, random := newBusyShop(t, testbed.Postgres(t)), rand.New(rand.NewPCG(1, 2))
	for range 4 {
		s, moment := b.Serve(), b.proxy.Sent.Load()+1+random.Int64N(200_000)
		testbed.Wait(t, "the moment", func() bool { return b.proxy.Sent.Load() >= moment })
		s.Stop(os.Kill)
	}
	b.expectNothingLost(b.Serve())
}

func TestAnInterruptedFirstCopyResumes(t *testing.T) {
	db, x := shop(t, "")
	db.Exec("INSERT INTO item SELECT n, repeat('x', 1000) FROM generate_series(4, 5000) n")
	proxy := testbed.NewProxy(t, db.Port)
	x.Configure(fmt.Sprintf("{source: %q, pageSize: 500}", db.Via(proxy.Port)))
	restore := proxy.FailAfter(4_000_000)
	s := x.Serve()
	s.AwaitRows("SELECT last_error NOT NULL FROM tmp_replication_state", "[[1]]")
	testbed.Wait(t, "most of the rows", func() bool { return s.Table("item").Rows >= 3000 })
	s.Stop(os.Kill)
	restore()
	require.Less(t, proxy.Measure(func() { x.Serve().AwaitReady() }), int64(2_500_000), "half of the table")
	require.Equal(t, "[[5000]]", x.Rows("SELECT count(*) FROM item"))
}

func TestTheSourceCrashes(t *testing.T) {
	t.Parallel()
	server := testbed.StartPostgres(t)
	b := newBusyShop(t, server.Database(t))
	s := b.Serve()
	s.AwaitReady()
	server.Crash()
	s.AwaitPhase("log", status.PhaseFailing)
	failed := s.Table("log")
	require.Contains(t, *failed.LastError, "cannot reach the source")
	require.Contains(t, s.Do("POST /replicate/tables/log/sync?timeout=2s", ""), `"morePagesAvailable":true`)
	require.Equal(t, failed.CursorValue, s.Table("log").CursorValue)
	require.Equal(t, "[[1]]", s.Rows("SELECT count(*) > 2000 FROM item"))
	server.Start()
	b.expectNothingLost(s)
}

func TestConnectionsHang(t *testing.T) {
	t.Parallel()
	b := newBusyShop(t, testbed.Postgres(t))
	s := b.Serve()
	s.AwaitReady()
	b.proxy.Hang()
	b.expectNothingLost(s)
}

// A limit on the size of files refuses writes to the replica and to Temporal's file alike, as a full disk does.
func TestTheDiskFills(t *testing.T) {
	t.Parallel()
	b := newBusyShop(t, testbed.Postgres(t))
	s := b.Serve()
	s.AwaitReady()
	limit := func(bytes string) {
		testbed.Run(t, exec.Command(testbed.Find(t, "prlimit"), "--pid", strconv.Itoa(s.Process.Process.Pid), "--fsize="+bytes+":"))
	}
	limit("4096")
	b.awaitCommits(20)
	const state = "SELECT count(*), sum(rev), cursor_value FROM log, tmp_replication_state WHERE table_name = 'log'"
	before := s.Rows(state)
	require.Regexp(t, `^\[\[\d+,\d+,"\d+"\]\]$`, before)
	b.awaitCommits(100)
	require.Equal(t, before, s.Rows(state))
	testbed.Wait(t, "the warning", func() bool { return strings.Contains(warningsOf(s), "free some disk space") })
	limit("unlimited")
	b.expectNothingLost(s)
}

func TestALiveBackupIsRestored(t *testing.T) {
	t.Parallel()
	b := newBusyShop(t, testbed.Postgres(t))
	s := b.Serve()
	s.AwaitReady()
	backup := b.Dir + "/backup.db"
	testbed.Run(t, exec.Command(testbed.Find(t, "sqlite3"), "-readonly", b.Path("replica.db"), "VACUUM INTO '"+backup+"'"))
	b.awaitCommits(20)
	b.awaitProgress(s)
	require.Zero(t, s.Stop(syscall.SIGTERM))

	removeDatabase(t, b.Path("replica.db"))
	require.NoError(t, os.Rename(backup, b.Path("replica.db")))
	s = b.Serve()
	require.True(t, s.Table("log").Ready)
	b.expectNothingLost(s)
}

func TestTheReplicaIsDeleted(t *testing.T) {
	t.Parallel()
	b := newBusyShop(t, testbed.Postgres(t))
	s := b.Serve()
	s.AwaitReady()
	removeDatabase(t, b.Path("replica.db"))
	<-s.Exited
	require.Contains(t, s.Output(), "deleted or replaced while in use")
	b.expectNothingLost(b.Serve())
}

func TestTheWALIsDeleted(t *testing.T) {
	_, x := shop(t, "")
	s := x.Serve()
	s.AwaitReady()
	require.NoError(t, os.Remove(x.Path("replica.db-wal")))
	<-s.Exited
	require.Contains(t, s.Output(), "replica.db-wal was deleted or replaced while in use")
	x.Serve().AwaitRows("SELECT count(*) FROM item", "[[3]]")
	require.Equal(t, `[["ok"]]`, x.Rows("PRAGMA integrity_check"))
}

func TestAClientThatNeverFinishesItsRequestIsCutOff(t *testing.T) {
	_, x := shop(t, "")
	s := x.Serve()
	s.AwaitReady()
	var stalled []net.Conn
	for range 40 {
		conn, err := net.Dial("tcp", testbed.Address(s.Port))
		require.NoError(t, err)
		defer conn.Close()
		_, err = fmt.Fprintf(conn, "POST /query HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\nContent-Length: 900000\r\n\r\n%40000s", testbed.ClientToken, "")
		require.NoError(t, err)
		stalled = append(stalled, conn)
	}
	require.Equal(t, "[[3]]", s.Rows("SELECT count(*) FROM item"))
	for _, conn := range stalled {
		require.NoError(t, conn.SetDeadline(time.Now().Add(3*api.ReadTimeout)))
		reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
		require.NoError(t, err)
		require.NoError(t, reply.Body.Close())
		require.Equal(t, http.StatusRequestTimeout, reply.StatusCode)
	}
	require.Equal(t, "[[3]]", s.Rows("SELECT count(*) FROM item"+strings.Repeat(" ", 40000)))
}

func removeDatabase(t *testing.T, path string) {
	for _, suffix := range []string{"", "-wal", "-shm"} {
		require.NoError(t, os.RemoveAll(path+suffix))
	}
}

func TestTemporalsFileIsRebuiltFromTheReplica(t *testing.T) {
	t.Parallel()
	b := newBusyShop(t, testbed.Postgres(t))
	b.db.Exec("CREATE TABLE note AS SELECT generate_series(1, 5) AS id")
	s := b.Serve()
	s.Do("POST /replicate/tables", `{"table": "note", "cursorColumn": "id", "interval": "100ms"}`)
	s.Do("POST /replicate/tables", `{"table": "note", "destTable": "held"}`)
	s.Sync()
	s.Do("POST /replicate/tables/held/pause", "")
	b.db.Exec("DELETE FROM note WHERE id = 1")

	path := b.Path("temporal.db")
	for i, damage := range []func(){
		func() { removeDatabase(t, path) },
		func() {
			removeDatabase(t, path)
			require.NoError(t, os.WriteFile(path, []byte("SQLite format 3\x00 and then nothing of the kind"), 0o600))
		},
		func() { testbed.OpenFile(t, path).Exec("UPDATE _tideline_server SET version = '0.9.0'") },
	} {
		s.Stop(os.Kill)
		damage()
		b.db.Exec("INSERT INTO note SELECT max(id) + 1 FROM note")
		s = b.Serve()
		// A new copy would lack the row that the source has deleted.
		s.AwaitRows("SELECT count(*) FROM note", fmt.Sprintf("[[%d]]", 6+i))
		require.Equal(t, status.PhasePaused, s.Table("held").Phase)
	}
	require.Contains(t, s.Output(), "written by Temporal 0.9.0")
	require.FileExists(t, path+".old")
	b.expectNothingLost(s)
}
