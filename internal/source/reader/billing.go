package reader

import (
	"context"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
)

// HiddenRows is how many rows a table's query may read without returning them: all that the source's table has, if
// there is a where or the cursor has no index. StarbaseDB bills those, and does not report them.
func HiddenRows(ctx context.Context, link *Link, definition config.Table) (int64, error) {
	filtered := definition.Where != "" || definition.Placement.Where != ""
	if !filtered && !definition.Followed() {
		return 0, nil
	}
	definition.Where = ""
	definition.Placement = policy.Placement{}
	r, err := NewReader(ctx, link, definition)
	if err != nil || !filtered && r.CursorIndexed() {
		return 0, err
	}
	return r.Count(ctx)
}
