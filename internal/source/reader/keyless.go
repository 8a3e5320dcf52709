package reader

import (
	"fmt"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// numberRows gives a keyless table a key. Where it can, it derives the number from the row's values, so that a row
// keeps its number while others come and go, and identical rows count up from their shared hash.
func (r *Reader) numberRows() {
	r.Keyless = true
	r.Unique = true
	r.Key = []int{len(r.Columns)}
	r.KeyOrigin = "none: rows are matched by their values"
	if r.Table.RowID != "" {
		r.Indexed = true
		r.KeyOrigin = "the source's rowid"
		r.Columns = append(r.Columns, source.Computed(r.Table.RowID, source.Integer))
		if r.Dialect.Hash != nil {
			r.hash = r.Dialect.Hash(r.Columns)
		}
		return
	}
	var list []string
	for i, column := range r.Columns {
		list = append(list, fmt.Sprintf("%s AS c%d", column.Expr, i))
	}
	if r.Dialect.Hash != nil {
		list = append(list, r.Dialect.Hash(r.Columns)+" AS h")
	}
	rows := source.Query{From: r.from, Where: r.filter}.SQL(strings.Join(list, ", "))
	for i := range r.Columns {
		r.Columns[i].Expr = fmt.Sprintf("t.c%d", i)
	}
	from := "(" + rows + ") t"
	number := "row_number() OVER (ORDER BY " + source.Exprs(r.Columns) + ")"
	if r.Dialect.Hash != nil {
		copyNumber := "row_number() OVER (PARTITION BY t.h)"
		if r.Dialect.NumberCopies != nil {
			from, copyNumber = r.Dialect.NumberCopies(rows)
		}
		number = "(t.h >> 1) + " + copyNumber
		r.hash = "t.n"
	}
	r.from = fmt.Sprintf("(SELECT t.*, %s AS n FROM %s) t", number, from)
	r.filter = ""
	r.Columns = append(r.Columns, source.Computed("t.n", source.Integer))
}
