package postgres_test

import (
	"context"
	"errors"
	"net"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// stalling sends some rows, more than fit the server's buffer, and then sleeps.
var stalling = source.Query{
	Columns: []source.Column{source.Computed("repeat('x', 20000) || pg_sleep(CASE n WHEN 5 THEN 600 ELSE 0 END)", source.Text)},
	From:    "generate_series(1, 5) n",
}

func TestPostgresQueryThatIsGivenUpEndsAtTheServer(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	asleep := func() bool {
		return len(db.Exec("SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'")) > 0
	}
	for _, url := range []string{db.URL, db.Via(testbed.SharedPostgres(t).PgBouncer(t, 2))} {
		s := harness.OpenPostgres(t, url)
		reading, cancel := context.WithCancel(ctx)
		ended := make(chan error)
		go func() { ended <- s.Read(reading, stalling, func(row.Row) error { return nil }) }()
		testbed.Wait(t, "the query", asleep)
		cancel()
		require.ErrorIs(t, <-ended, context.Canceled)
		testbed.Wait(t, "the cancelled query to end", func() bool { return !asleep() })

		enough := errors.New("enough")
		require.Equal(t, enough, s.Read(ctx, stalling, func(row.Row) error { return enough }))
		testbed.Wait(t, "the unwanted query to end", func() bool { return !asleep() })
	}
}

func TestPostgresStatementTimeoutIsToldApart(t *testing.T) {
	harness.OnEach(t, harness.PostgresKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE VIEW slow AS SELECT 1 AS id FROM pg_sleep(600)", "ALTER ROLE reader IN DATABASE "+db.Name+" SET statement_timeout = '2s'")
		p, err := harness.Open(t, db.URL, "tables: [slow]").Reader(ctx, config.Table{SourceTable: "slow"})
		require.NoError(t, err)
		_, err = p.Count(ctx)
		require.ErrorIs(t, err, source.ErrTimedOut)
		require.False(t, source.IsPermanent(err))
	})
}

func TestPostgresThatIsTooOldIsNamed(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		server := pgproto3.NewBackend(conn, conn)
		_, _ = server.ReceiveStartupMessage()
		server.Send(&pgproto3.AuthenticationOk{})
		server.Send(&pgproto3.ParameterStatus{Name: "server_version", Value: "9.6.24"})
		server.Send(&pgproto3.ReadyForQuery{TxStatus: 'I'})
		_ = server.Flush()
		_, _ = server.Receive()
	}()
	_, err = harness.OpenPostgres(t, "postgres://reader@"+listener.Addr().String()+"/old?sslmode=disable").Tables(ctx, nil)
	require.ErrorContains(t, err, "PostgreSQL 9.6.24, and Tideline needs version 12")
	require.True(t, source.IsPermanent(err))
}
