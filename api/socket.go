package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/report"
)

// eventBacklog is how far a subscriber may fall behind before it is dropped.
const eventBacklog = 1024

// change is pushed to a subscriber after each commit.
type change struct {
	Event    string  `json:"event"`
	Table    string  `json:"table"`
	Upserted int64   `json:"upserted"`
	Deleted  int64   `json:"deleted"`
	Cursor   *string `json:"cursor"`
	Rebuilt  bool    `json:"rebuilt,omitempty"`
}

// socket is one WebSocket. Its messages are answered in order.
type socket struct {
	*server
	conn    *websocket.Conn
	request *http.Request
	changes chan change
	// drop ends the connection, and unsubscribe the current subscription.
	drop        context.CancelFunc
	unsubscribe func()
}

func (s *server) socket(w http.ResponseWriter, r *http.Request) {
	if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		writeError(w, http.StatusBadRequest, "this route takes WebSocket connections only; for plain HTTP use POST /query")
		return
	}
	// The token, not the origin, decides who may connect.
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return
	}
	defer conn.CloseNow()
	conn.SetReadLimit(config.MaxBytes)
	ctx, drop := context.WithCancel(s.service.Stopping())
	defer drop()
	c := &socket{
		server:      s,
		conn:        conn,
		request:     r.WithContext(ctx),
		changes:     make(chan change, eventBacklog),
		drop:        drop,
		unsubscribe: func() {},
	}
	defer func() { c.unsubscribe() }()
	go c.push(ctx)
	for {
		_, message, err := conn.Read(ctx)
		if err != nil {
			return
		}
		if err := c.answer(ctx, message); err != nil && c.send(ctx, map[string]string{"error": err.Error()}) != nil {
			return
		}
	}
}

func (c *socket) send(ctx context.Context, message any) error {
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	return wsjson.Write(ctx, c.conn, message)
}

func (c *socket) push(ctx context.Context) {
	defer c.drop()
	for {
		select {
		case event := <-c.changes:
			if c.send(ctx, event) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

func (c *socket) answer(ctx context.Context, message []byte) error {
	var call struct {
		Action string
		Tables []string
	}
	if err := json.Unmarshal(message, &call); err != nil {
		return errors.New(`the message must be JSON such as {"action": "query", "sql": "SELECT 1"}`)
	}
	switch call.Action {
	case "query":
		return c.answerQuery(ctx, message)
	case "subscribe":
		return c.subscribe(ctx, call.Tables)
	default:
		return errors.New("unknown action; use query or subscribe")
	}
}

// answerQuery sends the bare rows, as StarbaseDB does.
func (c *socket) answerQuery(ctx context.Context, message []byte) error {
	request, err := c.parseQuery(c.request, message, false)
	if err != nil {
		return err
	}
	result, err := c.runQuery(c.request, request)
	if err != nil {
		return err
	}
	defer result.Release()
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	out, err := c.conn.Writer(ctx, websocket.MessageText)
	if err != nil {
		return err
	}
	_, err = result.WriteTo(out)
	return errors.Join(err, out.Close())
}

// subscribe replaces the connection's subscription. No list means every table there is now.
func (c *socket) subscribe(ctx context.Context, names []string) error {
	if names == nil {
		names = c.service.Status().Tables
	}
	for i, name := range names {
		table, err := c.service.Catalog().Find(name)
		if err != nil {
			return err
		}
		names[i] = table.Name()
	}
	previous := c.unsubscribe
	c.unsubscribe = c.service.Listen(names, func(e report.Event) {
		if e.Kind != report.Committed {
			return
		}
		select {
		case c.changes <- change{"change", e.Table, e.Upserted, e.Deleted, e.Cursor, e.Rebuilt}:
		default:
			c.drop()
		}
	})
	previous()
	go c.service.Wake(ctx, names)
	return c.send(ctx, map[string]any{"event": "subscribed", "tables": names})
}
