package wait

import (
	"context"
	"sync"
)

// graph guards who holds what, and who waits for what.
var graph sync.Mutex

// Queue hands out a fixed number of places, in the order of asking.
type Queue struct {
	name   string
	places chan struct{}

	// holders counts the places of each pulse, and entries all that were ever taken. Both need graph.
	holders map[*Pulse]int
	entries int64
}

// NewQueue takes a name that reads well after "waits for".
func NewQueue(name string, places int) *Queue {
	return &Queue{name: name, places: make(chan struct{}, places), holders: map[*Pulse]int{}}
}

// Place is one that is held.
type Place struct {
	Queue  *Queue
	holder *Pulse
}

// TryEnter takes a place if one is free, and else returns nil.
func (q *Queue) TryEnter(ctx context.Context) *Place {
	select {
	case q.places <- struct{}{}:
		return q.entered(ctx)
	default:
		return nil
	}
}

// Enter waits for a place.
func (q *Queue) Enter(ctx context.Context) (*Place, error) { return q.EnterOr(ctx, q) }

// EnterOr waits for a place in this queue or in the other. If both have one, it takes this one's.
func (q *Queue) EnterOr(ctx context.Context, other *Queue) (*Place, error) {
	if place := q.TryEnter(ctx); place != nil {
		return place, nil
	}
	pulse := PulseOf(ctx)
	pulse.noteWaiting(+1, q, other)
	defer pulse.noteWaiting(-1, q, other)
	select {
	case q.places <- struct{}{}:
		return q.entered(ctx), nil
	case other.places <- struct{}{}:
		return other.entered(ctx), nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (q *Queue) entered(ctx context.Context) *Place {
	place := &Place{Queue: q, holder: PulseOf(ctx)}
	graph.Lock()
	defer graph.Unlock()
	count(q.holders, place.holder, +1)
	q.entries++
	return place
}

// Leave frees the place. It must be called once.
func (p *Place) Leave() {
	graph.Lock()
	defer graph.Unlock()
	count(p.Queue.holders, p.holder, -1)
	<-p.Queue.places
}

func (p *Pulse) noteWaiting(change int, queues ...*Queue) {
	if p == nil {
		return
	}
	graph.Lock()
	defer graph.Unlock()
	if p.awaited == nil {
		p.awaited = map[*Queue]int{}
	}
	for _, queue := range queues {
		count(p.awaited, queue, change)
	}
}

// count keeps no entry at zero.
func count[K comparable](counts map[K]int, key K, change int) {
	counts[key] += change
	if counts[key] == 0 {
		delete(counts, key)
	}
}
