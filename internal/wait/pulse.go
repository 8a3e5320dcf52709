package wait

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// Patience is how long a pull may stand still.
const Patience = 30 * time.Second

// Pulse shows whether the work on a table or a group gets on. The zero value is ready for use, and nil records nothing.
type Pulse struct {
	// working counts the calls under way that may rightly take any time, and steps those that have ended.
	working, steps atomic.Int64
	// awaited counts its waiters in each queue. It needs graph.
	awaited map[*Queue]int
}

type pulseKey struct{}

// WithPulse returns a context whose work and waits count as the pulse's.
func WithPulse(ctx context.Context, p *Pulse) context.Context {
	return context.WithValue(ctx, pulseKey{}, p)
}

// PulseOf returns the context's pulse, or nil.
func PulseOf(ctx context.Context) *Pulse {
	p, _ := ctx.Value(pulseKey{}).(*Pulse)
	return p
}

// Begin says that the source or SQLite is at work. Nothing in the order may be waited for until End.
func (p *Pulse) Begin() {
	if p != nil {
		p.working.Add(1)
	}
}

// End undoes one Begin.
func (p *Pulse) End() {
	if p != nil {
		p.steps.Add(1)
		p.working.Add(-1)
	}
}

// Work is Begin on the context's pulse, and returns its End.
func Work(ctx context.Context) (end func()) {
	p := PulseOf(ctx)
	p.Begin()
	return p.End
}

// Watch returns an error once the pulse has stood still for Patience, or nil when ctx ends.
// It counts its own looks, so a process that was suspended is not taken for a stuck one.
func (p *Pulse) Watch(ctx context.Context) error {
	looks := time.NewTicker(time.Second)
	defer looks.Stop()
	var last motion
	for still := time.Duration(0); still < Patience; still += time.Second {
		select {
		case <-ctx.Done():
			return nil
		case <-looks.C:
		}
		now := p.motion()
		if now.working || now != last {
			still = 0
		}
		last = now
	}
	return fmt.Errorf("the pull has made no progress for %v, %s; Tideline tries again, and if this recurs, restart it and report that",
		Patience, p.describeWaits())
}

// motion sums up a pulse, and all that it waits for, directly or not.
type motion struct {
	working bool
	steps   int64
}

func (p *Pulse) motion() (sum motion) {
	graph.Lock()
	defer graph.Unlock()
	for reached, i := []*Pulse{p}, 0; i < len(reached); i++ {
		next := reached[i]
		// A holder with no pulse is a command, which its user can end.
		if next == nil {
			return motion{working: true}
		}
		sum.working = sum.working || next.working.Load() > 0
		sum.steps += next.steps.Load()
		for queue := range next.awaited {
			sum.steps += queue.entries
			for holder := range queue.holders {
				if !slices.Contains(reached, holder) {
					reached = append(reached, holder)
				}
			}
		}
	}
	return sum
}

func (p *Pulse) describeWaits() string {
	graph.Lock()
	defer graph.Unlock()
	names := map[string]bool{}
	for queue := range p.awaited {
		names[queue.name] = true
	}
	if len(names) == 0 {
		return "and is not waiting for the source"
	}
	return "while it waits for " + strings.Join(slices.Sorted(maps.Keys(names)), " and ")
}
