package reader

import (
	"context"
	"maps"
	"slices"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
)

// applyWhere joins the definition's own with that of the subset. It leaves the table a change token only if that covers every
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
	// A link under a snapshot cannot probe. A round takes the tokens of Outline.TokenIDs before its snapshot.
	prober, canProbe := r.link.Source.(source.Prober)
	if !canProbe || len(placed.Reads) == 0 || r.Table.ChangeToken.ID == "" {
		return nil
	}
	news, err := prober.Probe(ctx, placed.Reads)
	values := map[string]string{}
	maps.Copy(values, news.Values)
	r.Table.ChangeToken.AddTo(values)
	r.Table.ChangeToken = source.TokenOf(r.tokenIDs(), values)
	return err
}

// tokenIDs names the table itself and those that its subset reads, or none if the table has no token.
func (r *Reader) tokenIDs() []string {
	if r.Table.ChangeToken.ID == "" {
		return nil
	}
	return slices.Concat(r.Table.ChangeToken.IDs()[:1], r.Definition.Placement.Reads)
}
