package remote

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// KeyColumns returns the key's columns.
func (r *Reader) KeyColumns() []source.Column { return r.at(r.Key) }

// Coverage says whether the source's log names every row whose place in the replica changes.
func (r *Reader) Coverage(ctx context.Context) (source.Coverage, error) {
	logSource, hasLog := r.link.Source.(source.LogSource)
	reason := ""
	switch {
	case !hasLog:
		reason = "only PostgreSQL has publications"
	case r.Keyless || !r.Unique || r.KeyNullable():
		reason = "it has no key that the source enforces and that Tideline can use"
	case r.Table.RowSecurity:
		reason = "row level security can hide a row with no write to it"
	case r.maskReadsOthers:
		reason = "a mask of it may depend on other tables"
	case !DependsOnlyOnRow(r.where):
		reason = "its where may depend on the time or on other tables"
	}
	if reason != "" {
		return source.Coverage{Reason: reason}, nil
	}
	defer wait.Work(ctx)()
	keysOnly := r.Filtered() || slices.ContainsFunc(r.Table.Columns, func(c source.Column) bool { return r.Rule(c.Name).Covers() })
	return logSource.Coverage(ctx, r.Table, r.KeyColumns(), r.Definition.Publication, keysOnly)
}
