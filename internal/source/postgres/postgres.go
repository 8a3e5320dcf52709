// Package postgres reads PostgreSQL, directly or through a StarbaseDB Worker with a Hyperdrive binding.
package postgres

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// link carries queries to the server. Each call sees the data as of its own start.
type link interface {
	// run runs queries in order, and passes each row's text with the index of its query.
	run(ctx context.Context, queries []source.Query, each func(query int, texts [][]byte) error) error
	address() string
	closeIdle()
	close()
}

// Source is a PostgreSQL database.
type Source struct {
	link link
	*server
}

// server is what a Source shares with its snapshots.
type server struct {
	// schema is the default schema, or "" for the role's search path.
	schema string

	// These remember what the server has refused to show, so that it need not log an error for each poll.
	statisticsWithheld, transactionsWithheld atomic.Bool
	unreported                               unreported

	// lastZone holds the server's zone as of the last Describe.
	lastZone atomic.Value

	mu       sync.Mutex
	lastBoot boot

	// described holds the last relation that each name has stood for.
	described sync.Map
}

// settings are those of a query. They last for one transaction only: a pooler hands the connection on after that.
var settings = settingsFor(oneTransaction)

// The scopes of a setting, as set_config takes them.
const (
	oneTransaction = "true"
	wholeSession   = "false"
)

// settingsFor fixes the form of every value, so that the log writes a key just as a query does.
// It lifts the limits on a transaction's length, as pg_dump does. statement_timeout stays, as queries can get smaller.
// A SQL_ASCII database is to take and send its bytes as they are, as it would refuse those that are not UTF-8.
// It saves the zone in which the database's own now() lands in a column with no zone, and the locale of its money.
func settingsFor(scope string) string {
	return fmt.Sprintf(`set_config('tideline.zone', current_setting('TimeZone'), %[1]s), set_config('TimeZone', 'UTC', %[1]s),
	set_config('DateStyle', 'ISO', %[1]s), set_config('IntervalStyle', 'postgres', %[1]s),
	set_config('extra_float_digits', '3', %[1]s), set_config('bytea_output', 'hex', %[1]s),
	set_config('tideline.monetary', current_setting('lc_monetary'), %[1]s),
	set_config('lc_monetary', 'C', %[1]s), set_config('standard_conforming_strings', 'on', %[1]s),
	set_config('lock_timeout', '2s', %[1]s), set_config('jit', 'off', %[1]s),
	set_config('idle_in_transaction_session_timeout', '0', %[1]s),
	CASE WHEN current_setting('transaction_timeout', true) <> '0' THEN set_config('transaction_timeout', '0', %[1]s) END,
	CASE WHEN getdatabaseencoding() = 'SQL_ASCII' THEN set_config('client_encoding', 'SQL_ASCII', %[1]s) END,
	set_config('application_name', '%s', %[1]s)`, scope, readerName)
}

// settingsOf follows settings, with what differs from one query to the next.
func settingsOf(query source.Query) string {
	own := fmt.Sprintf("set_config('row_security', '%t', true), %s", query.AllowRowSecurity, zoneSetting(query))
	if query.Brief {
		own += ", " + briefSettings
	}
	return own
}

// briefSettings give up on a lock long before the server would end the application's transaction for a deadlock.
// They never raise the login's own limit on a statement's time.
const briefSettings = `set_config('lock_timeout', '200ms', true), CASE WHEN current_setting('statement_timeout')::interval
	NOT BETWEEN '1ms' AND '1s' THEN set_config('statement_timeout', '1s', true) END`

func zoneSetting(query source.Query) string {
	return "set_config('TimeZone', " + quoteText(cmp.Or(query.Zone, "UTC")) + ", true)"
}

// readerName marks Tideline's own transactions, which cannot commit a row.
const readerName = "tideline (read only)"

// Read implements source.Source.
func (s *Source) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	var r row.Row
	err := s.link.run(ctx, []source.Query{query}, func(_ int, texts [][]byte) (err error) {
		if query.Zone != "" {
			instantsInUTC(query.Columns, texts)
		}
		if r, err = source.AppendRow(r[:0], query.Columns, texts); err != nil {
			return source.NameRow(err, query, texts)
		}
		return each(r)
	})
	if hasCode(err, invalidBytes) || hasCode(err, untranslatable) {
		return s.nameUnconvertible(ctx, query, err)
	}
	return err
}

// Dialect implements source.Source.
func (s *Source) Dialect() *source.Dialect {
	if _, overHTTP := s.link.(*hyperdrive); overHTTP {
		return &pagedDialect
	}
	return &dialect
}

// CloseIdle implements source.Source.
func (s *Source) CloseIdle() { s.link.closeIdle() }

// Close implements source.Source.
func (s *Source) Close() { s.link.close() }

func scalar(expr, from string) source.Query {
	return source.Query{Columns: []source.Column{source.Computed(expr, source.Text)}, From: from}
}

// strings runs queries of one column, and returns the values of each.
func (s *Source) strings(ctx context.Context, queries ...source.Query) ([][]string, error) {
	results := make([][]string, len(queries))
	err := s.link.run(ctx, queries, func(query int, texts [][]byte) error {
		results[query] = append(results[query], string(texts[0]))
		return nil
	})
	return results, err
}
