package postgres

import (
	"context"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// A table that is truncated after a snapshot reads as empty under it. So one that keeps being truncated is locked before
// the snapshot is taken, which LOCK allows, and is let go as soon as it has been read.

// pinning lists the statements that lock the pinned tables, if there are any.
func pinning(selections []source.Query) (statements []string) {
	// Once it holds a lock, it gives up long before the server would end the application's transaction for a deadlock.
	patience := "2s"
	for _, selection := range selections {
		if selection.Pinned {
			statements = append(statements, "SET LOCAL lock_timeout = '"+patience+"'", "LOCK "+strings.TrimSuffix(selection.From, " t")+" IN ACCESS SHARE MODE")
			patience = "200ms"
		}
	}
	if len(statements) == 0 {
		return nil
	}
	return append([]string{"SAVEPOINT unpinned"}, statements...)
}

// Unpin implements source.Pinning. The snapshot outlasts the savepoint, and the settings do not.
func (t *transaction) Unpin(ctx context.Context) error {
	statements := []string{"ROLLBACK TO unpinned", "SELECT FROM (SELECT " + settings + ") s", "SAVEPOINT unlocked"}
	if err := t.execute(ctx, statements, func(int, [][]byte) {}); err != nil {
		return t.explain(err)
	}
	return nil
}

var _ source.Pinning = (*transaction)(nil)
