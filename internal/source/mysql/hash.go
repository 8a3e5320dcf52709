package mysql

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// hashFunction is a function of the server that returns hexadecimal digits.
type hashFunction struct {
	// call is a format for its argument.
	call string
	// ofABC is what it must return for 'abc'.
	ofABC string
	// revision goes into each Column.Revision, as one function's digests say nothing of another's.
	revision string
}

// hashFunctions are in order of preference. MD5 is cheaper, but MySQL 9.6 lacks it by default, and in FIPS mode it
// returns zeros, with which every row would look unchanged.
var hashFunctions = []*hashFunction{
	{call: "MD5(%s)", ofABC: "900150983cd24fb0d6963f7d28e17f72", revision: " md5"},
	{call: "SHA2(%s, 256)", ofABC: "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad", revision: " sha2"},
}

func (f *hashFunction) of(expr string) string { return fmt.Sprintf(f.call, expr) }

// chooseHash finds the first function that gives the right answer.
func (s *Source) chooseHash(ctx context.Context) (*hashFunction, error) {
	for _, f := range hashFunctions {
		results, err := s.strings(ctx, "SELECT "+f.of("'abc'"))
		if err != nil && !source.IsPermanent(err) {
			return nil, err
		}
		if slices.Equal(slices.Concat(results[0]...), []string{f.ofABC}) {
			s.hashFunction.Store(f)
			return f, nil
		}
	}
	return nil, source.Permanent("enable one of them at the source", "neither MD5() nor SHA2() works, so changes cannot be found")
}

// hash keeps each value apart from its neighbours and from NULL.
func (s *Source) hash(columns []source.Column) string {
	f := s.hashFunction.Load()
	return "CAST(CONV(LEFT(" + f.of("CONCAT_WS(',', "+source.List(columns, f.part)+")") + ", 15), 16, 10) AS SIGNED)"
}

// part writes one value for the row's hash, in the cheapest form that is unambiguous. Long values are hashed first,
// because joining more than max_allowed_packet would give NULL.
func (f *hashFunction) part(c source.Column) string {
	switch kind := c.Format.Kind; {
	case kind == source.Integer || kind == source.Decimal || kind == source.Time:
		return "IFNULL(" + c.Expr + ", 'NULL')"
	case kind == source.Bytes || kind == source.JSON:
		return "COALESCE(" + f.of(c.Expr) + ", 'NULL')"
	case strings.Contains(c.Type, "text"):
		return "IF(LENGTH(" + c.Expr + ") > 200, " + f.of(c.Expr) + ", " + delimited(c) + ")"
	default:
		return delimited(c)
	}
}

// delimited writes a value's own bytes so that their end is plain. MySQL 8 refuses to QUOTE bytes that are not UTF-8.
func delimited(c source.Column) string {
	if c.Charset == "" {
		return "QUOTE(" + asBytes(c.Expr) + ")"
	}
	return fmt.Sprintf("IFNULL(CONCAT(LENGTH(%s), ':', %s), 'NULL')", c.Expr, asBytes(c.Expr))
}
