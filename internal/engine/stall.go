package engine

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/wait"
)

// pulseOf returns one pulse for all members of a group, as any of them may work for the others.
func (e *Engine) pulseOf(table replica.Table) *wait.Pulse {
	if e.isMember(table) {
		return &e.sourceStateOf(table.SourceID).groupPulse
	}
	return &e.stateOf(table).pulse
}

// pullOrStall gives up on a pull that stands still, whether or not that heeds its cancellation. The failure is kept in
// memory only, since the writer may be what is stuck.
func (e *Engine) pullOrStall(ctx context.Context, table replica.Table, pull func(context.Context) (Pulled, error)) (Pulled, error) {
	tried := time.Now()
	pulse := e.pulseOf(table)
	ctx, cancel := context.WithCancel(wait.WithPulse(ctx, pulse))
	defer cancel()

	var pulled Pulled
	var err error
	running, returned := context.WithCancel(context.Background())
	go func() {
		defer returned()
		defer recoverInto(&err)
		pulled, err = pull(ctx)
	}()
	stall := pulse.Watch(running)
	if stall == nil {
		return pulled, err
	}
	failure := &Failure{Cause: stall}
	_, tables := e.unitOf(table)
	for _, t := range tables {
		e.announceFailure(t, tried, failure)
	}
	return Pulled{}, failure
}

// recoverInto keeps a panic on a goroutine of our own to its table, as Temporal does for an activity's.
func recoverInto(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
	}
}
