// Package mysql reads MySQL 8 and MariaDB, with SQL that both accept.
package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"

	gomysql "github.com/go-sql-driver/mysql"
	"github.com/jackc/puddle/v2"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Source is a MySQL or MariaDB database.
type Source struct {
	config    *gomysql.Config
	connector driver.Connector
	pool      *puddle.Pool[*connection]
	watchdog  *source.Watchdog
	observer  observer
}

// connection is used through the driver's own interface, which keeps the socket within the watchdog's reach.
type connection struct {
	driver.Conn
	wire *source.Wire
}

type connectionKey struct{}

// sessionSettings fix the form of every value, whatever the server's defaults. MySQL cannot scope them to a
// transaction; its poolers track them for each client. Sorting must see the whole of any key.
var sessionSettings = []string{
	"SET NAMES utf8mb4",
	"SET time_zone = '+00:00', sql_mode = '', autocommit = 1, lock_wait_timeout = 2, max_sort_length = 12288, " +
		"sql_select_limit = 18446744073709551615, sql_auto_is_null = 0",
	"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED, READ ONLY",
}

// Open prepares a source without connecting. schema, if set, replaces the URL's database.
func Open(url, schema string) (*Source, error) {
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
	s := &Source{config: config}
	if s.connector, err = gomysql.NewConnector(config); err != nil {
		return nil, err
	}
	s.watchdog = source.NewWatchdog(s.working)
	s.pool, err = puddle.NewPool(&puddle.Config[*connection]{
		Constructor: s.connect, Destructor: func(c *connection) { _ = c.Close() }, MaxSize: source.Connections,
	})
	return s, err
}

func (s *Source) connect(ctx context.Context) (_ *connection, err error) {
	c := &connection{}
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, connectionKey{}, c), 2*source.Patience)
	defer cancel()
	if c.Conn, err = s.connector.Connect(ctx); err != nil {
		return nil, err
	}
	for _, sql := range sessionSettings {
		if err := c.query(ctx, sql, nil); err != nil {
			_ = c.Close()
			return nil, err
		}
	}
	return c, nil
}

// drainRows is how much of an unwanted result is read to keep the connection.
const drainRows = 2

// query passes each row's values as text, with nil for NULL, until each returns false.
func (c *connection) query(ctx context.Context, sql string, each func([][]byte) bool) error {
	rows, err := c.Conn.(driver.QueryerContext).QueryContext(ctx, sql, nil)
	if err != nil {
		return err
	}
	defer rows.Close()
	values := make([]driver.Value, len(rows.Columns()))
	texts, digits := make([][]byte, len(values)), make([][32]byte, len(values))
	for unwanted := 0; unwanted <= drainRows; {
		if err := rows.Next(values); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for i, value := range values {
			switch v := value.(type) {
			case int64:
				texts[i] = strconv.AppendInt(digits[i][:0], v, 10)
			case uint64:
				texts[i] = strconv.AppendUint(digits[i][:0], v, 10)
			case float32, float64:
				texts[i] = fmt.Append(digits[i][:0], v)
			default:
				texts[i], _ = v.([]byte)
			}
		}
		if unwanted > 0 || !each(texts) {
			unwanted++
		}
	}
	return c.wire.Close()
}

func (c *connection) valid() bool { return c.Conn.(driver.Validator).IsValid() }

// session runs statements on one connection, and passes each row with the index of its statement.
func (s *Source) session(ctx context.Context, statements []string, each func(int, [][]byte) error) error {
	for retried := false; ; retried = true {
		resource, err := s.pool.Acquire(ctx)
		if err != nil {
			return s.explain(err)
		}
		conn, delivered := resource.Value(), false
		var stopped error
		err = s.watchdog.Watch(ctx, conn.wire, func(ctx context.Context, tag string) error {
			for i, sql := range statements {
				err := conn.query(ctx, tag+sql, func(texts [][]byte) bool {
					delivered, stopped = true, each(i, texts)
					return stopped == nil
				})
				if err != nil || stopped != nil {
					return err
				}
			}
			return nil
		})
		broken := !conn.valid()
		// Statements that stop half way may leave a transaction open.
		if broken || err != nil && len(statements) > 1 {
			resource.Destroy()
		} else {
			resource.Release()
		}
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

// strings runs statements and returns the rows of each, with "" for NULL.
func (s *Source) strings(ctx context.Context, statements ...string) ([][][]string, error) {
	results := make([][][]string, len(statements))
	err := s.session(ctx, statements, func(statement int, texts [][]byte) error {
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
	return s.session(ctx, []string{query.SQL(source.Exprs(query.Columns))}, func(_ int, texts [][]byte) (err error) {
		if r, err = source.AppendRow(r[:0], query.Columns, texts); err != nil {
			return err
		}
		return each(r)
	})
}

// Dialect implements source.Source.
func (s *Source) Dialect() *source.Dialect { return &dialect }

// CloseIdle implements source.Source.
func (s *Source) CloseIdle() { s.pool.Reset() }

func (s *Source) working(ctx context.Context, tag string) bool {
	conn, err := s.connect(ctx)
	if err != nil {
		// A refusal, such as a connection limit, shows that the server is alive.
		var refusal *gomysql.MySQLError
		return errors.As(err, &refusal)
	}
	defer conn.Close()
	found := false
	err = conn.query(ctx, "SELECT 1 FROM information_schema.PROCESSLIST WHERE LOCATE("+quoteText(tag)+", INFO) = 1 "+
		"AND STATE NOT IN ('Writing to net', 'Sending to client')", func([][]byte) bool {
		found = true
		return true
	})
	return err == nil && found
}
