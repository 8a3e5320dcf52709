package postgres

import (
	"cmp"
	"encoding/hex"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// order writes SQL by which a column sorts and compares alike, and which equals the literal of its stored value.
func (types catalogTypes) order(expr string, id int64, format source.Format) string {
	_, isBuiltin := builtins[id]
	switch isArray := format.Delimiter != 0; {
	case isArray && format.Kind == source.JSON:
		return "to_jsonb(" + expr + ")"
	case isArray && format.Kind == source.Money:
		return "(" + expr + "::money[])[:]"
	case isArray:
		// A slice has no lower bounds of its own, and nor has the stored value.
		return "(" + expr + ")[:]"
	case id == pgtype.TimetzOID:
		return "(" + expr + " AT TIME ZONE 'UTC')::time"
	case isBuiltin || id == moneyOID:
		return expr
	case types[id].HiddenOperators:
		return inArray(expr)
	default:
		return inTypeOf(expr, "NULL")
	}
}

// inArray makes a value compare as its type sorts. ORDER BY finds a type's order through the catalog, but < and >
// are looked up on the search path, and may be those of another type. An array's operators go through the catalog too.
func inArray(expr string) string {
	return "CASE WHEN " + expr + " IS NOT NULL THEN ARRAY[" + inTypeOf(expr, "NULL") + "] END"
}

// inTypeOf gives a value the base type that it shares with another, without naming that type, which may need a grant.
// Composites and domains over enums compare in no other way. The planner folds the CASE away, so indexes still serve.
func inTypeOf(value, other string) string {
	return "CASE WHEN true THEN " + value + " ELSE " + other + " END"
}

// literal writes a value to compare with a column's Order. An untyped string takes that column's type and collation.
func literal(column source.Column, v row.Value) string {
	format := column.Format
	text := format.Form.Plain(v).String()
	switch isArray := format.Delimiter != 0; {
	case v.Class == row.Blob:
		text = `\x` + hex.EncodeToString(v.Bytes)
	case isArray && format.Kind == source.JSON:
	case isArray && format.Kind == source.Money:
		return quoteText(withTwoDecimals(arrayLiteral(text, format), format.Scale)) + "::numeric[]::money[]"
	case isArray && column.Instants:
		text = arrayLiteral(endOfTime.ReplaceAllString(text, `$1+00"`), format)
	case isArray:
		text = arrayLiteral(text, format)
	case format.Kind == source.Money:
		// The cast is made as the query runs, and so under the transaction's settings.
		return quoteText(withTwoDecimals(text, format.Scale)) + "::numeric::money"
	case format.Kind == source.Time && column.Instants && text[len(text)-1] <= '9':
		text += "+00"
	case column.Order == inArray(column.Expr):
		return "ARRAY[" + inTypeOf(quoteText(text), column.Expr) + "]"
	case format.Kind == source.Text && column.Order != column.Expr:
		return inTypeOf(quoteText(text), column.Expr)
	}
	return quoteText(text)
}

// endOfTime is where a stored array's timestamp has lost its offset.
var endOfTime = regexp.MustCompile(`(:\d\d(?:\.\d+)?)"`)

func seek(column source.Column, operator string, v row.Value) string {
	if column.OperatorSchema == "" {
		return ""
	}
	return column.Sort + " OPERATOR(" + quoteName(column.OperatorSchema) + "." + operator + ") " + inTypeOf(quoteText(v.String()), column.Expr)
}

var amounts = regexp.MustCompile(`\d+(\.\d+)?`)

// withTwoDecimals moves the point of each amount in text back to where the C locale has it.
func withTwoDecimals(text string, scale int) string {
	return amounts.ReplaceAllStringFunc(text, func(amount string) string {
		moved, _ := new(big.Rat).SetString(amount + "e" + strconv.Itoa(scale-2))
		return moved.FloatString(2)
	})
}

// arrayLiteral turns a stored JSON array back into PostgreSQL's form, which quotes alike but has no escapes for
// control characters. It goes byte by byte, as the text need not be UTF-8.
func arrayLiteral(stored string, format source.Format) string {
	var out []byte
	quoted := false
	for i := 0; i < len(stored); i++ {
		b := stored[i]
		rest := stored[i:]
		switch {
		case strings.HasPrefix(rest, `\n`):
			out = append(out, '\n')
			i++
		case strings.HasPrefix(rest, `\u00`) && len(rest) >= 6:
			out, _ = hex.AppendDecode(out, []byte(rest[4:6]))
			i += 5
		case b == '\\' && len(rest) >= 2:
			out = append(out, rest[:2]...)
			i++
		case b == '"':
			out = append(out, b)
			quoted = !quoted
		case b == '[' && !quoted:
			out = append(out, '{')
		case b == ']' && !quoted:
			out = append(out, '}')
		case b == ',' && !quoted:
			out = append(out, format.Delimiter)
		default:
			out = append(out, b)
		}
	}
	return string(out)
}

// storedApart reports whether values that differ at the source also differ in the replica. An array loses its lower
// bounds there, and a time its zone.
func storedApart(column source.Column) bool {
	return column.Format.Delimiter == 0 && column.Format.Kind != source.ZonedTime
}

// refers covers the parents whose own equality a plain = would not find: citext off the search path, and padded text.
// An undeclared key can also pair types that have no = at all.
func refers(column, parent source.Column, columnSQL, parentSQL string) (string, string) {
	padded := func(c source.Column) bool {
		name := cmp.Or(c.BaseType, c.Type)
		return name == "bpchar" || strings.HasPrefix(name, "character(")
	}
	isNumber := func(c source.Column) bool { return c.Format.Kind == source.Integer || c.Format.Kind == source.Decimal }
	switch {
	case column.Name != "" && parent.Name != "" && (isNumber(column) != isNumber(parent) || (column.Family == source.UUIDs) != (parent.Family == source.UUIDs)):
		return columnSQL + "::text", parentSQL + "::text"
	case parent.Case != source.CaseMatters && parent.Sort != "":
		return "lower(" + columnSQL + "::text)", "lower(" + parentSQL + "::text)"
	case padded(parent) && !padded(column):
		return columnSQL + "::bpchar", parentSQL
	default:
		return columnSQL, parentSQL
	}
}
