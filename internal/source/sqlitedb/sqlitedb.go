// Package sqlitedb reads the databases that speak SQLite's dialect: a file, Turso, Cloudflare D1 and StarbaseDB.
package sqlitedb

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"unicode/utf8"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// transport runs a query and returns each value with its own storage class and bytes.
type transport interface {
	Read(ctx context.Context, query source.Query, each func(row.Row) error) error
	Address() string
	CloseIdle()
	inspect(ctx context.Context) (database, error)
}

// database is what a transport knows of the whole database, for Table.Database, Table.Warnings and Table.Share.
type database struct {
	id       string
	warnings []string
	share    float64
}

// Source is a database of the SQLite family.
type Source struct {
	transport
	// hubDialect takes the place of dialect while peer is hub.
	dialect, hubDialect source.Dialect
	peer                atomic.Int32
	// ownPrefix starts the names of the service's own tables.
	ownPrefix string
	// tariff is zero for a file.
	tariff source.Tariff
	// caseAnswers holds what askCase found, by a table's SQL.
	caseAnswers *sync.Map
}

func newSource(t transport, maxSQL int) *Source {
	return &Source{
		transport:   t,
		caseAnswers: new(sync.Map),
		dialect: source.Dialect{
			Literal:   literal,
			Mask:      mask,
			Refers:    Refers,
			Quote:     sqlite.Quote,
			RowValues: true,
			MaxSQL:    maxSQL,
			Lexicon:   source.Lexicon{Quotes: "'\"`["},
		},
	}
}

// Dialect implements source.Source.
func (s *Source) Dialect() *source.Dialect {
	if s.peer.Load() == hub {
		return &s.hubDialect
	}
	return &s.dialect
}

// Close implements source.Source. No transport has anything to close but its idle connections.
func (s *Source) Close() { s.CloseIdle() }

// Observe implements source.Source. SQLite has one writer at a time, so no transaction overtakes another.
func (s *Source) Observe(context.Context) (source.Observation, error) {
	return source.Observation{Protection: source.SingleWriter}, nil
}

// refused is the error for a statement that SQLite has refused. cause holds its words.
func refused(cause string) error {
	if strings.Contains(cause, "no such collation") {
		return source.Permanent("only the database's application has that collation: add COLLATE BINARY to what compares the column, or leave the table out", "%s", cause)
	}
	return source.QuotingError{Err: &source.PermanentError{Cause: cause, Remedy: source.QueryRemedy, Code: source.Refused}}
}

// mask does what the column's affinity would, so that the replica stores the value as it has arrived.
func mask(column source.Column, expression string) string {
	as := func(class string) string {
		return fmt.Sprintf("WHEN CAST(%[1]s AS %[2]s) = %[1]s THEN CAST(%[1]s AS %[2]s) ", expression, class)
	}
	switch column.Affinity {
	case "":
		return expression
	case "TEXT":
		return "CAST(" + expression + " AS TEXT)"
	case "REAL":
		return "(CASE " + as("REAL") + "ELSE " + expression + " END)"
	default:
		return "(CASE " + as("INTEGER") + as("REAL") + "ELSE " + expression + " END)"
	}
}

// Refers implements Dialect.Refers. It gives the parent's collation the last word, on whichever side of IN that stands.
func Refers(column, parent source.Column, columnSQL, parentSQL string) (string, string) {
	collation := ""
	switch {
	case strings.HasSuffix(parent.Order, " COLLATE RTRIM"):
		collation = " COLLATE RTRIM"
	case column.Case == source.CaseMatters && parent.Case != source.CaseMatters:
		collation = " COLLATE NOCASE"
	case column.Case != source.CaseMatters && parent.Case == source.CaseMatters:
		collation = " COLLATE BINARY"
	}
	return columnSQL + collation, parentSQL + collation
}

func quoteText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func literal(_ source.Column, v row.Value) string {
	switch {
	case v.Class == row.Real:
		return realLiteral(v.Real)
	case v.Class != row.Text:
		return v.String()
	case utf8.Valid(v.Bytes) && bytes.IndexByte(v.Bytes, 0) < 0:
		return quoteText(string(v.Bytes))
	default:
		// Joining the empty string takes away the affinity that CAST would impose on the column.
		return "(CAST(x'" + hex.EncodeToString(v.Bytes) + "' AS TEXT) || '')"
	}
}

// realLiteral scales an integer by powers of two, which is exact. SQLite's reading of decimals is not.
func realLiteral(f float64) string {
	if math.IsInf(f, 0) {
		return string(row.Value{Class: row.Real, Real: f}.AppendJSON(nil))
	}
	fraction, exponent := math.Frexp(f)
	sql := fmt.Sprintf("(%d * 1.0", int64(fraction*(1<<53)))
	operator := "*"
	exponent -= 53
	if exponent < 0 {
		exponent = -exponent
		operator = "/"
	}
	for exponent > 0 {
		sql += fmt.Sprintf(" %s %d", operator, int64(1)<<min(exponent, 62))
		exponent -= 62
	}
	return sql + ")"
}
