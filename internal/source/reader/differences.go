package reader

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Difference names the columns that SQLite sorts, matches or divides otherwise than their source does, in one way.
type Difference struct {
	Columns []string `json:"columns"`
	How     string   `json:"how"`
}

// Differences covers the stored columns. It leaves out what holds for all of them, such as the place of NULL.
func (r *Reader) Differences() (differences []Difference) {
	for _, column := range r.Stored() {
		how := differenceOf(column)
		if how == "" {
			continue
		}
		at := slices.IndexFunc(differences, func(d Difference) bool { return d.How == how })
		if at < 0 {
			at = len(differences)
			differences = append(differences, Difference{How: how})
		}
		differences[at].Columns = append(differences[at].Columns, column.Name)
	}
	return differences
}

func differenceOf(column source.Column) string {
	switch form := column.Format.Form; {
	case form == source.CountedInterval, form == source.DatedInterval:
		return "a year counts as 365 days, where the source compares it as 360"
	case form == source.RealDecimal && column.LongDecimal:
		return "compared as the nearest number, so values that differ only beyond 15 digits can tie, and an integer above 2^53 may not find its row"
	case column.Family == source.WholeNumbers, column.Family == source.Fractions && form != source.RealDecimal:
		return "whole values are integers, so / drops the remainder"
	case form == source.PaddedText:
		return strings.TrimSuffix("padded with blanks, which count in functions, and when a column of another type is left of =; "+column.Differs, "; ")
	default:
		return column.Differs
	}
}

// NumbersAsTextWarning is the warning for a column that holds numbers which are too long to be stored as numbers.
func NumbersAsTextWarning(column string, decimals bool) string {
	if !decimals {
		return fmt.Sprintf("column %q holds integers beyond 64 bits as text, which sorts above every number; "+
			"in queries, quote the values above 9223372036854775807 and no others. Once they are gone, resync the table", column)
	}
	return fmt.Sprintf("column %q holds long decimals as text, which sorts above every number; it stays exact under decimals: exact, "+
		"and in a key, a foreign key, a unique index or the cursor. To sort by it, CAST it AS REAL", column)
}

// pagedSample bounds the search for long decimals where each reply is a request.
const pagedSample = 5000

// FindLongDecimals searches the source for decimals that would be stored as text, and warns of each column with any.
func (r *Reader) FindLongDecimals(ctx context.Context) (warnings []string, err error) {
	for _, column := range r.Stored() {
		if !column.LongDecimal || column.Format.Form.Rounds() {
			continue
		}
		query := source.Query{Columns: []source.Column{column}, Where: "length(concat(" + column.Expr + ")) > 15"}
		if r.Dialect.Paged {
			query.Limit = pagedSample
		}
		err := r.read(ctx, query, func(result row.Row) error {
			if value, _ := result.Next(); !value.IsNumberAsText() {
				return nil
			}
			warnings = append(warnings, NumbersAsTextWarning(column.Name, true))
			return ErrStop
		})
		if err := IgnoreStop(err); err != nil {
			return nil, err
		}
	}
	return warnings, nil
}
