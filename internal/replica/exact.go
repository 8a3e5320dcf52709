package replica

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A decimal that no number gives back is one value, its digits as text, everywhere but in the tables that readers see. There
// its column has the nearest number, and COLUMN__exact has the digits. That second column is in no Layout: this file splits a
// value as it is written, and joins it as it is read, so masks, renames and kept rows cannot take one part without the other.

func exactName(column string) string { return column + source.ExactSuffix }

// hasExact reports whether a column has a second one for its digits.
func (c *Contents) hasExact(column string) bool { return slices.Contains(c.Except.Long, column) }

// exactNames names the columns that hold digits.
func (c *Contents) exactNames() (names []string) {
	for _, column := range c.Except.Long {
		names = append(names, exactName(column))
	}
	return names
}

// addExact gives a column the one for its digits.
func (c *Contents) addExact(conn *sqlite.Conn, table, column string) error {
	err := conn.Exec("ALTER TABLE " + sqlite.Quote(table) + " ADD COLUMN " + sqlite.Quote(exactName(column)) + " TEXT")
	if errors.Is(err, sqlite.ErrSQL) {
		return source.Permanent("leave out or rename the column that is in the way, or set decimals: exact on the table",
			"column %q has more digits than a number keeps, and %q cannot be added for them (%v)", column, exactName(column), err)
	}
	if err == nil {
		c.Except.Long = append(slices.Clip(c.Except.Long), column)
		c.effect.redeclared = true
	}
	return err
}

// forgetExact takes off the record the columns for the digits of the given ones, and names them.
func (c *Contents) forgetExact(columns []string) (names []string) {
	c.Except.Long = slices.DeleteFunc(slices.Clone(c.Except.Long), func(column string) bool {
		forgotten := slices.Contains(columns, column)
		if forgotten {
			names = append(names, exactName(column))
		}
		return forgotten
	})
	return names
}

// value is SQL for a column's whole value in a row of the given name.
func (c *Contents) value(rowName string, column Column) string {
	field := rowName + "." + sqlite.Quote(column.Name)
	switch {
	case c.hasExact(column.Name):
		return fmt.Sprintf("coalesce(%s.%s, %s)", rowName, sqlite.Quote(exactName(column.Name)), field)
	case column.Form.Rounds():
		// The column's affinity would round the digits that it is compared with.
		return "+" + field
	default:
		return field
	}
}

// values is SQL for each of Layout.fields in a row named t.
func (c *Contents) values() []string {
	values := formatAll("t.%s", c.Layout.fields())
	for i, column := range c.Layout.Columns {
		values[i] = c.value("t", column)
	}
	return values
}

// auditedValues is values, but where a number is not the nearest to its digits it gives both, which equals no decimal.
func (c *Contents) auditedValues(conn *sqlite.Conn) []string {
	values := c.values()
	nearest := conn.Map(appendNearest)
	for i, column := range c.Layout.Columns {
		if c.hasExact(column.Name) {
			values[i] = fmt.Sprintf("iif(%s IS t.%s, %s, concat(t.%[2]s, ' and ', %[3]s))", nearest(values[i]), sqlite.Quote(column.Name), values[i])
		}
	}
	return values
}

// storedFields names what a write sets, quoted: Layout.fields, and then the columns for digits.
func (c *Contents) storedFields() []string {
	return append(c.Layout.fields(), quoteAll(c.exactNames())...)
}

// split takes SQL for each of Layout.fields, and gives SQL for each of storedFields.
func (c *Contents) split(conn *sqlite.Conn, values []string) []string {
	nearest := conn.Map(appendNearest)
	digits := conn.Map(appendDigits)
	stored := slices.Clone(values)
	for _, at := range c.longPositions() {
		stored[at] = nearest(values[at])
		stored = append(stored, digits(values[at]))
	}
	return stored
}

// rowSplitter returns a function that does for encoded rows what split does in SQL. Its result is valid until the next call.
func (c *Contents) rowSplitter() func(rows row.Row) row.Row {
	long := c.longPositions()
	if len(long) == 0 {
		return func(rows row.Row) row.Row { return rows }
	}
	values := make([]row.Value, len(c.Layout.fields()))
	var stored row.Row
	return func(rows row.Row) row.Row {
		for stored = stored[:0]; len(rows) > 0; {
			for i := range values {
				values[i], rows = rows.Next()
				if slices.Contains(long, i) {
					stored = appendNearest(stored, values[i])
				} else {
					stored = stored.Append(values[i])
				}
			}
			for _, at := range long {
				stored = appendDigits(stored, values[at])
			}
		}
		return stored
	}
}

func (c *Contents) longPositions() (positions []int) {
	names := c.Layout.names()
	for _, column := range c.Except.Long {
		positions = append(positions, slices.Index(names, column))
	}
	return positions
}

// appendNearest rounds in Go, since SQLite reads only the first 19 digits.
func appendNearest(r row.Row, v row.Value) row.Row {
	if number, isNumber := v.NumberInText(); isNumber {
		return r.AppendReal(number)
	}
	return r.Append(v)
}

func appendDigits(r row.Row, v row.Value) row.Row {
	if !v.IsNumberAsText() {
		return r.AppendNull()
	}
	return r.Append(v)
}
