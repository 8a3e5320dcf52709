package reader

import (
	"context"
	"errors"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// ErrUnfitKey reports a key that cannot be written for every source and type. A Scan still finds its row.
var ErrUnfitKey = errors.New("a key with a NULL or an empty value cannot be looked up")

// Lookup passes the rows with the given keys to each. The source compares by its own rules, so it may also send a
// row whose key is only like a given one.
func (r *Reader) Lookup(ctx context.Context, keys []row.Row, each func(Row) error) error {
	leading := r.Columns[r.Key[0]]
	var conditions, leadingValues []string
	size := 0
	for i, key := range keys {
		values := key.Values()
		if !r.canWrite(values) {
			return ErrUnfitKey
		}
		condition := r.keyEquals(key)
		conditions = append(conditions, condition)
		leadingValues = append(leadingValues, r.Dialect.Literal(leading, values[0]))
		size += len(condition)
		if size < r.Dialect.MaxSQL/4 && i < len(keys)-1 {
			continue
		}
		// SQLite uses no index for an OR of terms that name a collation. It does for an IN.
		narrow := leading.Order + " IN (" + strings.Join(leadingValues, ", ") + ")"
		where := narrow
		if len(r.Key) > 1 || leading.Sort != "" {
			where = source.And(narrow, Or(conditions...))
		}
		if err := r.Scan(ctx, Scan{Where: where, Order: r.Key}, each); err != nil {
			return err
		}
		conditions = nil
		leadingValues = nil
		size = 0
	}
	return nil
}

// canWrite reports whether a key has a literal. One that something else wrote to the replica may not.
func (r *Reader) canWrite(key []row.Value) bool {
	for i, v := range key {
		emptyText := v.Class == row.Text && len(v.Bytes) == 0
		if v.Class == row.Null || emptyText && r.Columns[r.Key[i]].Format.Kind != source.Text {
			return false
		}
	}
	return true
}

// keyEquals compares column by column, as a comparison of rows may find no index under an OR.
func (r *Reader) keyEquals(key row.Row) string {
	conditions := make([]string, len(r.Key))
	for i, position := range r.Key {
		conditions[i] = r.Compare([]int{position}, "=", key.Pick(nil, []int{i}))
	}
	return "(" + source.And(conditions...) + ")"
}

// KeysOutside returns a reader of the rows that where leaves out, or nil if there is no where. Its only columns are
// the key's, so that no other value of those rows leaves the source. The table must have a key.
func (r *Reader) KeysOutside() *Reader {
	if r.filter == "" {
		return nil
	}
	outside := *r
	outside.filter = "CASE WHEN " + r.filter + " THEN 1 ELSE 0 END = 0"
	outside.hash = ""
	outside.Cursor = -1
	outside.Columns = r.at(r.Key)
	outside.Key = make([]int, len(r.Key))
	for i := range outside.Key {
		outside.Key[i] = i
	}
	return &outside
}

// KeyedByValues reports that a row's key is a hash of its values, so that a row that changes comes back under another.
func (r *Reader) KeyedByValues() bool {
	return r.Keyless && r.Table.RowID == "" && r.Dialect.Hash != nil
}
