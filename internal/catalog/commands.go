package catalog

import (
	"cmp"
	"context"
	"fmt"

	"github.com/tideline-sync/tideline/internal/replica"
)

// Command is a stored change to how a table is replicated.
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

// Record puts a command in the replica, with its ID if it has one.
func (k *Catalog) Record(ctx context.Context, name string, command Command, id string) error {
	defer k.redefine()()
	return k.replica.Update(ctx, name, func(t *replica.Table) {
		command.applyTo(t)
		t.LastCommand = cmp.Or(id, t.LastCommand)
	})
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
func (k *Catalog) Drop(ctx context.Context, name string) error {
	k.defining.Lock()
	defer k.defining.Unlock()
	if _, err := k.Find(name); err == nil {
		return fmt.Errorf("table %q %w again, so its rows stay", name, ErrExists)
	}
	return k.replica.Drop(ctx, name)
}
