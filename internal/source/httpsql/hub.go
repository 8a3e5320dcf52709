package httpsql

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// A hub is another Tideline, which answers at StarbaseDB's route. What a replica needs of it beside rows travels in the
// member "hub" of each request and reply. StarbaseDB ignores that.

// The codes of a hub's errors.
const (
	// CodeTooSlow and CodeTooLarge are for a query that has run into a limit, which a smaller one may keep to.
	CodeTooSlow  = "too_slow"
	CodeTooLarge = "too_large"
	// CodeCopying is for a query of a table that is not whole yet.
	CodeCopying = "copying"
	// CodeWithheld is for a query of a table that holds what the rules keep out, until someone acts.
	CodeWithheld = "withheld"
)

// AnyTable stands, among the tables that are coming, for those of a source that has not been listed yet.
const AnyTable = "*"

// HubAsk is the member of a request.
type HubAsk struct {
	// Catalog asks for the tables that are coming, and those that have stopped, and for how the one table in Tokens is stored.
	Catalog bool `json:"catalog,omitempty"`
	// Tokens names the tables whose change tokens are wanted, each with the value that is known.
	Tokens map[string]string `json:"stamps,omitempty"`
	// Wait is for how many seconds the hub may hold the reply back while those values stand.
	Wait float64 `json:"wait,omitempty"`
}

// HubAnswer is the member of a reply.
type HubAnswer struct {
	// Stopped names the tables that are in the hub's file, and that this token may no longer read.
	Stopped []string           `json:"stopped,omitempty"`
	Storing *source.HubStoring `json:"storing,omitempty"`
	// Tokens leaves out the tables that cannot be read whole.
	Tokens map[string]HubToken `json:"stamps,omitempty"`
}

// HubToken is how one table stands at a hub.
type HubToken struct {
	Value string `json:"value"`
	// Lag counts back from the request's arrival, so that no two clocks are compared. After a wait it may be negative.
	Lag float64 `json:"lag"`
}

// HubCall carries an ask along with a query, and gets what the reply has said.
type HubCall struct {
	Ask HubAsk

	Asked time.Time
	// Coming names the tables that the hub has yet to make.
	Coming []string
	// Answer is nil unless a hub has understood the ask.
	Answer *HubAnswer
}

type hubCallKey struct{}

// WithHubCall returns a context for one query.
func WithHubCall(ctx context.Context, call *HubCall) context.Context {
	return context.WithValue(ctx, hubCallKey{}, call)
}

func hubCallOf(ctx context.Context) *HubCall {
	if call, given := ctx.Value(hubCallKey{}).(*HubCall); given {
		return call
	}
	return &HubCall{}
}

// Before is the time that lies a lag, in seconds, before the call.
func (c *HubCall) Before(lag float64) time.Time {
	return c.Asked.Add(-time.Duration(lag * float64(time.Second)))
}
