package reader

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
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
	case r.Definition.LimitedBy() != "":
		reason = "the log would send the rows outside the subset"
	case r.Keyless || !r.Unique || r.KeyNullable():
		reason = "it has no key that the source enforces and that Tideline can use"
	case r.Table.RowSecurity:
		reason = "row level security can hide a row with no write to it"
	case r.maskReadsOthers:
		reason = "a mask of it may depend on other tables, or on a function that is replaced"
	case !policy.DependsOnlyOnRow(r.where):
		reason = "its where may depend on the time or on other tables"
	}
	if reason != "" {
		return source.Coverage{Reason: reason}, nil
	}
	restricted := slices.DeleteFunc(r.Table.ColumnNames(), func(name string) bool { return !r.Rule(name).Restricts() })
	return logSource.Coverage(ctx, r.Table, source.Wanted{
		Publication: r.Definition.Publication,
		Key:         r.KeyColumns(),
		KeysOnly:    r.Filtered() || len(restricted) > 0,
		Restricted:  restricted,
	})
}
