package pull

import (
	"context"

	"github.com/tideline-sync/tideline/internal/replica"
)

// mirroring compares every key range in every pass, and deletes what the source no longer has.
type mirroring struct{ *puller }

func (m mirroring) layOut(ctx context.Context, need work) (replica.PageKind, error) {
	first, err := m.layOutRanges(ctx, need, true)
	if need == nothing {
		// No poll has written to the table, so the ranges need no preparing.
		first = replica.CheckpointOnly
	}
	return first, err
}
