package postgres

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

var namedByte = regexp.MustCompile(`0x([0-9a-f]{2})`)

// nameUnconvertible looks for the value that the server could not send. Its error names only the bytes.
func (s *Source) nameUnconvertible(ctx context.Context, query source.Query, failure error) error {
	var digits string
	for _, match := range namedByte.FindAllStringSubmatch(failure.Error(), -1) {
		digits += match[1]
	}
	bytesOf := func(c source.Column) string { return "convert_to(format('%s', " + c.Expr + "), getdatabaseencoding())" }
	holdsThem := func(c source.Column) string {
		return "position(decode('" + digits + "', 'hex') IN " + bytesOf(c) + ") > 0"
	}
	var cases string
	for i, column := range query.Columns {
		if column.Name != "" {
			cases += fmt.Sprintf(" WHEN %s THEN %d", holdsThem(column), i)
		}
	}
	if digits == "" || cases == "" {
		return failure
	}
	position := "CASE" + cases + " END"
	search := query
	search.Limit = 1
	search.Where = position + " IS NOT NULL"
	if query.Where != "" {
		search.Where += " AND (" + query.Where + ")"
	}
	search.Columns = []source.Column{source.Computed(position, source.Text)}
	for _, column := range query.Key {
		// The key may be the value at fault.
		text := fmt.Sprintf("CASE WHEN %s THEN encode(%s, 'escape') ELSE format('%%s', %s) END", holdsThem(column), bytesOf(column), column.Expr)
		search.Columns = append(search.Columns, source.Computed(text, source.Text))
	}
	// If the search fails or finds nothing, the server's own error stands.
	_ = s.link.run(ctx, []source.Query{search}, func(_ int, texts [][]byte) error {
		at, err := strconv.Atoi(string(texts[0]))
		if err != nil || at < 0 || at >= len(query.Columns) {
			return failure
		}
		var key []string
		for _, text := range texts[1:] {
			key = append(key, string(text))
		}
		failure = &source.PermanentError{
			Cause:  fmt.Sprintf("column %q holds text that PostgreSQL cannot convert to UTF-8", query.Columns[at].Name),
			Remedy: source.ValueRemedy,
			RowKey: strings.Join(key, ", "),
		}
		return nil
	})
	return failure
}
