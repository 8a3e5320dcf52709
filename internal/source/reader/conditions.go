package reader

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Compare writes a comparison of the columns at the given positions with values. Only the source ever orders
// values: its collation need not be SQLite's or Go's.
func (r *Reader) Compare(positions []int, operator string, values row.Row) string {
	condition := r.compareInOrder(positions, operator, values)
	first := r.Columns[positions[0]]
	if first.Sort == "" {
		return condition
	}
	// This bound follows from the condition, and takes the index to its first row.
	if len(positions) > 1 && operator != "=" {
		operator = operator[:1] + "="
	}
	value, _ := values.Next()
	return source.And(r.Dialect.Seek(first, operator, value), condition)
}

func (r *Reader) compareInOrder(positions []int, operator string, values row.Row) string {
	var left, right []string
	for i, value := range values.Values() {
		column := r.Columns[positions[i]]
		left = append(left, column.Order)
		right = append(right, r.Dialect.Literal(column, value))
	}
	last := len(left) - 1
	if last > 0 && r.Dialect.RowValues {
		return "(" + strings.Join(left, ", ") + ") " + operator + " (" + strings.Join(right, ", ") + ")"
	}
	condition := left[last] + " " + operator + " " + right[last]
	for i := last - 1; i >= 0; i-- {
		condition = left[i] + " = " + right[i] + " AND " + condition
		if operator != "=" {
			condition = "(" + left[i] + " " + operator[:1] + " " + right[i] + " OR " + condition + ")"
		}
	}
	return condition
}

// CursorIs compares the cursor with one value.
func (r *Reader) CursorIs(operator string, value row.Row) string {
	return r.Compare([]int{r.Cursor}, operator, value)
}

// WrittenSince is a condition for the rows whose version is newer than an earlier Table.Versions. It is empty if there
// are none, or if they cannot be picked out in one query.
func (r *Reader) WrittenSince(versions string) string {
	if versions == "" || !r.HasVersions() || r.Dialect.Paged {
		return ""
	}
	return r.Dialect.NewerThan(versions, r.Table.Versions)
}

// KeyIn selects keys above low, up to and including high. An empty bound is no bound.
func (r *Reader) KeyIn(low, high row.Row) string {
	var conditions []string
	if len(low) > 0 {
		conditions = append(conditions, r.Compare(r.Key, ">", low))
	}
	if len(high) > 0 {
		conditions = append(conditions, r.Compare(r.Key, "<=", high))
	}
	return source.And(conditions...)
}

// Bucket writes SQL that gives labels[i] for a key up to cuts[i], and the last label beyond them all.
func (r *Reader) Bucket(cuts []row.Row, labels []int) string {
	var bounds []string
	for _, cut := range cuts {
		bound, isShort := r.shortBound(cut)
		if !isShort {
			return r.binarySearch(cuts, labels)
		}
		bounds = append(bounds, bound)
	}
	if len(bounds) == 0 {
		return strconv.Itoa(labels[0])
	}
	return r.Dialect.ShortBucket(r.Columns[r.Key[0]], bounds, labels)
}

// shortBound returns the lowest key above a cut, if the dialect has a short form for buckets of this key.
func (r *Reader) shortBound(cut row.Row) (bound string, ok bool) {
	column := r.Columns[r.Key[0]]
	if r.Dialect.NextValue == nil || len(r.Key) > 1 || column.Nullable {
		return "", false
	}
	value, _ := cut.Next()
	return r.Dialect.NextValue(column, value)
}

// BoundSize is the most that one range adds to a statement, in bytes. Its bound can appear in two buckets, and in each
// also as the next range's.
func (r *Reader) BoundSize(high row.Row) int {
	if bound, isShort := r.shortBound(high); isShort {
		return 2 * (len(bound) + 8)
	}
	return 4 * (len(r.Compare(r.Key, "<=", high)) + 32)
}

func (r *Reader) binarySearch(cuts []row.Row, labels []int) string {
	if len(cuts) == 0 {
		return strconv.Itoa(labels[0])
	}
	middle := len(cuts) / 2
	return fmt.Sprintf("CASE WHEN %s THEN %s ELSE %s END", r.Compare(r.Key, "<=", cuts[middle]),
		r.binarySearch(cuts[:middle], labels[:middle+1]), r.binarySearch(cuts[middle+1:], labels[middle+1:]))
}

// Or joins conditions as a balanced tree, since some sources limit an expression's depth.
func Or(conditions ...string) string {
	if len(conditions) == 1 {
		return conditions[0]
	}
	middle := len(conditions) / 2
	return "(" + Or(conditions[:middle]...) + " OR " + Or(conditions[middle:]...) + ")"
}

func (r *Reader) orderBy(positions []int) string {
	return source.List(r.at(positions), func(c source.Column) string { return cmp.Or(c.Sort, c.Order) })
}
