package replicate

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/source"
)

// hubFreshness lets the fresh reads of a unit share their waits for a hub.
type hubFreshness struct {
	// turn guards last, which is by table.
	turn chan struct{}
	last map[string]hubWait
}

// hubWait says that by the time of answered, the hub had all that its source had committed at asked.
type hubWait struct{ asked, answered time.Time }

// AwaitHub returns the time from which a table's source has all that the first source had committed at since. That is
// since itself, unless the source is a hub.
func (e *Engine) AwaitHub(ctx context.Context, name string, since time.Time) (time.Time, error) {
	entry, u := e.Units.EntryOf(name)
	if u == nil || entry.Err != nil || entry.Paused {
		return since, nil
	}
	chained, mayBeHub := entry.Link.Source.(source.Chained)
	if !mayBeHub {
		return since, nil
	}
	if isHub, err := chained.IsHub(ctx); !isHub {
		return since, err
	}

	hub := &workOf(u).hub
	select {
	case hub.turn <- struct{}{}:
		defer func() { <-hub.turn }()
	case <-ctx.Done():
		return since, ctx.Err()
	}
	if last := hub.last[entry.Name]; !last.asked.Before(since) {
		return last.answered, nil
	}
	asked := time.Now()
	table, _ := e.replica.Table(name)
	reader, err := pull.NewReader(ctx, entry.Link, table, entry.Definition)
	if err != nil {
		return since, err
	}
	if err := reader.AwaitHub(ctx, asked); err != nil {
		return since, err
	}
	hub.last[entry.Name] = hubWait{asked, time.Now()}
	return hub.last[entry.Name].answered, nil
}
