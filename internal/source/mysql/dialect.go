package mysql

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

var dialect = source.Dialect{
	Literal: literal,
	Hash:    hash,
	MaxSQL:  1 << 20,
	Lexicon: source.Lexicon{Quotes: "'\"`", MySQL: true},
}

// hash keeps each value apart from its neighbours and from NULL. Long values are hashed first, because joining
// more than max_allowed_packet would give NULL.
func hash(columns []source.Column) string {
	values := source.List(columns, func(c source.Column) string {
		if c.Format.Kind == source.Bytes || c.Format.Kind == source.JSON || strings.Contains(c.Type, "text") {
			return "COALESCE(MD5(" + c.Expr + "), 'NULL')"
		}
		return "QUOTE(CAST(" + c.Expr + " AS BINARY))"
	})
	return "CAST(CONV(LEFT(MD5(CONCAT_WS(',', " + values + ")), 15), 16, 10) AS SIGNED)"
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
	switch kind := column.Format.Kind; {
	case kind == source.Float32:
		return strconv.FormatFloat(float64(float32(v.Real)), 'e', -1, 64)
	case kind == source.Float:
		return strconv.FormatFloat(v.Real, 'e', -1, 64)
	case v.Class != row.Text, (kind == source.Integer || kind == source.Decimal) && strings.Trim(string(v.Bytes), "-.0123456789") == "":
		return v.String()
	default:
		return quoteText(string(v.Bytes))
	}
}
