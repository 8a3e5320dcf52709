package replicate

import (
	"context"
	"errors"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
)

// Control records a command in the replica, where the table's next pull finds it.
func (e *Engine) Control(ctx context.Context, name string, command catalog.Command) error {
	return e.ControlOnce(ctx, name, command, "")
}

// ControlOnce is Control for a command that may come again under the same ID, as after a crash. A remove that was
// repeated would undo an add that has come between.
func (e *Engine) ControlOnce(ctx context.Context, name string, command catalog.Command, id string) error {
	if table, _ := e.replica.Table(name); id != "" && id == table.LastCommand {
		return nil
	}
	err := e.Catalog.Record(ctx, name, command, id)
	if errors.Is(err, replica.ErrUnknownTable) {
		return nil
	}
	if err != nil {
		return err
	}
	table, _ := e.replica.Table(name)
	e.Listener.Commanded(table, command)
	e.Scheduler.Commanded(name, command)
	return nil
}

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
		_, err = e.Catalog.Find(name)
	case mode == RestoreDiscard:
		result, err = e.replica.Discard(ctx, name)
	default:
		result, err = e.replica.Restore(ctx, name, mode == RestoreAll, e.Catalog.Config().Subset)
	}
	if err == nil {
		e.log.Info("rows restored", "table", table.Name(), "restored", result.Restored, "discarded", result.Discarded)
	}
	return result, err
}
