package reader

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

const keyRemedy = "set primaryKey to columns that are unique and never NULL"

// KeyError is a key that fails to tell the rows apart.
type KeyError struct{ error }

func (e KeyError) Unwrap() error { return e.error }

// The errors below name no key value, as errors reach logs and workflow history.

// ErrDuplicateKey is the error for two rows with one key.
func (r *Reader) ErrDuplicateKey() error {
	return KeyError{source.Permanent(keyRemedy, "the key %q (%s) is not unique: the source has duplicate values", r.KeyNames(), r.KeyOrigin)}
}

// ErrNullKey is the error for a row with a NULL in its key.
func (r *Reader) ErrNullKey() error {
	return KeyError{source.Permanent(keyRemedy, "the key %q (%s) is NULL in some rows", r.KeyNames(), r.KeyOrigin)}
}

// KeyNullable reports whether the source would let a key hold NULL.
func (r *Reader) KeyNullable() bool {
	return slices.ContainsFunc(r.at(r.Key), func(c source.Column) bool { return c.Nullable })
}

// CheckNoNullKeys fails if a selected row has a NULL in its key. No comparison selects such a row, so paging would
// pass it by.
func (r *Reader) CheckNoNullKeys(ctx context.Context, where string) error {
	var nulls []string
	for _, column := range r.at(r.Key) {
		if column.Nullable {
			nulls = append(nulls, column.IsNull())
		}
	}
	if len(nulls) == 0 {
		return nil
	}
	return r.failOnAny(ctx, source.Query{Where: source.And(where, Or(nulls...))}, r.ErrNullKey())
}

// CheckUniqueKeys fails if a selected row shares its key with any other row, by the source's own comparison.
func (r *Reader) CheckUniqueKeys(ctx context.Context, where string) error {
	if r.Unique {
		return nil
	}
	key := source.List(r.at(r.Key), func(c source.Column) string { return c.Order })
	groups := source.Query{From: r.from, Where: r.filter, GroupBy: key + " HAVING count(*) > 1"}
	if where != "" {
		selected := source.Query{From: r.from, Where: source.And(r.filter, where)}
		groups.Where = source.And(r.filter, fmt.Sprintf("(%s) IN (%s)", key, selected.SQL(key)))
	}
	if r.merges(r.KeyNames()) {
		return r.failOnMergedKeys(ctx, groups)
	}
	return r.failOnAny(ctx, source.Query{From: "(" + groups.SQL("1 AS one") + ") t"}, r.ErrDuplicateKey())
}

func (r *Reader) failOnAny(ctx context.Context, query source.Query, failure error) error {
	query.Columns = []source.Column{source.Computed("1", source.Integer)}
	query.Limit = 1
	return r.read(ctx, query, func(row.Row) error { return failure })
}

// RowVersion identifies one version of one row.
type RowVersion struct {
	Cursor row.Row `json:"cursor"`
	Key    row.Row `json:"key"`
	Hash   uint64  `json:"hash"`
}

// Same reports whether both stand for one version of one row.
func (w RowVersion) Same(other RowVersion) bool {
	return w.Hash == other.Hash && slices.Equal(w.Key, other.Key) && slices.Equal(w.Cursor, other.Cursor)
}

// SameKey reports whether both are versions of one row.
func (w RowVersion) SameKey(other RowVersion) bool { return slices.Equal(w.Key, other.Key) }

// Replaces reports whether the row has changed under the same cursor.
func (w RowVersion) Replaces(other RowVersion) bool {
	return slices.Equal(w.Cursor, other.Cursor) && w.Hash != other.Hash
}

// Newest returns the selected rows with the highest cursors that are not beyond the source's clock, highest first.
func (r *Reader) Newest(ctx context.Context, where string, limit int) ([]RowVersion, error) {
	cursor := r.Columns[r.Cursor]
	columns := r.Columns
	cursorAt := []int{r.Cursor}
	keyAt := r.Key
	if r.hash != "" {
		columns = append([]source.Column{cursor}, r.at(r.Key)...)
		cursorAt = []int{0}
		keyAt = nil
		for i := range r.Key {
			keyAt = append(keyAt, i+1)
		}
	}
	var newest []RowVersion
	query := source.Query{
		Columns: r.withHash(columns),
		Key:     r.at(r.Key),
		OrderBy: r.orderBy([]int{r.Cursor}) + " DESC",
		Limit:   limit,
		Where:   source.And(cursor.Expr+" IS NOT NULL", r.past(cursor), where),
	}
	err := r.read(ctx, query, func(values row.Row) error {
		hash, values := r.cutHash(values)
		newest = append(newest, RowVersion{values.Pick(nil, cursorAt), values.Pick(nil, keyAt), hash})
		if HasNull(newest[len(newest)-1].Key) {
			return r.ErrNullKey()
		}
		return nil
	})
	return newest, err
}

// HighestCursor returns the highest cursor of any row, inside where or not, that is not beyond the source's clock.
func (r *Reader) HighestCursor(ctx context.Context) (row.Row, error) {
	cursor := r.Columns[r.Cursor]
	return r.highest(ctx, source.Query{From: r.from, Where: source.And(cursor.Expr+" IS NOT NULL", r.past(cursor))})
}

// HighestAhead returns the highest cursor that is beyond the earlier of the source's clocks but not the later, or nil.
func (r *Reader) HighestAhead(ctx context.Context) (row.Row, error) {
	ahead := r.Columns[r.Cursor].Ahead
	if ahead == "" {
		return nil, nil
	}
	return r.highest(ctx, source.Query{Where: ahead})
}

// CountReached counts the values before the first that is above a row's cursor. The row must still have that cursor.
func (r *Reader) CountReached(ctx context.Context, w RowVersion, values []row.Row) (count int, found bool, err error) {
	var cases strings.Builder
	for i, value := range values {
		fmt.Fprintf(&cases, " WHEN %s THEN %d", r.CursorIs("<", value), i)
	}
	query := source.Query{
		Columns: []source.Column{source.Computed(fmt.Sprintf("CASE%s ELSE %d END", cases.String(), len(values)), source.Integer)},
		Where:   source.And(r.Compare(r.Key, "=", w.Key), r.CursorIs("=", w.Cursor)),
		Limit:   1,
	}
	err = r.read(ctx, query, func(result row.Row) error {
		for i := range len(values) + 1 {
			if slices.Equal(result, row.Of(i)) {
				count = i
				found = true
			}
		}
		return nil
	})
	return count, found, err
}

func (r *Reader) highest(ctx context.Context, query source.Query) (highest row.Row, err error) {
	query.Columns = []source.Column{r.Columns[r.Cursor]}
	query.OrderBy = r.orderBy([]int{r.Cursor}) + " DESC"
	query.Limit = 1
	err = r.read(ctx, query, func(value row.Row) error {
		highest = slices.Clone(value)
		return nil
	})
	return highest, err
}

// HasNull reports whether any of the values is NULL.
func HasNull(values row.Row) bool {
	for len(values) > 0 {
		var v row.Value
		v, values = values.Next()
		if v.Class == row.Null {
			return true
		}
	}
	return false
}

var timeLikeName = regexp.MustCompile(`(?i:time|date|stamp|modified|changed|created|epoch|(^|_)(at|ts|ms)$)|[a-z]At$`)

// counterName matches a name whose last word says that it counts, whatever the others say: update_seq, changedId.
var counterName = regexp.MustCompile(
	`(?i:(seq|sequence|serial|version|revision|counter|count|number|(_|update)(id|no|nr|num|rev|ver|lsn))$)|[a-z](I[dD]|No|Nr|Num|Rev|Ver)$`)

// past is false for a cursor value in the future. A number whose name suggests a time is read as Unix seconds,
// milliseconds, microseconds or nanoseconds. A wrong guess only keeps rows under watch for longer.
func (r *Reader) past(cursor source.Column) string {
	number := cursor.Affinity != "TEXT" && cursor.Affinity != "BLOB" && cursor.Format.Kind != source.Boolean
	if !number || !timeLikeName.MatchString(cursor.Name) || counterName.MatchString(cursor.Name) {
		return cursor.Past
	}
	conditions := []string{cursor.Past}
	for unit := int64(1); unit <= 1e9; unit *= 1000 {
		now := (time.Now().Unix() + 1) * unit
		// 200 times now is beyond the year 9999.
		conditions = append(conditions, fmt.Sprintf("%s + 0.0 NOT BETWEEN %d AND %.0f", cursor.Expr, now, 200*float64(now)))
	}
	return source.And(conditions...)
}
