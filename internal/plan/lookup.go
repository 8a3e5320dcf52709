package plan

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
func (p *Plan) Lookup(ctx context.Context, keys []row.Row, each func(Row) error) error {
	leading := p.Columns[p.Key[0]]
	var conditions, leadingValues []string
	size := 0
	for i, key := range keys {
		values := key.Values()
		if !p.canWrite(values) {
			return ErrUnfitKey
		}
		condition := p.keyEquals(key)
		conditions = append(conditions, condition)
		leadingValues = append(leadingValues, p.Dialect.Literal(leading, values[0]))
		size += len(condition)
		if size < p.Dialect.MaxSQL/4 && i < len(keys)-1 {
			continue
		}
		// SQLite uses no index for an OR of terms that name a collation. It does for an IN.
		narrow := leading.Order + " IN (" + strings.Join(leadingValues, ", ") + ")"
		if err := p.Scan(ctx, Scan{Where: And(narrow, Or(conditions...)), Order: p.Key}, each); err != nil {
			return err
		}
		conditions, leadingValues, size = nil, nil, 0
	}
	return nil
}

// canWrite reports whether a key has a literal. One that something else wrote to the replica may not.
func (p *Plan) canWrite(key []row.Value) bool {
	for i, v := range key {
		emptyText := v.Class == row.Text && len(v.Bytes) == 0
		if v.Class == row.Null || emptyText && p.Columns[p.Key[i]].Format.Kind != source.Text {
			return false
		}
	}
	return true
}

// keyEquals compares column by column, as a comparison of rows may find no index under an OR.
func (p *Plan) keyEquals(key row.Row) string {
	conditions := make([]string, len(p.Key))
	for i, position := range p.Key {
		conditions[i] = p.Compare([]int{position}, "=", key.Pick(nil, []int{i}))
	}
	return "(" + And(conditions...) + ")"
}

// KeysOutside returns a plan for the rows that where leaves out, or nil if there is no where. Its only columns are
// the key's, so that no other value of those rows leaves the source. The table must have a key.
func (p *Plan) KeysOutside() *Plan {
	if p.filter == "" {
		return nil
	}
	outside := *p
	outside.filter = "CASE WHEN " + p.filter + " THEN 1 ELSE 0 END = 0"
	outside.hash = ""
	outside.Cursor = -1
	outside.Columns = p.at(p.Key)
	outside.Key = make([]int, len(p.Key))
	for i := range outside.Key {
		outside.Key[i] = i
	}
	return &outside
}

// KeyedByValues reports that a row's key is a hash of its values, so that a row that changes comes back under another.
func (p *Plan) KeyedByValues() bool {
	return p.Keyless && p.Table.RowID == "" && p.Dialect.Hash != nil
}
