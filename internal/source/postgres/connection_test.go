package postgres_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestThroughPgBouncer(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(harness.StampedLog, "ALTER DATABASE "+db.Name+" SET datestyle = 'German'")
	url := db.Via(testbed.SharedPostgres(t).PgBouncer(t, 2))
	c, late := harness.Open(t, url, "{pageSize: 2, tables: [{table: log, cursorColumn: at}, {table: log, destTable: mirror}]}"), db.Connect()
	late.Exec("BEGIN; INSERT INTO log DEFAULT VALUES")
	db.Exec("INSERT INTO log (at) SELECT now() FROM generate_series(1, 5)")
	c.Sync()
	late.Exec("COMMIT")
	require.EqualValues(t, 2, c.Sync())
	c.Expect("SELECT count(datetime(at)) FROM log JOIN mirror USING (id, at)", "[[7]]")
	harness.Open(t, strings.Replace(url, testbed.Password, "wrong", 1), "").SyncFails("password")
}

func TestFromAHotStandby(t *testing.T) {
	t.Parallel()
	primary := testbed.StartPostgres(t)
	db := primary.Database(t)
	db.Exec(harness.StampedLog, "CREATE TABLE gate AS SELECT false AS closed",
		"CREATE VIEW gated AS SELECT id FROM log WHERE (SELECT pg_sleep(CASE WHEN closed THEN 60 ELSE 0 END) FROM gate) IS NOT NULL")
	standby := primary.Standby(t, "max_standby_streaming_delay=0")
	onStandby := standby.Connect(t, db.Name)
	replayed := func() {
		at := db.Exec("SELECT pg_current_wal_lsn()")[0][0]
		testbed.Wait(t, "the standby", func() bool { return onStandby.Exec("SELECT pg_last_wal_replay_lsn() >= '" + at + "'")[0][0] == "t" })
	}
	c, late := harness.Open(t, db.Via(standby.Port), "tables: [{table: log, cursorColumn: id}, {table: gated, primaryKey: id, consistent: false}]"), db.Connect()
	late.Exec("BEGIN; " + harness.AddRow)
	db.Exec(harness.AddRow)
	replayed()
	c.Sync()
	late.Exec("COMMIT")
	replayed()
	require.EqualValues(t, 2, c.Sync())
	require.Equal(t, "lookback 5m0s", c.Status("log").Protection)

	db.Exec("UPDATE gate SET closed = true")
	replayed()
	failed := make(chan error)
	go func() {
		err := c.Pages("gated", -1)
		failed <- err
	}()
	testbed.Wait(t, "the read", func() bool {
		return len(onStandby.Exec("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")) > 0
	})
	db.Exec("BEGIN; LOCK log; UPDATE gate SET closed = false; " + harness.AddRow + "; COMMIT")
	err := <-failed
	require.ErrorContains(t, err, "recovery")
	require.False(t, reader.IsPermanent(err))
	replayed()
	c.Sync()
	c.ExpectSame(db, "SELECT id FROM gated")
}

func TestPostgresOverTLSAndFromVariables(t *testing.T) {
	certificate, key := testbed.Certificate(t)
	db := testbed.StartPostgres(t, "ssl=on", "ssl_cert_file="+certificate, "ssl_key_file="+key).Database(t)
	db.Exec("CREATE VIEW secure AS SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()")
	harness.Open(t, db.URL+"?sslmode=verify-full", "").SyncFails("not trusted.*sslrootcert")
	for name, value := range map[string]string{
		"PGHOST": "127.0.0.1", "PGPORT": strconv.Itoa(db.Port), "PGUSER": "reader", "PGPASSWORD": testbed.Password,
		"PGDATABASE": db.Name, "PGSSLMODE": "verify-full", "PGSSLROOTCERT": certificate,
	} {
		t.Setenv(name, value)
	}
	c := harness.Open(t, "postgres://", "tables: [secure]")
	c.Sync()
	c.Expect("SELECT * FROM secure", "[[1]]")
}

func TestAHungConnectionIsDroppedButASlowQueryIsNot(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		open func(testbed.T) *testbed.Database
		slow string
	}{
		"PostgreSQL": {testbed.Postgres, "SELECT id FROM one, pg_sleep(7)"},
		"MariaDB":    {testbed.MariaDB, "SELECT id FROM one WHERE sleep(7) = 0"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := c.open(t)
			db.Exec("CREATE TABLE one (id int PRIMARY KEY)", "INSERT INTO one VALUES (1)", "CREATE VIEW slow AS "+c.slow)
			proxy := testbed.NewProxy(t, db.Port)
			replica := harness.Open(t, db.Via(proxy.Port), "{consistent: false, tables: [one]}")
			replica.Sync()
			proxy.Hang()
			_, err := replica.TrySync()
			require.ErrorIs(t, err, source.ErrHung)
			replica.Sync()

			p, err := replica.Reader(ctx, config.Table{SourceTable: "slow", PrimaryKey: []string{"id"}})
			require.NoError(t, err)
			rows, err := p.Count(ctx)
			require.NoError(t, err)
			require.EqualValues(t, 1, rows)
		})
	}
}
