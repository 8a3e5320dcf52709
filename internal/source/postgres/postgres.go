// Package postgres reads PostgreSQL, directly or through a StarbaseDB Worker with a Hyperdrive binding.
package postgres

import (
	"context"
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
}

// Source is a PostgreSQL database.
type Source struct {
	link link
	// schema is the default schema, or "" for the role's search path.
	schema string

	// These remember what the server has refused to show, so that it need not log an error for each poll.
	statisticsWithheld, transactionsWithheld atomic.Bool

	mu       sync.Mutex
	lastBoot boot
}

// settings fix the form of every value, for one transaction only: a pooler hands the connection on after that.
// They save the zone in which the database's own now() lands in a column with no zone, and the locale of its money.
const settings = `set_config('tideline.zone', current_setting('TimeZone'), true), set_config('TimeZone', 'UTC', true),
	set_config('DateStyle', 'ISO, YMD', true), set_config('IntervalStyle', 'postgres', true),
	set_config('extra_float_digits', '3', true), set_config('bytea_output', 'hex', true),
	set_config('tideline.monetary', current_setting('lc_monetary'), true),
	set_config('lc_monetary', 'C', true), set_config('standard_conforming_strings', 'on', true),
	set_config('lock_timeout', '2s', true), set_config('jit', 'off', true),
	set_config('application_name', '` + readerName + `', true)`

// readerName marks Tideline's own transactions, which cannot commit a row.
const readerName = "tideline (read only)"

// Read implements source.Source.
func (s *Source) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	var r row.Row
	err := s.link.run(ctx, []source.Query{query}, func(_ int, texts [][]byte) (err error) {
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
