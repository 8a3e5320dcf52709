package sqlitedb

import (
	"context"
	"fmt"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// checkWholeInFile refuses a table of another Tideline's file that is still being copied. Over HTTP, that Tideline does so itself.
func (f file) checkWholeInFile(ctx context.Context, name string) error {
	one := []source.Column{source.Computed("1", source.Integer)}
	isReplica := false
	err := f.Read(ctx, source.Query{Columns: one, From: "sqlite_master", Where: "name = '_tideline_tables'"}, func(row.Row) error {
		isReplica = true
		return nil
	})
	if err != nil || !isReplica {
		return err
	}
	partial := source.Query{Columns: one, From: "_tideline_tables", Where: "table_name = " + quoteText(name) + " AND state ->> 'ready' IS NOT 1"}
	return f.Read(ctx, partial, func(row.Row) error {
		return fmt.Errorf("%s is a replica, in which %q does not have its whole first copy yet; Tideline tries again", f.path, name)
	})
}
