package postgres

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tideline-sync/tideline/internal/source"
)

// direct speaks PostgreSQL's own protocol. It uses unnamed statements only, as transaction poolers require.
type direct struct {
	pool     *pgxpool.Pool
	config   *pgconn.Config
	watchdog *source.Watchdog
	password *source.PasswordCommand
}

// Open prepares a source without connecting. The PG* variables fill in what the URL leaves out.
func Open(url, schema string, connections int, passwordCommand ...string) (*Source, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	config.MaxConns = int32(connections)
	config.MaxConnIdleTime = 5 * time.Minute
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return false }
	password := source.NewPasswordCommand(passwordCommand)
	config.BeforeConnect = func(ctx context.Context, conn *pgx.ConnConfig) error { return password.Fill(ctx, &conn.Password) }
	config.AfterConnect = func(_ context.Context, conn *pgx.Conn) error {
		return checkVersion(conn.PgConn().ParameterStatus("server_version"))
	}
	conn := &config.ConnConfig.Config
	conn.DialFunc = source.Dial
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = 2 * source.Patience
	}
	// The server ignores a name's letter case, and takes whichever spelling is sent last.
	maps.DeleteFunc(conn.RuntimeParams, func(name, _ string) bool { return strings.EqualFold(name, "client_encoding") })
	conn.RuntimeParams["client_encoding"] = "UTF8"
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "tideline"
	}
	// Prisma's and JDBC's URLs name the schema with an option that PostgreSQL does not know.
	if inURL := conn.RuntimeParams["schema"]; schema == "" {
		schema = inURL
	}
	delete(conn.RuntimeParams, "schema")
	// Binary values arrive as hexadecimal, at twice their size.
	conn.MaxProtocolMessageBodyLen = 2*source.MaxRowBytes + 1<<20

	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	d := &direct{pool: pool, config: conn, password: password}
	d.watchdog = source.NewWatchdog(d.working)
	return &Source{link: d, server: &server{schema: schema}}, nil
}

func (d *direct) address() string {
	return net.JoinHostPort(d.config.Host, strconv.Itoa(int(d.config.Port))) + "/" + d.config.Database
}

func (d *direct) closeIdle() { d.pool.Reset() }

// close does not wait for the queries under way, as the pool would.
func (d *direct) close() {
	d.pool.Reset()
	go d.pool.Close()
}

func (d *direct) run(ctx context.Context, queries []source.Query, each func(int, [][]byte) error) error {
	for retried := false; ; retried = true {
		conn, err := d.pool.Acquire(ctx)
		if err != nil {
			return source.WaitError{Err: d.explain(err)}
		}
		var stopped error
		delivered := false
		broken, err := d.runOn(ctx, conn, queries, func(query int, texts [][]byte) bool {
			delivered = true
			stopped = each(query, texts)
			return stopped == nil
		})
		switch {
		case stopped != nil:
			return stopped
		case err == nil:
			return nil
		case broken && ctx.Err() == nil:
			// Whatever broke this connection has probably broken the idle ones.
			d.pool.Reset()
			if !delivered && !retried && !errors.Is(err, source.ErrHung) {
				continue
			}
		}
		return d.explain(err)
	}
}

// runOn releases the connection. The pool drops one that a panic has left in the middle of a result.
func (d *direct) runOn(ctx context.Context, conn *pgxpool.Conn, queries []source.Query, each func(int, [][]byte) bool) (broken bool, err error) {
	defer conn.Release()
	pg := conn.Conn().PgConn()
	err = d.watchdog.Watch(ctx, wireOf(pg), func(ctx context.Context, tag string) error { return transact(ctx, pg, tag, queries, each) })
	if pg.IsClosed() {
		awaitEnd(pg)
	}
	return pg.IsClosed(), err
}

// The most that a caller waits for the server to end a query, and how often the request is made meanwhile.
const (
	cancelPatience = 2 * time.Second
	cancelInterval = 500 * time.Millisecond
)

// awaitEnd waits for the server to let go of a connection that was given up. pgx sends the cancel request in the
// background, where it would be lost if the process exits. A request that arrives between two statements is ignored,
// so it is repeated.
func awaitEnd(pg *pgconn.PgConn) {
	ctx, cancel := context.WithTimeout(context.Background(), cancelPatience)
	defer cancel()
	for {
		select {
		case <-pg.CleanupDone():
			return
		case <-ctx.Done():
			return
		case <-time.After(cancelInterval):
			_ = pg.CancelRequest(ctx)
		}
	}
}

func wireOf(pg *pgconn.PgConn) *source.Wire {
	conn := pg.Conn()
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*source.Wire)
}

// How much of an unwanted result is read to keep the connection, and for how long. Then the query is cancelled.
// Closing the connection instead would leave a pooler with no client to match the cancel request to.
const (
	drainBytes = 1 << 20
	drainTime  = 500 * time.Millisecond
)

// transact sends a whole read-only transaction in one round trip.
//
// READ COMMITTED matters: an older snapshot would see a table that was rewritten meanwhile as empty.
func transact(ctx context.Context, pg *pgconn.PgConn, tag string, queries []source.Query, each func(int, [][]byte) bool) error {
	statements := []string{
		"BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY",
		"SELECT FROM (SELECT " + settings + ", " + settingsOf(queries[0]) + ") s",
	}
	preamble := len(statements)
	for _, query := range queries {
		statements = append(statements, tag+query.SQL(source.Exprs(query.Columns)))
	}
	var batch pgconn.Batch
	for _, sql := range append(statements, "COMMIT") {
		batch.ExecParams(sql, nil, nil, nil, nil)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := pg.ExecBatch(ctx, &batch)
	wanted := true
	drained := 0
	for i := -preamble; results.NextResult(); i++ {
		for rows := results.ResultReader(); rows.NextRow(); {
			if wanted {
				wanted = i < 0 || each(i, rows.Values())
				if !wanted {
					defer time.AfterFunc(drainTime, cancel).Stop()
				}
				continue
			}
			for _, value := range rows.Values() {
				drained += len(value) + 4
			}
			if drained > drainBytes {
				cancel()
				break
			}
		}
	}
	err := results.Close()
	if err != nil && !pg.IsClosed() {
		_ = pg.Exec(ctx, "ROLLBACK").Close() // The pool drops a connection that is still in a transaction.
	}
	return err
}

// connect opens a connection outside the pool, with further parameters.
func (d *direct) connect(ctx context.Context, parameters map[string]string) (*pgconn.PgConn, error) {
	config := d.config.Copy()
	maps.Copy(config.RuntimeParams, parameters)
	if err := d.password.Fill(ctx, &config.Password); err != nil {
		return nil, err
	}
	return pgconn.ConnectConfig(ctx, config)
}

// working implements source.Working.
func (d *direct) working(ctx context.Context, tag string) (bool, error) {
	var refusal *pgconn.PgError
	pg, err := d.connect(ctx, nil)
	if errors.As(err, &refusal) {
		return false, source.ErrUntold
	}
	if err != nil {
		return false, err
	}
	defer pg.Close(ctx)
	result := pg.ExecParams(ctx, `SELECT FROM pg_stat_activity WHERE usename = session_user AND (state = 'disabled'
		OR state = 'active' AND wait_event_type IS DISTINCT FROM 'Client' AND starts_with(query, $1))`,
		[][]byte{[]byte(tag)}, nil, nil, nil).Read()
	if errors.As(result.Err, &refusal) || pgconn.Timeout(result.Err) {
		return false, source.ErrUntold
	}
	return result.Err == nil && result.CommandTag.RowsAffected() > 0, result.Err
}

// otherProtocol matches what pgx says of a greeting that is not PostgreSQL's. It has no error type for that.
var otherProtocol = regexp.MustCompile(`unexpected message|unknown message type|invalid (body|message) length`)

func (d *direct) explain(err error) error {
	var (
		server      *pgconn.PgError
		tooLong     *pgproto3.ExceededMaxBodyLenErr
		certificate *tls.CertificateVerificationError
		connecting  *pgconn.ConnectError
	)
	switch {
	case source.IsPermanent(err), errors.Is(err, source.ErrNoPassword):
		return err
	case errors.As(err, &server) && slices.Contains([]string{"57P01", "57P02", "57P03"}, server.Code):
		// The server is shutting down or starting up.
		err = errors.New(server.Message)
	case errors.As(err, &server):
		return classify(server.Code, server.Message, server.Routine)
	case errors.As(err, &connecting) && (errors.As(err, &tooLong) || otherProtocol.MatchString(err.Error())):
		return source.Permanent("check the port, and start the URL with mysql:// if the server is MySQL",
			"the server at %s does not speak PostgreSQL's protocol", d.address())
	case errors.As(err, &tooLong):
		return source.ErrRowTooLarge
	case errors.As(err, &certificate):
		return source.Permanent("set sslrootcert to the server's authority", "the source's certificate is not trusted: %v", certificate.Err)
	case errors.As(err, &connecting):
		// pgx gives one line for each attempt, with TLS and without.
		lines := strings.Split(connecting.Unwrap().Error(), "\n")
		if last := lines[len(lines)-1]; strings.Contains(last, "server refused TLS") {
			return source.Permanent("turn TLS on at the source, or set sslmode=disable", "the source at %s does not offer TLS", d.address())
		}
		err = errors.New(lines[len(lines)-1])
	}
	return source.Unreachable(d.address(), err)
}
