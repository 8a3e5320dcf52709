package replica

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A table is declared as its readers would like it: with numeric types, NOT NULL, and a key that ignores case.
// Each of those could change or refuse some value. So every row is first held against the declaration, and where one
// does not fit, an exception goes on record and the table is rewritten with it. No value ever gives way.

// Exceptions are what a table's rows have not allowed. They last until the table is rebuilt.
type Exceptions struct {
	// Wide columns hold a value that their preferred type would change. Null ones hold a NULL.
	Wide []string `json:"wide,omitempty"`
	Null []string `json:"null,omitempty"`
	// Long columns have a second one for the digits that they round.
	Long []string `json:"long,omitempty"`
	// ExactKey is set if ignoring case would merge two keys.
	ExactKey bool `json:"exactKey,omitempty"`
}

// ForeignKey is a reference to another table of the replica. It is declared, and never enforced.
type ForeignKey struct {
	Columns       []string `json:"columns"`
	Parent        string   `json:"parent"`
	ParentColumns []string `json:"parentColumns"`
}

func (k ForeignKey) clause() string {
	return fmt.Sprintf("FOREIGN KEY (%s) REFERENCES %s (%s)", list("%s", quoteAll(k.Columns)), sqlite.Quote(k.Parent), list("%s", quoteAll(k.ParentColumns)))
}

// TypeOf returns the type that a column is declared with. SQLite looks for TEXT or REAL anywhere in a type, and ORMs go by its
// start, so one type can give both their due.
func (c *Contents) TypeOf(column Column) string {
	wide := slices.Contains(c.Except.Wide, column.Name)
	switch {
	case column.Preferred == "":
		return column.Affinity
	case column.Form == source.RealDecimal, wide && column.Affinity == "TEXT":
		return column.Preferred + " " + column.Affinity
	case wide:
		return column.Affinity
	default:
		return column.Preferred
	}
}

func (c *Contents) notNull(column Column) bool {
	return column.NotNull && !slices.Contains(c.Except.Null, column.Name)
}

// keyCollation is the collation in which a column of the key tells rows apart.
func (c *Contents) keyCollation(name string) string {
	if c.Layout.column(name).FoldsKey && !c.Except.ExactKey {
		return "NOCASE"
	}
	return "BINARY"
}

// keyTerms lists the key as PRIMARY KEY and ON CONFLICT want it.
func (c *Contents) keyTerms() string {
	terms := c.Layout.keyFields()
	for i, name := range c.Layout.Key {
		if c.Layout.column(name).IgnoresCase {
			terms[i] += " COLLATE " + c.keyCollation(name)
		}
	}
	return list("%s", terms)
}

// keyIsRowID reports whether SQLite takes the key for the rowid.
func (c *Contents) keyIsRowID() bool {
	return len(c.Layout.Key) == 1 && c.TypeOf(c.Layout.column(c.Layout.Key[0])) == "INTEGER"
}

// definition is what stands between the parentheses of CREATE TABLE, with any further columns.
func (c *Contents) definition(further ...string) string {
	var parts []string
	for _, column := range c.Layout.Columns {
		declared := c.TypeOf(column)
		// Only in quotes may a word follow a type's parentheses.
		if strings.Contains(declared, ") ") {
			declared = sqlite.Quote(declared)
		}
		part := strings.TrimSpace(sqlite.Quote(column.Name) + " " + declared)
		if c.notNull(column) {
			part += " NOT NULL"
		}
		if column.IgnoresCase {
			part += " COLLATE NOCASE"
		} else if column.Form == source.PaddedText {
			part += " COLLATE RTRIM"
		}
		parts = append(parts, part)
	}
	parts = append(parts, further...)
	if len(c.Layout.Key) > 0 {
		parts = append(parts, "PRIMARY KEY ("+c.keyTerms()+")")
	}
	for _, key := range c.Layout.ForeignKeys {
		parts = append(parts, key.clause())
	}
	return strings.Join(parts, ", ")
}

func (c *Contents) definitionHash() uint64 { return xxh3.HashString(c.definition()) }

// idealHash stands for the declaration with no exceptions.
func (c *Contents) idealHash() uint64 { return (&Contents{Layout: c.Layout}).definitionHash() }

// declare brings the table's declaration up to date with its layout.
func (c *Contents) declare(conn *sqlite.Conn, table string) error {
	if ideal := c.idealHash(); ideal != c.Checked {
		if err := c.discovery(conn, table); err != nil {
			return err
		}
		c.Checked = ideal
	}
	if c.definitionHash() == c.Declared {
		return nil
	}
	return c.rewrite(conn, table, "t."+c.Layout.rowid())
}

// discovery notes the exceptions that the table's rows need.
func (c *Contents) discovery(conn *sqlite.Conn, table string) error {
	fit := c.fitting()
	err := conn.Query(fmt.Sprintf("SELECT %s FROM %s t", list("t.%s", c.Layout.fields()), sqlite.Quote(table)), nil, func(values row.Row) error {
		fit.check(values)
		return nil
	})
	if err != nil || !slices.ContainsFunc(fit.rules, func(r rule) bool { return r.foldedKey }) {
		return err
	}
	clash, err := conn.Int(fmt.Sprintf("SELECT EXISTS (SELECT 1 FROM %s GROUP BY %s HAVING count(*) > 1)", sqlite.Quote(table), c.keyTerms()))
	c.Except.ExactKey = c.Except.ExactKey || clash == 1
	return err
}

// admit makes the table fit for the rows.
func (c *Contents) admit(conn *sqlite.Conn, table string, rows row.Row) error {
	fit := c.fitting()
	if !slices.ContainsFunc(fit.rules, func(r rule) bool { return r != rule{} }) {
		return nil
	}
	fit.check(rows)
	return fit.apply(conn, table)
}

// rule is what the declaration demands of one value of each row.
type rule struct{ notNull, numeric, rounds, foldedKey bool }

// fitting holds rows against a declaration, and adds to its exceptions.
type fitting struct {
	*Contents
	rules []rule
	// long names the columns that need one for their digits, and lack it.
	long []string
}

func (c *Contents) fitting() *fitting {
	f := &fitting{Contents: c, rules: make([]rule, len(c.Layout.fields()))}
	for i, column := range c.Layout.Columns {
		f.rules[i] = rule{
			notNull:   c.notNull(column),
			numeric:   column.Preferred != "" && !slices.Contains(c.Except.Wide, column.Name) && (column.Affinity == "" || column.Affinity == "TEXT"),
			rounds:    column.Form.Rounds() && !c.hasExact(column.Name),
			foldedKey: slices.Contains(c.Layout.Key, column.Name) && c.keyCollation(column.Name) == "NOCASE",
		}
	}
	return f
}

// apply changes the table as the rows that were checked need it.
func (f *fitting) apply(conn *sqlite.Conn, table string) error {
	for _, column := range f.long {
		if err := f.addExact(conn, table, column); err != nil {
			return err
		}
	}
	return f.declare(conn, table)
}

func (f *fitting) check(rows row.Row) {
	for len(rows) > 0 {
		for i := range f.rules {
			var v row.Value
			v, rows = rows.Next()
			switch r := &f.rules[i]; {
			case r.notNull && v.Class == row.Null:
				r.notNull = false
				f.Except.Null = append(slices.Clip(f.Except.Null), f.Layout.Columns[i].Name)
			case r.numeric && changedByAffinity(v):
				r.numeric = false
				f.Except.Wide = append(slices.Clip(f.Except.Wide), f.Layout.Columns[i].Name)
			case r.rounds && v.IsNumberAsText():
				r.rounds = false
				f.long = append(f.long, f.Layout.Columns[i].Name)
			case r.foldedKey && bytes.IndexByte(v.Bytes, 0) >= 0:
				// NOCASE compares no further than a NUL.
				f.Except.ExactKey = true
			}
		}
	}
}

// changedByAffinity reports a value that a column of a numeric type would store in another class.
func changedByAffinity(v row.Value) bool {
	wholeReal := v.Class == row.Real && v.Real == math.Trunc(v.Real) && math.Abs(v.Real) < 1<<63
	return wholeReal || v.IsNumberAsText()
}
