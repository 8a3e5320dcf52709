package reader

import (
	"context"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// merges reports whether two values of a key can become one on their way.
func (r *Reader) merges(key []string) bool {
	return slices.ContainsFunc(r.Table.Columns, func(c source.Column) bool { return c.Merges && slices.Contains(key, c.Name) })
}

// failOnMergedKeys reads a key of the first group. Keys that cannot be converted look alike too, and the read refuses those.
func (r *Reader) failOnMergedKeys(ctx context.Context, groups source.Query) error {
	groups.Columns = r.at(r.Key)
	for i, column := range groups.Columns {
		groups.Columns[i].Expr = "max(" + column.Expr + ")"
	}
	groups.Key = groups.Columns
	groups.Limit = 1
	return r.read(ctx, groups, func(key row.Row) error {
		return KeyError{&source.PermanentError{
			Cause:  fmt.Sprintf("the key %q is not unique once its text is converted to UTF-8", r.KeyNames()),
			Remedy: "change one of the two keys at the source, or " + keyRemedy,
			RowKey: key.String(),
		}}
	})
}
