package api

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/service/status"
)

type subscribed struct {
	Entry    string          `json:"event"`
	Tables   []string        `json:"tables"`
	Position status.Position `json:"position"`
}

// change is pushed to a subscriber after each commit.
type change struct {
	Entry        string          `json:"event"`
	Table        string          `json:"table"`
	Upserted     int64           `json:"upserted"`
	Deleted      int64           `json:"deleted"`
	Cursor       *string         `json:"cursor"`
	Rebuilt      bool            `json:"rebuilt,omitempty"`
	Dropped      bool            `json:"dropped,omitempty"`
	UpsertedKeys json.RawMessage `json:"upsertedKeys,omitempty"`
	DeletedKeys  json.RawMessage `json:"deletedKeys,omitempty"`
	Reset        bool            `json:"reset,omitempty"`
	More         bool            `json:"more,omitempty"`
	Position     status.Position `json:"position"`
}

// pusher sends the events of one subscription.
type pusher struct {
	*service.Subscription
	keys bool
	// stop has it end at its next wait. done is closed once it has.
	stop context.CancelFunc
	done chan struct{}
}

// subscribe replaces the connection's subscription.
func (c *socket) subscribe(ctx context.Context, message []byte) error {
	var call struct {
		Tables []string
		Keys   bool
		After  *status.Position
	}
	if json.Unmarshal(message, &call) != nil {
		return errors.New(`to subscribe, give tables as a list of names, keys as true or false, and after as the text of an event's position`)
	}
	subscription, err := c.service.Subscribe(ctx, call.Tables, call.Keys)
	if err != nil {
		return err
	}
	c.unsubscribe()
	switch {
	case call.After != nil:
		subscription.Position = *call.After
	case c.pusher != nil:
		// A table that both have must miss no event between them.
		subscription.Position = c.pusher.Position
	}
	ctx, stop := context.WithCancel(ctx)
	c.pusher = &pusher{Subscription: subscription, keys: call.Keys, stop: stop, done: make(chan struct{})}
	err = c.send(subscribed{"subscribed", subscription.Tables, subscription.Position})
	go c.push(ctx, c.pusher)
	return err
}

func (c *socket) unsubscribe() {
	if c.pusher != nil {
		c.pusher.stop()
		<-c.pusher.done
	}
}

func (c *socket) push(ctx context.Context, p *pusher) {
	defer close(p.done)
	defer p.Close()
	for ctx.Err() == nil {
		events, gap := p.Next(ctx)
		for _, event := range events {
			if c.send(changeOf(event, p.keys, gap)) != nil {
				c.conn.CloseNow()
				return
			}
		}
	}
}

func changeOf(e status.Entry, keys, gap bool) change {
	c := change{
		Entry:    "change",
		Table:    e.Table,
		Upserted: e.Upserted,
		Deleted:  e.Deleted,
		Cursor:   e.Cursor,
		Rebuilt:  e.Rebuilt,
		Dropped:  e.Dropped,
		Reset:    gap || keys && e.Keys == nil,
		More:     e.More,
		Position: e.Position,
	}
	if keys && !c.Reset {
		c.UpsertedKeys = keysJSON(e.Keys.Upserted, e.Keys.Width)
		c.DeletedKeys = keysJSON(e.Keys.Deleted, e.Keys.Width)
	}
	return c
}

// keysJSON writes each value as a query's result would.
func keysJSON(values row.Row, width int) json.RawMessage {
	keys := [][]json.RawMessage{}
	for i, value := range values.Values() {
		if i%width == 0 {
			keys = append(keys, nil)
		}
		keys[i/width] = append(keys[i/width], value.AppendJSON(nil))
	}
	list, _ := json.Marshal(keys) // AppendJSON writes valid JSON.
	return list
}
