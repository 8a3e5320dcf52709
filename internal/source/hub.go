package source

import (
	"context"
	"sync"
	"time"
)

// Chained is a Source that may be a hub. A hub is another Tideline, and so lags behind its own source.
type Chained interface {
	IsHub(ctx context.Context) (bool, error)
}

// HubClock keeps the earliest time as of which a hub has answered the queries under one context.
// It is safe for concurrent use.
type HubClock struct {
	mu       sync.Mutex
	earliest time.Time
}

type hubClockKey struct{}

// WithHubClock returns a context whose queries report to a new clock.
func WithHubClock(ctx context.Context) (context.Context, *HubClock) {
	clock := &HubClock{}
	return context.WithValue(ctx, hubClockKey{}, clock), clock
}

// NoteHubTime says that a hub had every change from before a time, in the tables that a query has read.
func NoteHubTime(ctx context.Context, at time.Time) {
	if clock, wanted := ctx.Value(hubClockKey{}).(*HubClock); wanted {
		clock.mu.Lock()
		defer clock.mu.Unlock()
		clock.earliest = Earliest(clock.earliest, at)
	}
}

type freshHubKey struct{}

// WithFreshHub returns a context whose queries have a hub catch up first, if it can be asked to. They then report no time.
func WithFreshHub(ctx context.Context) context.Context {
	return context.WithValue(ctx, freshHubKey{}, true)
}

// WantsFreshHub reports a context from WithFreshHub.
func WantsFreshHub(ctx context.Context) bool { return ctx.Value(freshHubKey{}) != nil }

// Time is zero if no hub has answered.
func (c *HubClock) Time() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.earliest
}

// Earliest takes the zero time for none.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// HubStoring is how a hub stores a table. Its replicas need that to convert their kept rows when it changes, and to take
// a rounded decimal with its digits as one value.
type HubStoring struct {
	Reader string `json:"reader,omitempty"`
	// Forms has every column that the hub has copied.
	Forms map[string]Form `json:"forms"`
	// Hidden is Table.Hidden, and Keys has the source's foreign keys that the hub's file does not declare.
	Hidden []HiddenColumn `json:"hidden,omitempty"`
	Keys   []ForeignKey   `json:"keys,omitempty"`
}
