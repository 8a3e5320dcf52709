package engine

import (
	"context"

	"github.com/tideline-sync/tideline/internal/replica"
)

// RestoreMode says what becomes of a table's rows that are set aside.
type RestoreMode int

// The modes of Restore.
const (
	RestoreSameDatabase RestoreMode = iota
	RestoreAll
	RestoreDiscard
)

// Restore puts back or discards the rows that are set aside. The table may be stopped or paused.
func (e *Engine) Restore(ctx context.Context, name string, mode RestoreMode) (result replica.Restored, err error) {
	table, found := e.replica.Table(name)
	switch {
	case !found:
		_, err = e.Find(name)
	case mode == RestoreDiscard:
		result, err = e.replica.Discard(ctx, name)
	default:
		result, err = e.replica.Restore(ctx, name, mode == RestoreAll)
	}
	if err != nil {
		return result, err
	}
	e.log.Info("rows restored", "table", table.Name(), "restored", result.Restored, "discarded", result.Discarded)
	if result.Restored > 0 {
		e.publish(Event{Kind: Committed, Table: table.Name(), Upserted: result.Restored, Cursor: table.Cursor})
	}
	return result, nil
}
