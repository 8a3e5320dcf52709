package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/wait"
)

// pingEvery keeps proxies from closing a quiet connection, and has TCP notice a peer that is gone.
const pingEvery = 15 * time.Second

// socket is one WebSocket. Its messages are answered in order.
type socket struct {
	*server
	conn    *websocket.Conn
	request *http.Request
	// open ends with the connection. request's context also ends when the service stops.
	open context.Context
	// pusher is nil with no subscription.
	pusher *pusher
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
	open, closed := context.WithCancel(context.Background())
	defer closed()
	ctx, cancel := context.WithCancel(s.service.Stopping())
	defer cancel()
	c := &socket{server: s, conn: conn, request: r.WithContext(ctx), open: open}
	go c.ping()
	c.answerAll(ctx)
	c.unsubscribe()
	_ = conn.Close(websocket.StatusGoingAway, "Tideline is stopping") // It fails if the client has gone first.
}

// answerAll returns when the connection or ctx ends.
func (c *socket) answerAll(ctx context.Context) {
	messages := make(chan []byte)
	go c.read(messages)
	for {
		select {
		case message, more := <-messages:
			if !more {
				return
			}
			if err := c.answer(ctx, message); err != nil && c.send(failureOf(err)) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}

// read has a goroutine of its own, since to cancel a read would cut the connection with no word of why.
func (c *socket) read(messages chan<- []byte) {
	defer close(messages)
	for {
		_, message, err := c.conn.Read(c.open)
		if err != nil {
			return
		}
		select {
		case messages <- message:
		case <-c.open.Done():
			return
		}
	}
}

// ping demands no pong, as a client that is busy may send none.
func (c *socket) ping() {
	for wait.Sleep(c.open, pingEvery) {
		ctx, cancel := context.WithTimeout(c.open, 5*time.Second)
		_ = c.conn.Ping(ctx)
		cancel()
	}
}

func (c *socket) send(message any) error {
	ctx, cancel := context.WithTimeout(c.open, sendTimeout)
	defer cancel()
	return wsjson.Write(ctx, c.conn, message)
}

func (c *socket) answer(ctx context.Context, message []byte) error {
	var call struct{ Action string }
	if err := json.Unmarshal(message, &call); err != nil {
		return errors.New(`the message must be JSON such as {"action": "query", "sql": "SELECT 1"}`)
	}
	switch call.Action {
	case "query":
		return c.answerQuery(message)
	case "subscribe":
		return c.subscribe(ctx, message)
	default:
		return errors.New("unknown action; use query or subscribe")
	}
}

// answerQuery sends the bare rows, as StarbaseDB does.
func (c *socket) answerQuery(message []byte) error {
	request, err := c.parseQuery(c.request, message, false)
	if err != nil {
		return err
	}
	result, err := c.runQuery(c.request, request)
	if err != nil {
		return err
	}
	defer result.Release()
	ctx, cancel := context.WithTimeout(c.open, sendTimeout)
	defer cancel()
	out, err := c.conn.Writer(ctx, websocket.MessageText)
	if err != nil {
		return err
	}
	_, err = result.WriteTo(out)
	return errors.Join(err, out.Close())
}
