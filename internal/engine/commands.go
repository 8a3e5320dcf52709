package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/tideline-sync/tideline/internal/replica"
)

// Command is a lasting change to how a table is replicated.
type Command string

// The commands. All but Repair are also signals.
const (
	Pause  Command = "pause"
	Resume Command = "resume"
	Resync Command = "resync"
	Remove Command = "remove"
	// Repair has the next pass read every row again, into the same table.
	Repair Command = "repair"
)

// Control records a command in the replica, where the table's next pull finds it. It is safe to repeat.
func (e *Engine) Control(ctx context.Context, name string, command Command) error {
	err := e.replica.Update(ctx, name, command.applyTo)
	if errors.Is(err, replica.ErrUnknownTable) {
		return nil
	}
	if err != nil {
		return err
	}
	table, _ := e.replica.Table(name)
	e.log.Info("table command", "table", table.Name(), "command", command)
	state := e.stateOf(table)
	if command != Resume {
		e.unsubscribe(table, errInterrupted)
		state.interrupt()
	}
	e.AskForPass(name)
	state.progress.noteCommand(command)
	return nil
}

func (c Command) applyTo(t *replica.Table) {
	switch c {
	case Resume:
		t.Paused = false
		return
	case Pause:
		t.Paused = true
	case Resync:
		t.Resync = true
	case Repair:
		t.Repair = true
	case Remove:
		t.Stopped = true
		t.Removed = true
		t.Paused = false
	}
	t.Interrupt()
}

// Drop deletes the rows of a table that is stopped. Its record stays, so that discovery leaves it alone.
func (e *Engine) Drop(ctx context.Context, name string) error {
	e.defining.Lock()
	defer e.defining.Unlock()
	if _, err := e.Find(name); err == nil {
		return fmt.Errorf("table %q %w again, so its rows stay", name, ErrExists)
	}
	return e.replica.Drop(ctx, name)
}
