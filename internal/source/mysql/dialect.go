package mysql

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// newDialect's functions depend on the server, so they may be called only after a Describe.
func (s *Source) newDialect() source.Dialect {
	return source.Dialect{
		Literal:      literal,
		Seek:         seek,
		OutsideUTC:   outsideUTC,
		Hash:         s.hash,
		Gather:       func(expr string) string { return "GROUP_CONCAT(" + expr + " SEPARATOR '')" },
		OneOf:        func(expr, integers string) string { return expr + " IN (" + integers + ")" },
		Unmerged:     " LIMIT 18446744073709551615",
		NumberCopies: s.numberCopies,
		Doubtful:     doubtful,
		Mask:         mask,
		Refers:       refers,
		Quote:        quoteName,
		MaxSQL:       1 << 20,
		Lexicon:      source.Lexicon{Quotes: "'\"`", MySQL: true},
	}
}

// numberCopies has MySQL 5.7 count with variables, over rows that the LIMIT makes it sort first. The casts matter: a
// variable that a session has not yet set is taken for a string, and would be compared as a double. Both must be set
// before the count, or a connection's first query takes the counter for the constant NULL.
func (s *Source) numberCopies(rows string) (from, number string) {
	if s.version.Load().hasWindowFunctions() {
		return "(" + rows + ") t", "row_number() OVER (PARTITION BY t.h)"
	}
	from = "(SELECT @tideline_hash := -1, @tideline_copy := 0) reset " +
		"STRAIGHT_JOIN (SELECT * FROM (" + rows + ") t ORDER BY t.h LIMIT 18446744073709551615) t"
	number = "(@tideline_copy := IF(CAST(@tideline_hash AS SIGNED) = t.h, CAST(@tideline_copy AS SIGNED) + 1, 1 + 0 * (@tideline_hash := t.h)))"
	return from, number
}

// mask gives text in UTF-8, whatever the column's character set.
func mask(column source.Column, expression string) string {
	// CAST takes these types by their own names, with their digits.
	own := strings.Fields(column.Type)[0]
	switch kind := column.Format.Kind; {
	case kind == source.Integer && column.Affinity == "":
		return "CAST(" + expression + " AS UNSIGNED)"
	case kind == source.Integer:
		return "CAST(" + expression + " AS SIGNED)"
	case kind == source.Decimal:
		// With the column's own precision, a larger value would silently become the largest that fits.
		return "CAST(" + expression + " AS DECIMAL(65" + own[strings.Index(own, ","):] + ")"
	case column.Instants:
		return timestampInUTC(column, expression)
	case kind == source.Time:
		return "CAST(" + expression + " AS " + own + ")"
	case kind == source.Float || kind == source.Float32:
		return "(" + expression + " + 0e0)"
	case kind == source.Bytes:
		return asBytes(expression)
	default:
		return "CONVERT(" + expression + " USING utf8mb4)"
	}
}

// refers compares a number with text as text, where an undeclared key pairs them. MySQL would take '7f3a' for 7.
func refers(column, parent source.Column, columnSQL, parentSQL string) (string, string) {
	switch kinds := [2]source.Kind{column.Format.Kind, parent.Format.Kind}; kinds {
	case [2]source.Kind{source.Text, source.Integer}:
		return columnSQL, "CONCAT(" + parentSQL + ")"
	case [2]source.Kind{source.Integer, source.Text}:
		return "CONCAT(" + columnSQL + ")", parentSQL
	default:
		return columnSQL, parentSQL
	}
}

func quoteName(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// quoteText means the same in every sql_mode.
func quoteText(text string) string {
	if strings.ContainsAny(text, "\\\x00") {
		return "_utf8mb4 x'" + hex.EncodeToString([]byte(text)) + "'"
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

// literal writes numbers bare even where they are stored as text: MySQL would compare a string as a double.
func literal(column source.Column, v row.Value) string {
	v = column.Format.Form.Plain(v)
	switch kind := column.Format.Kind; {
	case kind == source.Float32:
		return strconv.FormatFloat(float64(float32(v.Real)), 'e', -1, 64)
	case kind == source.Float:
		return strconv.FormatFloat(v.Real, 'e', -1, 64)
	case v.Class != row.Text, (kind == source.Integer || kind == source.Decimal) && strings.Trim(string(v.Bytes), "-.0123456789") == "":
		return v.String()
	case column.Collation != "":
		charset, _, _ := strings.Cut(column.Collation, "_")
		return "CONVERT(" + quoteText(string(v.Bytes)) + " USING " + charset + ") COLLATE " + quoteName(column.Collation)
	default:
		return quoteText(string(v.Bytes))
	}
}
