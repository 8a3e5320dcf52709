// Package mysql reads MySQL and MariaDB, with SQL that both accept.
package mysql

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	gomysql "github.com/go-sql-driver/mysql"
	"github.com/jackc/puddle/v2"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Source is a MySQL or MariaDB database.
type Source struct {
	*server
	// in is the snapshot that queries run under, if any.
	in *transaction
}

// server is what a Source shares with its snapshots.
type server struct {
	config    *gomysql.Config
	password  *source.PasswordCommand
	pool      *puddle.Pool[*connection]
	watchdog  *source.Watchdog
	observer  observer
	evictions evictions
	upstream  upstream

	// version is that of the newest connection's server.
	version atomic.Pointer[version]
	// mode follows the server's as of the last Describe.
	mode atomic.Pointer[mode]
	// hashFunction is the one that worked at the last Describe.
	hashFunction atomic.Pointer[hashFunction]
	// sortBuffers holds, by Query.Table, the size in bytes that sorting has needed beyond the server's own.
	sortBuffers sync.Map

	// running maps each session's channel, which is closed at its end, to its context.
	running sync.Map
	// spare lets one connection at a time end a query or look for a queue, since an account's connections may be limited.
	spare sync.Mutex
}

// Open prepares a source without connecting. schema, if set, replaces the URL's database.
func Open(url, schema string, connections int, passwordCommand ...string) (*Source, error) {
	config, err := parseURL(url, schema)
	if err != nil {
		return nil, err
	}
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := source.Dial(ctx, network, address)
		if c, ok := ctx.Value(connectionKey{}).(*connection); ok && err == nil {
			c.wire = conn.(*source.Wire)
		}
		return conn, err
	}
	s := &Source{server: &server{config: config, password: source.NewPasswordCommand(passwordCommand)}}
	s.followMode("")
	s.watchdog = source.NewWatchdog(s.working)
	s.pool, err = puddle.NewPool(&puddle.Config[*connection]{
		Constructor: s.connect,
		Destructor:  func(c *connection) { _ = c.Close() },
		MaxSize:     int32(connections),
	})
	return s, err
}

// request is statements for one connection.
type request struct {
	statements []string
	// zone is that of source.Query. anyZone is set for statements that do not depend on it, which saves a round trip.
	zone    string
	anyZone bool
	// columns, if set, gets the names of each result's columns before its rows are passed on.
	columns *[]string
}

// session runs a request, and passes each row with the index of its statement.
func (s *Source) session(ctx context.Context, r request, each func(int, [][]byte) error) error {
	if s.in != nil {
		return s.in.session(ctx, r, each)
	}
	defer s.track(ctx)()
	for retried := false; ; retried = true {
		resource, err := s.acquire(ctx)
		if err != nil {
			return source.WaitError{Err: s.explain(err)}
		}
		delivered := false
		var stopped error
		broken, err := s.runOn(ctx, resource, r, func(statement int, texts [][]byte) bool {
			delivered = true
			stopped = each(statement, texts)
			return stopped == nil
		})
		switch {
		case stopped != nil || err == nil:
			return stopped
		case broken && ctx.Err() == nil:
			// Whatever broke this connection has probably broken the idle ones.
			s.pool.Reset()
			if !delivered && !retried && !errors.Is(err, source.ErrHung) {
				continue
			}
		}
		return s.explain(err)
	}
}

// runOn gives the connection back to the pool, also if each panics.
func (s *Source) runOn(ctx context.Context, resource *puddle.Resource[*connection], r request, each func(int, [][]byte) bool) (broken bool, err error) {
	reusable := false
	defer func() { release(resource, reusable) }()
	finished, err := s.run(ctx, resource.Value(), r, each)
	broken = !resource.Value().valid()
	// Statements that stop half way may leave a transaction open, or a setting changed.
	reusable = !broken && (finished || len(r.statements) == 1)
	return broken, err
}

func release(resource *puddle.Resource[*connection], reusable bool) {
	if reusable {
		resource.Release()
	} else {
		resource.Destroy()
	}
}

// run runs a request until a statement fails or each returns false. If that breaks the connection, it ends the statement
// at the server.
func (s *Source) run(ctx context.Context, conn *connection, r request, each func(int, [][]byte) bool) (finished bool, err error) {
	wasValid := conn.valid()
	var sentTag string
	wanted := true
	err = s.watchdog.Watch(ctx, conn.wire, func(ctx context.Context, tag string) (err error) {
		sentTag = tag
		if !r.anyZone {
			err = conn.useZone(ctx, tag, r.zone)
		}
		for i := 0; err == nil && wanted && i < len(r.statements); i++ {
			err = conn.query(ctx, tag+r.statements[i], func(texts [][]byte) bool {
				if r.columns != nil {
					*r.columns = conn.columns
				}
				wanted = each(i, texts)
				return wanted
			})
		}
		return err
	})
	if wasValid && !conn.valid() {
		s.kill(ctx, sentTag)
	}
	return err == nil && wanted, err
}

// strings runs statements and returns the rows of each, with "" for NULL.
func (s *Source) strings(ctx context.Context, statements ...string) ([][][]string, error) {
	results := make([][][]string, len(statements))
	err := s.session(ctx, request{statements: statements}, func(statement int, texts [][]byte) error {
		values := make([]string, len(texts))
		for i, text := range texts {
			values[i] = string(text)
		}
		results[statement] = append(results[statement], values)
		return nil
	})
	return results, err
}

// Read implements source.Source.
func (s *Source) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	var r row.Row
	guard := newTextGuard(query)
	err := s.withRoomToSort(ctx, guard.query, func(texts [][]byte) (err error) {
		if err := guard.check(texts); err != nil {
			return err
		}
		if r, err = source.AppendRow(r[:0], query.Columns, texts[:len(query.Columns)]); err != nil {
			return err
		}
		return each(r)
	})
	// MySQL 8 counts a whole table in its own way, which reports a timeout as it does KILL QUERY.
	if errors.Is(err, errInterrupted) && source.Exprs(query.Columns) == "count(*)" {
		return errTimedOut
	}
	return err
}

// Dialect implements source.Source.
func (s *Source) Dialect() *source.Dialect { return &s.mode.Load().dialect }

// CloseIdle implements source.Source. It also waits for cancelled queries to be ended, as the process may exit next.
func (s *Source) CloseIdle() {
	s.awaitCancelled()
	s.pool.Reset()
}

// Close implements source.Source. It does not wait for the queries under way, as the pool would.
func (s *Source) Close() {
	s.CloseIdle()
	go s.pool.Close()
}
