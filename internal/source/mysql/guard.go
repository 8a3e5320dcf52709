package mysql

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// textGuard refuses a row whose text has lost something on its way. What it needs for that is selected after the query's
// own columns, so that it comes from the same version of the row.
type textGuard struct {
	// query has those further columns.
	query   source.Query
	guarded []guardedColumn
}

// guardedColumn holds positions in a row. hex is 0 outside the key.
type guardedColumn struct{ text, masked, hex int }

func newTextGuard(query source.Query) *textGuard {
	g := &textGuard{query: query}
	for at, column := range query.Columns {
		if !mayLoseText(column) {
			continue
		}
		guarded := guardedColumn{text: at, masked: g.selectToo(masked(column))}
		if slices.Contains(query.Key, column) {
			guarded.hex = g.selectToo(fmt.Sprintf("IF(%s, HEX(%s), NULL)", doubtful(column), column.Expr))
		}
		g.guarded = append(g.guarded, guarded)
	}
	return g
}

func (g *textGuard) selectToo(expr string) (position int) {
	g.query.Columns = append(slices.Clip(g.query.Columns), source.Computed(expr, source.Text))
	return len(g.query.Columns) - 1
}

func (g *textGuard) check(texts [][]byte) error {
	for _, at := range g.guarded {
		column := g.query.Columns[at.text]
		if !intact(column, texts[at.text], texts[at.masked]) {
			return &source.PermanentError{
				Cause:  fmt.Sprintf("column %q holds %s text that MySQL cannot convert to UTF-8", column.Name, column.Charset),
				Remedy: source.ValueRemedy,
				RowKey: g.rowKey(texts),
			}
		}
	}
	return nil
}

// rowKey writes doubtful text as a literal of its bytes, which finds the row at the source.
func (g *textGuard) rowKey(texts [][]byte) string {
	texts = slices.Clone(texts)
	for _, at := range g.guarded {
		if at.hex > 0 && texts[at.hex] != nil {
			texts[at.text] = fmt.Appendf(nil, "x'%s'", texts[at.hex])
		}
	}
	var key []string
	for _, column := range g.query.Key {
		if at := slices.Index(g.query.Columns, column); at >= 0 {
			key = append(key, string(texts[at]))
		}
	}
	return strings.Join(key, ", ")
}
