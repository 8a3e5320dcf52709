package reader

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
)

// applyWhere joins the definition's own with that of the subset. It leaves the table a stamp only if that covers every
// write which can change the rows that pass.
func (r *Reader) applyWhere(ctx context.Context) error {
	own, err := policy.Where(r.Dialect, r.Table, r.Definition.Where)
	if err != nil {
		return policy.WrongRule("write one SQL expression, as it would follow WHERE", "where cannot be used: %v", err)
	}
	placed := r.Definition.Placement
	r.where = source.And(placed.Where, own)
	if r.Table.RowSecurity || !policy.DependsOnlyOnRow(own) || slices.Contains(placed.Reads, "") {
		r.Table.ChangeToken = source.ChangeToken{}
	}
	// Under a snapshot the link gives no stamps, and the table has them from before.
	prober, givesStamps := r.link.Source.(source.Prober)
	if !givesStamps || len(placed.Reads) == 0 || r.Table.ChangeToken.ID == "" {
		return nil
	}
	values, err := prober.Stamps(ctx, placed.Reads)
	r.Table.ChangeToken = r.Table.ChangeToken.With(placed.Reads, values)
	return err
}
