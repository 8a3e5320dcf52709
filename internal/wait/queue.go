package wait

import "context"

// Queue hands out a fixed number of places, in the order of asking.
type Queue chan struct{}

// NewQueue makes a queue whose places are all free.
func NewQueue(places int) Queue { return make(Queue, places) }

// TryEnter takes a place if one is free.
func (q Queue) TryEnter() bool {
	select {
	case q <- struct{}{}:
		return true
	default:
		return false
	}
}

// Enter waits for a place.
func (q Queue) Enter(ctx context.Context) error {
	_, err := q.EnterOr(ctx, nil)
	return err
}

// EnterOr waits for a place in either queue, and returns the queue that had one. It prefers q.
func (q Queue) EnterOr(ctx context.Context, other Queue) (Queue, error) {
	if q.TryEnter() {
		return q, nil
	}
	select {
	case q <- struct{}{}:
		return q, nil
	case other <- struct{}{}:
		return other, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Leave frees one place.
func (q Queue) Leave() { <-q }
