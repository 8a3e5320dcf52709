package sqlitedb

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
)

// Turso prepares a Turso or libSQL source.
func Turso(endpoint, token string) *Source {
	return overHTTP(httpsql.Hrana(endpoint, token), tursoTariff)
}

// D1 prepares a Cloudflare D1 source.
func D1(endpoint, token string) *Source {
	s := overHTTP(httpsql.D1(endpoint, token), d1Tariff)
	s.dialect.Metered = true
	return s
}

// Cloudflare takes 100 KB of SQL, and the tagged columns need their share.
const remoteMaxSQL = 40 << 10

// batchedRows is the highest limit of a query that may share a call. It takes in those of a poll, and leaves out the
// later replies of a long scan. A query with no limit reads the catalog or counts.
const batchedRows = 2000

func overHTTP(service httpsql.Service, tariff source.Tariff) *Source {
	s := newSource(remote{service}, remoteMaxSQL)
	s.tariff = tariff
	s.dialect.Paged = true
	s.dialect.BillsRows = true
	return s
}

type remote struct{ httpsql.Service }

func (r remote) inspect(context.Context) (database, error) { return database{id: r.Address()}, nil }

var (
	// needsCare matches the failures of a plain read that a careful one avoids.
	needsCare = regexp.MustCompile(`(?i)TOOBIG|too big|utf-?8`)
	// transient matches what SQLite says of its surroundings rather than of the statement.
	transient = regexp.MustCompile(`(?i)SQLITE_(BUSY|LOCKED|IOERR|NOMEM|INTERRUPT)|database is locked`)
	statement = regexp.MustCompile(`(?i)SQLITE_|SQL_|SQLite error|no such |syntax error|not authorized|too many |too big`)
)

// Read tries the plain encoding first, and the careful one where that fails or may have altered text.
func (r remote) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	// With no WHERE, SQLite counts rows in the smallest index, and fails if it lacks that index's collation.
	query.Where = cmp.Or(query.Where, "1")
	rows, err := r.fetch(ctx, query, encoding{})
	var failure *httpsql.SQLError
	if errors.Is(err, errSuspectText) || errors.As(err, &failure) && needsCare.MatchString(failure.Message) {
		rows, err = r.fetch(ctx, query, encoding{careful: true})
	}
	switch {
	case errors.As(err, &failure) && statement.MatchString(failure.Message) && !transient.MatchString(failure.Message):
		return refused("the source says: " + strings.TrimSpace(failure.Message))
	case errors.As(err, &failure):
		return source.QuotingError{Err: fmt.Errorf("the source says: %w; Tideline tries again", failure)}
	case err != nil:
		return err
	}
	for _, values := range rows {
		if err := each(values); err != nil {
			return err
		}
	}
	return nil
}

func (r remote) fetch(ctx context.Context, query source.Query, e encoding) ([]row.Row, error) {
	e.columns = query.Columns
	send := r.Query
	if batcher, ok := r.Service.(httpsql.Batcher); ok && query.Limit <= batchedRows {
		send = batcher.QueryBatched
	}
	reply, err := send(ctx, e.sql(query))
	if err != nil {
		return nil, err
	}
	return e.decode(reply)
}
