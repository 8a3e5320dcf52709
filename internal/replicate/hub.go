package replicate

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// hubFreshness lets the fresh reads of a table share their waits for a hub.
type hubFreshness struct {
	// turn guards last.
	turn wait.Queue
	last hubWait
}

func newHubFreshness() hubFreshness { return hubFreshness{turn: wait.NewQueue(1)} }

// hubWait says that by the time of answered, the hub had all that its source had committed at asked.
type hubWait struct{ asked, answered time.Time }

// AwaitHub returns the time from which a table's source has all that the first source had committed at since. That is
// since itself, unless the source is a hub.
func (e *Engine) AwaitHub(ctx context.Context, name string, since time.Time) (time.Time, error) {
	entry, t := e.named(name)
	if t == nil || entry.Err != nil || entry.Paused {
		return since, nil
	}
	chained, mayBeHub := entry.Link.Source.(source.Chained)
	if !mayBeHub {
		return since, nil
	}
	if isHub, err := chained.IsHub(ctx); !isHub {
		return since, err
	}

	hub := &t.hub
	if err := hub.turn.Enter(ctx); err != nil {
		return since, err
	}
	defer hub.turn.Leave()
	if !hub.last.asked.Before(since) {
		return hub.last.answered, nil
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
	hub.last = hubWait{asked, time.Now()}
	return hub.last.answered, nil
}
