package postgres

import (
	"context"
	"fmt"

	"github.com/tideline-sync/tideline/internal/source"
)

// A query locks every partition that it may read, and each index of those. All sessions share one table of locks, and
// once that is full, the application's own statements fail.
const (
	// Queries that overlap may take ownShare of the lock table. Those under smallShare are not counted.
	ownShare      = 0.5
	smallShare    = 1.0 / 64
	worryingShare = 0.75
)

// weighLocks works out how much of the lock table a query on a parent or a view takes.
func (s *Source) weighLocks(ctx context.Context, table *source.Table, r relation) error {
	shares, err := queryJSON[float64](ctx, s, `sum(1 + (SELECT count(*) FROM pg_index WHERE indrelid = id))
		/ current_setting('max_locks_per_transaction')::int / current_setting('max_connections')::int`,
		`(WITH RECURSIVE locked(id) AS (SELECT `+quoteText(r.ID)+`::oid UNION SELECT below FROM locked, LATERAL (
			SELECT inhrelid FROM pg_inherits WHERE inhparent = id
			UNION ALL SELECT refobjid FROM pg_rewrite w JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = w.oid
			WHERE ev_class = id AND refclassid = 'pg_class'::regclass) next(below)) SELECT id FROM locked) l`)
	if err != nil {
		return err
	}
	if shares[0] > smallShare {
		table.Share = min(shares[0]/ownShare, 1)
	}
	if shares[0] > worryingShare {
		table.Warnings = append(table.Warnings, fmt.Sprintf("a query on all its partitions takes %.0f%% of the room that the server promises for locks, "+
			"so other sessions may fail with \"out of shared memory\"; raise max_locks_per_transaction", 100*shares[0]))
	}
	return nil
}
