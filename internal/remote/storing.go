package remote

import (
	"context"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// applyStoring applies decimals and declareTypes to the chosen columns.
func (r *Reader) applyStoring() {
	for i := range r.Columns {
		column := &r.Columns[i]
		if !r.Definition.DeclaresTypes(r.Table.OnHub) {
			column.Declared = ""
		}
		if r.Definition.Decimals == config.RealDecimals && isWideDecimal(*column) && !r.identifiesRows(i) {
			column.Format.Nearest = true
			column.Affinity = "NUMERIC"
		}
	}
}

// identifiesRows reports a column that must stay exact, since rows are told apart, paged or joined by it.
func (r *Reader) identifiesRows(position int) bool {
	refers := func(key source.ForeignKey) bool { return slices.Contains(key.Columns, r.Columns[position].Name) }
	return position == r.Cursor || slices.Contains(r.Key, position) || slices.ContainsFunc(r.Table.ForeignKeys, refers)
}

// isWideDecimal reports a column whose values can have more digits than a number keeps.
func isWideDecimal(column source.Column) bool {
	kind := column.Format.Kind
	return (kind == source.Decimal || kind == source.Money) && column.Affinity == ""
}

// NumbersAsTextWarning is the warning for a column that holds numbers which are too long to be stored as numbers.
func NumbersAsTextWarning(column string, decimals bool) string {
	if !decimals {
		return fmt.Sprintf("column %q holds integers beyond 64 bits as text, which sorts above every number; "+
			"in queries, quote the values above 9223372036854775807 and no others. Once they are gone, resync the table", column)
	}
	return fmt.Sprintf("column %q holds long decimals as text, which sorts above every number; "+
		"set decimals: real to store the nearest number instead, unless it is the key, a foreign key or the cursor", column)
}

// pagedSample bounds the search for long decimals where each reply is a request.
const pagedSample = 5000

// FindLongDecimals searches the source for decimals that would be stored as text, and warns of each column with any.
func (r *Reader) FindLongDecimals(ctx context.Context) (warnings []string, err error) {
	for _, column := range r.Stored() {
		if !isWideDecimal(column) {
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
