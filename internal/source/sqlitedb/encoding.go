package sqlitedb

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Cloudflare's limits are 100 result columns, and 2 MB to a value. Three pieces hold the largest one in hexadecimal.
const (
	maxResultColumns = 100
	pieceBytes       = 700_000
	pieces           = 3
)

var (
	errSuspectText = errors.New("text may have been altered on the way")
	errMalformed   = errors.New("the source's reply does not have the form that was asked for")
)

// encoding has SQL turn each value into a string with a tag for its class, since the services' JSON would round
// integers and drop blobs. Reals stay JSON numbers, which is their only exact form.
//
// Where a row does not fit one result row, the query joins it to a list of numbered parts: one for each fold of its
// columns and, if careful, for each piece of its values. A careful encoding also sends text as hexadecimal.
type encoding struct {
	columns []source.Column
	careful bool
}

func (e encoding) pieces() int {
	if e.careful {
		return pieces
	}
	return 1
}

// width is the number of columns in a fold.
func (e encoding) width() int { return min(len(e.columns), maxResultColumns) }

func (e encoding) parts() int { return e.pieces() * ((len(e.columns) + e.width() - 1) / e.width()) }

func (e encoding) sql(query source.Query) string {
	parts := e.parts()
	list := make([]string, e.width())
	for i := range list {
		list[i] = e.tagged(e.columns[i])
		if len(e.columns) > e.width() {
			list[i] = fmt.Sprintf("CASE _tideline_part / %d", e.pieces())
			for at := i; at < len(e.columns); at += e.width() {
				list[i] += fmt.Sprintf(" WHEN %d THEN %s", at/e.width(), e.tagged(e.columns[at]))
			}
			list[i] += " END"
		}
		list[i] += fmt.Sprintf(" AS _tideline_%d", i)
	}
	if parts > 1 {
		numbers := make([]string, parts)
		for i := range numbers {
			numbers[i] = fmt.Sprintf("(%d)", i)
		}
		// CROSS JOIN keeps the parts in the inner loop, and so in order.
		query.From += " CROSS JOIN (SELECT column1 AS _tideline_part FROM (VALUES " + strings.Join(numbers, ", ") + "))"
		query.Limit *= parts
	}
	return query.SQL(strings.Join(list, ", "))
}

func (e encoding) tagged(column source.Column) string {
	if column.Format.Kind == source.Integer {
		return "'i' || (" + column.Expr + ")"
	}
	if column.IsComputed && !e.careful {
		return "'t' || (" + column.Expr + ")"
	}
	bytes := "WHEN 'text' THEN 't' || %[1]s WHEN 'blob' THEN 'b' || hex(%[1]s)"
	args := []any{column.Expr}
	if e.careful {
		bytes = "ELSE upper(substr(typeof(%[1]s), 1, 1)) || hex(substr(CAST(%[1]s AS BLOB), %[2]s))"
		// The last piece takes all that is left.
		args = append(args, fmt.Sprintf("1 + _tideline_part %% %[1]d * %[2]d, %[2]d + (_tideline_part %% %[1]d = %[1]d - 1) * 1000000000", pieces, pieceBytes))
	}
	return fmt.Sprintf("CASE typeof(%[1]s) WHEN 'null' THEN NULL WHEN 'integer' THEN 'i' || %[1]s "+
		"WHEN 'real' THEN CASE %[1]s WHEN 9e999 THEN '+' WHEN -9e999 THEN '-' ELSE %[1]s END "+bytes+" END", args...)
}

func (e encoding) decode(reply [][]any) ([]row.Row, error) {
	if len(reply)%e.parts() != 0 || slices.ContainsFunc(reply, func(cells []any) bool { return len(cells) != e.width() }) {
		return nil, errMalformed
	}
	var rows []row.Row
	for parts := range slices.Chunk(reply, e.parts()) {
		var r row.Row
		for i := range e.columns {
			fold := parts[i/e.width()*e.pieces():][:e.pieces()]
			var err error
			if r, err = appendCell(r, fold, i%e.width()); err != nil {
				return nil, err
			}
		}
		rows = append(rows, r)
	}
	return rows, nil
}

// appendCell decodes the value at one position of the result rows that hold its pieces.
func appendCell(r row.Row, fold [][]any, at int) (row.Row, error) {
	switch cell := fold[0][at].(type) {
	case nil:
		return r.AppendNull(), nil
	case json.Number:
		f, err := cell.Float64()
		return r.AppendReal(f), err
	case string:
		if cell == "" {
			break
		}
		tag := cell[0]
		text := cell[1:]
		switch tag {
		case '+':
			return r.AppendReal(math.Inf(1)), nil
		case '-':
			return r.AppendReal(math.Inf(-1)), nil
		case 'i':
			n, err := strconv.ParseInt(text, 10, 64)
			return r.AppendInt(n), err
		case 't':
			if strings.Contains(text, "\uFFFD") {
				return nil, errSuspectText
			}
			return r.AppendText([]byte(text)), nil
		case 'T':
			data, err := joinPieces(fold, at)
			return r.AppendText(data), err
		case 'b', 'B':
			data, err := joinPieces(fold, at)
			return r.AppendBlob(data), err
		}
	}
	return nil, errMalformed
}

func joinPieces(fold [][]any, at int) (data []byte, err error) {
	for _, cells := range fold {
		piece, _ := cells[at].(string)
		if piece == "" {
			return nil, errMalformed
		}
		if data, err = hex.AppendDecode(data, []byte(piece[1:])); err != nil {
			return nil, errMalformed
		}
	}
	return data, nil
}
