package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/tideline-sync/tideline/internal/source"
)

// connection is used through the driver's own interface, which keeps the socket within the watchdog's reach.
type connection struct {
	driver.Conn
	wire *source.Wire
	// modeFlags is its sql_mode.
	modeFlags string
	// zone is its time_zone, or "" for UTC.
	zone string
	// columns names those of the last result.
	columns []string
}

type connectionKey struct{}

// MySQL cannot scope settings to a transaction; its poolers track them for each client.
var (
	// requiredSettings fix the form of every value, whatever the server's defaults.
	requiredSettings = []string{
		"SET NAMES utf8mb4",
		"SET time_zone = '+00:00', sql_mode = '', autocommit = 1, sql_select_limit = 18446744073709551615",
	}
	// optionalSettings turn off or bound what TiDB and Vitess partly lack, so each may be refused.
	// Sorting must see the whole of any key. The limits that a dump lifts are lifted too, but for that on a statement's
	// time, as queries can get smaller. Some exist only in MySQL, or only in MariaDB.
	optionalSettings = []string{
		"SET lock_wait_timeout = 2",
		"SET max_sort_length = 12288",
		"SET sql_auto_is_null = 0",
		"SET group_concat_max_len = 4000000",
		"SET information_schema_stats_expiry = 0",
		"SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
		"SET SESSION TRANSACTION READ ONLY",
		"SET sql_big_selects = 1",
		"SET cte_max_recursion_depth = 4294967295",
		"SET max_recursive_iterations = 4294967295",
		"SET net_write_timeout = CAST(GREATEST(@@net_write_timeout, 60) AS UNSIGNED)",
		"SET idle_transaction_timeout = 0, idle_readonly_transaction_timeout = 0",
	}
)

// inUTC looks at winter and summer, since a proxy may accept a setting and ignore it.
const inUTC = "SELECT UNIX_TIMESTAMP('2020-01-01 00:00:00') = 1577836800 AND UNIX_TIMESTAMP('2020-07-01 00:00:00') = 1593561600"

// dial opens a connection with the server's default settings.
func (s *Source) dial(ctx context.Context) (*connection, error) {
	config := s.config.Clone()
	if err := s.password.Fill(ctx, &config.Passwd); err != nil {
		return nil, err
	}
	connector, err := gomysql.NewConnector(config)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	c := &connection{}
	c.Conn, err = connector.Connect(context.WithValue(ctx, connectionKey{}, c))
	return c, err
}

const connectTimeout = 2 * source.Patience

// connect opens a connection that is fit to read tables.
func (s *Source) connect(ctx context.Context) (*connection, error) {
	c, err := s.dial(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := s.prepare(ctx, c); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

func (s *Source) prepare(ctx context.Context, c *connection) error {
	name, err := c.column(ctx, "SELECT VERSION()")
	if err != nil {
		return err
	}
	v := version(strings.Join(name, ""))
	if err := v.check(); err != nil {
		return err
	}
	s.version.Store(&v)
	for _, sql := range requiredSettings {
		if err := c.query(ctx, sql, nil); err != nil {
			return err
		}
	}
	for _, sql := range optionalSettings {
		if err := c.query(ctx, sql, nil); err != nil && !isRefusal(err) {
			return err
		}
	}
	utc, err := c.column(ctx, inUTC)
	if err == nil && !slices.Equal(utc, []string{"1"}) {
		return source.Permanent("let the proxy pass time_zone on, or connect to the server itself", "the source ignores SET time_zone")
	}
	return err
}

// column returns the first value of each row.
func (c *connection) column(ctx context.Context, sql string) (values []string, err error) {
	err = c.query(ctx, sql, func(texts [][]byte) bool {
		values = append(values, string(texts[0]))
		return true
	})
	return values, err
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
	c.columns = rows.Columns()
	values := make([]driver.Value, len(c.columns))
	texts := make([][]byte, len(values))
	digits := make([][32]byte, len(values))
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
