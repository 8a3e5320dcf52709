package postgres

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

var dialect = source.Dialect{
	Literal:   literal,
	Hash:      hash,
	NewerThan: newerThan,
	RowValues: true,
	MaxSQL:    2 << 20,
	Lexicon:   source.Lexicon{Quotes: `'"`, Postgres: true},
}

var pagedDialect = func() source.Dialect {
	paged := dialect
	paged.Paged, paged.MaxSQL = true, 200<<10
	return paged
}()

// rowVersion changes with every write to a row. A row's place counts too, since transaction IDs come round again.
const rowVersion = "hashtidextended(t.ctid, t.xmin::text::int8 + (t.tableoid::int8 << 32))"

func hash(columns []source.Column) string {
	// ROW takes at most 1,664 values.
	var parts []string
	for some := range slices.Chunk(columns, 1000) {
		parts = append(parts, "ROW("+source.Exprs(some)+")::text")
	}
	return "hashtextextended((" + strings.Join(parts, " || ") + `) COLLATE "C", 0)`
}

func quoteName(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

var textEscapes = strings.NewReplacer(`\`, `\\`, `'`, `''`)

// quoteText means the same whatever standard_conforming_strings says.
func quoteText(text string) string { return "E'" + textEscapes.Replace(text) + "'" }

// literal writes an untyped string, which takes the type and collation of the column beside it.
func literal(column source.Column, v row.Value) string {
	text := v.String()
	switch {
	case v.Class == row.Blob:
		text = `\x` + hex.EncodeToString(v.Bytes)
	case column.Format.Delimiter != 0:
		text = arrayLiteral(v.Bytes, column.Format)
	case column.Format.Kind == source.Time && strings.HasSuffix(column.Type, "with time zone") && text[len(text)-1] <= '9':
		text += "+00"
	case column.Format.Kind == source.Text && column.Order != column.Expr:
		return inTypeOf(quoteText(text), column.Expr)
	}
	return quoteText(text)
}

// inTypeOf gives a value the base type that it shares with another, without naming that type, which may need a grant.
// Composites and domains over enums compare in no other way. The planner folds the CASE away, so indexes still serve.
func inTypeOf(value, other string) string {
	return "CASE WHEN true THEN " + value + " ELSE " + other + " END"
}

// arrayLiteral turns a stored JSON array back into PostgreSQL's form.
func arrayLiteral(stored []byte, format source.Format) string {
	var elements []json.RawMessage
	if !bytes.HasPrefix(stored, []byte("[")) || json.Unmarshal(stored, &elements) != nil {
		var text string
		if json.Unmarshal(stored, &text) != nil || string(stored) == "null" {
			return string(stored)
		}
		return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
	}
	parts := make([]string, len(elements))
	for i, element := range elements {
		parts[i] = arrayLiteral(element, format)
	}
	return "{" + strings.Join(parts, string(format.Delimiter)) + "}"
}

const standby = "standby "

// snapshot is txid_current_snapshot(): transactions below next are over, except those that are running.
type snapshot struct {
	oldest, next uint64
	running      []uint64
	// standby is set where the server does not list what is running.
	standby bool
}

func parseSnapshot(text string) snapshot {
	var s snapshot
	text, s.standby = strings.CutPrefix(text, standby)
	for i, digits := range strings.FieldsFunc(text, func(r rune) bool { return r == ':' || r == ',' }) {
		switch id, _ := strconv.ParseUint(digits, 10, 64); i {
		case 0:
			s.oldest = id
		case 1:
			s.next = id
		default:
			s.running = append(s.running, id)
		}
	}
	return s
}

// newerThan passes the row versions of every transaction that has ended between two snapshots. It takes all IDs
// from the lowest such one, because subtransactions write under higher IDs that no snapshot lists.
func newerThan(before, now string) string {
	then, current := parseSnapshot(before), parseSnapshot(now)
	lowest := then.next
	for _, id := range then.running {
		if current.standby || !slices.Contains(current.running, id) {
			lowest = min(lowest, id)
		}
	}
	if then.standby {
		lowest = then.oldest
	}
	switch {
	case lowest == current.next:
		return ""
	case lowest == 0 || lowest > current.next || current.next-lowest > 1<<30:
		// Rows carry only 32 bits of an ID, which cannot tell so wide a gap.
		return "true"
	}
	// IDs below 3 are special, and are skipped when the counter wraps.
	return fmt.Sprintf("age(t.xmin) BETWEEN 0 AND age('%d'::xid)", max(uint32(lowest), 3))
}
