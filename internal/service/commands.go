package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/service/status"
)

// commandTimeout bounds the wait for Temporal, and for a command to take effect.
const commandTimeout = 30 * time.Second

var errStopping = errors.New("the process is stopping; try again once it is back")

// ErrPaused reports a call that needs a pass over a paused table.
var ErrPaused = errors.New("is paused; resume it first")

// bound ends ctx when the service stops.
func (s *Service) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	detach := context.AfterFunc(s.stopping, func() { cancel(context.Cause(s.stopping)) })
	return ctx, func() {
		detach()
		cancel(nil)
	}
}

func (s *Service) needWorkflows() {
	if s.oneShot() {
		s.demand.Do(s.options.OnDemand)
	}
}

func (s *Service) signal(ctx context.Context, table, signal string) error {
	s.needWorkflows()
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	select {
	case <-s.running:
	case <-s.stopping.Done():
		return context.Cause(s.stopping)
	case <-ctx.Done():
		return errors.New("the Temporal worker has not started yet; try again")
	}
	if err := s.workflows.Signal(ctx, table, signal); err != nil {
		return fmt.Errorf("cannot signal the workflow of %q: %w; check that Temporal is running", table, err)
	}
	return nil
}

// Add checks a table against its source, and starts its workflow.
func (s *Service) Add(ctx context.Context, definition config.Table) (status.Table, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	if err := s.catalog.Add(ctx, definition); err != nil {
		return status.Table{}, err
	}
	status, err := s.TableStatus(definition.DestTable)
	if err != nil || s.oneShot() {
		return status, err
	}
	// The caller may address the workflow next. If Temporal is away just now, the unit starts that later.
	_ = s.signal(ctx, status.TableName, signalChanged)
	return status, nil
}

// Command sends a signal other than sync, and returns once the replica has it on record.
// With no server running it goes there directly, and the workflow finds it at its next pull.
func (s *Service) Command(ctx context.Context, name string, command catalog.Command) error {
	before, err := s.progress(name)
	if err != nil {
		return err
	}
	name = before.table.Name()
	if s.oneShot() {
		return s.engine.Control(ctx, name, command)
	}
	ctx, cancel := s.bound(ctx)
	defer cancel()
	if err := s.signal(ctx, name, string(command)); err != nil {
		return err
	}
	timeout := time.After(commandTimeout)
	for {
		now, err := s.progress(name)
		if command == catalog.Remove && err != nil {
			return nil
		}
		if err != nil || command != catalog.Remove && now.Commands[command] > before.Commands[command] {
			return err
		}
		select {
		case <-now.Changed:
		case <-timeout:
			return fmt.Errorf("%s was signalled to %q, and has not taken effect yet; watch its status", command, name)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Restore puts back or discards a table's rows that are set aside.
func (s *Service) Restore(ctx context.Context, name string, mode replicate.RestoreMode) (replica.Restored, error) {
	return s.engine.Restore(ctx, name, mode)
}

// Removed is the outcome of a Remove.
type Removed struct {
	Table   string `json:"table"`
	Dropped bool   `json:"dropped"`
	// Warning is set for a table that the configuration will bring back.
	Warning string `json:"warning,omitempty"`
}

// Remove stops replicating a table. With drop it also deletes the rows, of a table that was stopped earlier too.
func (s *Service) Remove(ctx context.Context, name string, drop bool) (Removed, error) {
	table, _ := s.catalog.Replica().Table(name)
	removed := Removed{Table: name, Dropped: drop}
	if table.Origin == replica.FromConfig && (!table.Stopped || table.Removed) {
		removed.Warning = catalog.ReturnWarning(table.Name())
	}
	if leftOver := table.Stopped && table.Target() != nil; !drop || !leftOver {
		if err := s.Command(ctx, name, catalog.Remove); err != nil || !drop {
			return removed, err
		}
	}
	return removed, s.catalog.Drop(ctx, name)
}
