package mysql

import (
	"bytes"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/tideline-sync/tideline/internal/source"
)

// The server converts text to UTF-8 as it sends it, and raises no error for what it loses. These lists name the
// character sets that differ from the usual one, which has codes that stand for no Unicode character.
var (
	// utf8Sets need no conversion.
	utf8Sets = []string{"utf8", "utf8mb3", "utf8mb4"}
	// completeSets lose nothing.
	completeSets = []string{"binary", "latin1", "utf16", "utf16le"}
	// surrogateSets can hold half a surrogate pair, which is sent as bytes that are not UTF-8.
	surrogateSets = []string{"ucs2", "utf32"}
	// mergingSets also have several codes for one character.
	mergingSets = []string{"armscii8", "cp932", "eucjpms", "sjis", "ujis"}
)

// charsetSQL is over information_schema.COLUMNS, where MySQL 8 names no character set for a binary enum or set.
const charsetSQL = "COALESCE(CHARACTER_SET_NAME, IF(DATA_TYPE IN ('enum', 'set'), 'binary', NULL))"

// textRevision marks the rules by which text in a Charset is hashed, ordered and checked.
const textRevision = " checked"

// describeText adds what follows from a column's character set, which is "" for a type that has none.
func describeText(c *source.Column, charset, collation string) {
	if charset == "" || slices.Contains(utf8Sets, charset) {
		return
	}
	c.Charset = charset
	c.Revision += textRevision
	c.Merges = slices.Contains(mergingSets, charset)
	// A literal becomes one of its character's codes. So must the column, or a page would begin at the wrong row.
	if c.Merges && c.Order == c.Expr {
		c.Order = roundTrip(*c, "utf8mb4") + " COLLATE " + quoteName(collation)
	}
}

func roundTrip(c source.Column, via string) string {
	return fmt.Sprintf("CONVERT(CONVERT(%s USING %s) USING %s)", c.Expr, via, c.Charset)
}

func asBytes(expr string) string { return "CAST(" + expr + " AS BINARY)" }

func mayLoseText(c source.Column) bool {
	return c.Charset != "" && !slices.Contains(completeSets, c.Charset)
}

// masked writes a stand-in for a value that has question marks of its own, in which any that arrives is a loss. It is
// NULL for other values. Outside Unicode, the byte of ? is part of no other character.
func masked(c source.Column) string {
	return fmt.Sprintf("IF(LOCATE('?', %s) = 0, NULL, IF(%s, REPLACE(%s, '?', '!'), ''))", asBytes(c.Expr), doubtful(c), c.Expr)
}

// intact judges text as it has arrived. A code with no character comes as ?, or as U+FFFD from big5 and tis620.
func intact(c source.Column, text, masked []byte) bool {
	if slices.Contains(surrogateSets, c.Charset) {
		return utf8.Valid(text)
	}
	if masked != nil {
		text = masked
	}
	// Only gb18030 has a code that means U+FFFD.
	return !bytes.ContainsRune(text, '?') && (c.Charset == "gb18030" || !bytes.ContainsRune(text, utf8.RuneError))
}

// doubtful implements Dialect.Doubtful. It holds for all text that is not intact, and for little else.
func doubtful(c source.Column) string {
	changedBy := func(via string) string {
		return fmt.Sprintf("NOT (%s <=> %s)", asBytes(c.Expr), asBytes(roundTrip(c, via)))
	}
	switch {
	case !mayLoseText(c):
		return ""
	case slices.Contains(surrogateSets, c.Charset):
		return changedBy("utf16")
	default:
		return fmt.Sprintf("(%s OR LOCATE(x'EFBFBD', %s) > 0)", changedBy("utf8mb4"), asBytes("CONVERT("+c.Expr+" USING utf8mb4)"))
	}
}
