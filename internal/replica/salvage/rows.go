package salvage

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// rowCopy copies one table's rows. A scan ends at the first damaged page, but a look-up by rowid can begin beyond that.
type rowCopy struct {
	from      *sqlite.Conn
	insert    *sqlite.Stmt
	selection string
	// rowid is empty for a table that has none, which is read only up to its first damage.
	rowid string
	// skipsBlanks is set until the row with the rowid 0 is looked up, and blanks counts those that were skipped.
	skipsBlanks bool
	blanks      int
}

// isBlank reports whether a row may be a cell of zeros, which SQLite reads as the rowid 0 with no values.
func isBlank(r row.Row) bool {
	return !slices.ContainsFunc(r.Values(), func(v row.Value) bool { return v.Class != row.Null && (v.Class != row.Integer || v.Int != 0) })
}

// halvings is how often a span is halved in which nothing can be read from either end. So rows are missed only if damage
// lies on both sides of them, and they take up less than a thousandth of the span.
const halvings = 10

// all takes a blank row only if a look-up finds it where it belongs.
func (c *rowCopy) all() (whole bool, err error) {
	c.skipsBlanks = c.rowid != ""
	if whole, err = c.allButBlanks(); err != nil || c.blanks == 0 {
		return whole, err
	}
	c.skipsBlanks = false
	_, found, err := c.scan(c.selection+" WHERE "+c.rowid+" = 0", nil)
	return whole && c.blanks == 1 && found != nil, err
}

func (c *rowCopy) allButBlanks() (whole bool, err error) {
	whole, _, err = c.scan(c.selection, nil)
	if whole || err != nil || c.rowid == "" {
		return whole, err
	}
	// Rowids are mostly small, so each power of two is a span of its own.
	err = c.span(math.MinInt64, 0, halvings)
	for low := int64(1); low > 0 && err == nil; low <<= 1 {
		err = c.span(low, low-1+low, halvings)
	}
	return false, err
}

// span reads inwards from both ends, and then each half of what lies between.
func (c *rowCopy) span(low, high int64, halvingsLeft int) error {
	for _, end := range []struct {
		order string
		bound *int64
		step  int64
	}{{"ASC", &low, 1}, {"DESC", &high, -1}} {
		sql := fmt.Sprintf("%s WHERE %[2]s BETWEEN ? AND ? ORDER BY %[2]s %s", c.selection, c.rowid, end.order)
		whole, last, err := c.scan(sql, row.Of(low, high))
		if whole || err != nil {
			return err
		}
		if last == nil || *last < low || *last > high {
			continue
		}
		if *last == high && end.step > 0 || *last == low && end.step < 0 {
			return nil
		}
		*end.bound = *last + end.step
		halvingsLeft = halvings
	}
	if low == high || halvingsLeft == 0 {
		return nil
	}
	middle := low + int64(uint64(high-low)/2)
	return errors.Join(c.span(low, middle, halvingsLeft-1), c.span(middle+1, high, halvingsLeft-1))
}

// scan copies a query's rows up to any damage. last is the first value of the last of them.
func (c *rowCopy) scan(sql string, args row.Row) (whole bool, last *int64, err error) {
	var unwritten error
	var first row.Value
	err = c.from.Query(sql, args, func(r row.Row) error {
		if rowid, _ := r.Next(); c.skipsBlanks && rowid.Int == 0 && isBlank(r) {
			c.blanks++
			return nil
		}
		first, _ = r.Next()
		last = &first.Int
		unwritten = c.insert.Run(r, nil)
		return unwritten
	})
	if unwritten == nil && (errors.Is(err, sqlite.ErrCorrupt) || errors.Is(err, sqlite.ErrIO) || errors.Is(err, sqlite.ErrTooBig)) {
		return false, last, nil
	}
	return err == nil, last, err
}
