package plan

import (
	"fmt"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// numberRows gives a keyless table a key. Where it can, it derives the number from the row's values, so that a row
// keeps its number while others come and go, and identical rows count up from their shared hash.
func (p *Plan) numberRows() {
	p.Keyless, p.Unique, p.Key, p.KeyOrigin = true, true, []int{len(p.Columns)}, "none: rows are matched by their values"
	if p.Table.RowID != "" {
		p.Indexed, p.KeyOrigin = true, "the source's rowid"
		p.Columns = append(p.Columns, source.Computed(p.Table.RowID, source.Integer))
		return
	}
	var list []string
	for i, column := range p.Columns {
		list = append(list, fmt.Sprintf("%s AS c%d", column.Expr, i))
	}
	if p.Dialect.Hash != nil {
		list = append(list, p.Dialect.Hash(p.Columns)+" AS h")
	}
	rows := source.Query{From: p.from, Where: p.filter}.SQL(strings.Join(list, ", "))
	for i := range p.Columns {
		p.Columns[i].Expr = fmt.Sprintf("t.c%d", i)
	}
	from := "(" + rows + ") t"
	number := "row_number() OVER (ORDER BY " + source.Exprs(p.Columns) + ")"
	if p.Dialect.Hash != nil {
		copyNumber := "row_number() OVER (PARTITION BY t.h)"
		if p.Dialect.NumberCopies != nil {
			from, copyNumber = p.Dialect.NumberCopies(rows)
		}
		number = "(t.h >> 1) + " + copyNumber
		p.hash = "t.n"
	}
	p.from = fmt.Sprintf("(SELECT t.*, %s AS n FROM %s) t", number, from)
	p.filter = ""
	p.Columns = append(p.Columns, source.Computed("t.n", source.Integer))
}
