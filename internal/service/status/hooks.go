package status

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	queueLength = 1000
	callTimeout = 10 * time.Second
	// Attempts wait firstBackoff, doubling up to a minute: about five minutes in all.
	attempts     = 12
	firstBackoff = 500 * time.Millisecond
	// stopTimeout is how long a stopping process goes on delivering.
	stopTimeout = 2 * time.Second
)

// event is the body of a call. ID stays the same across its attempts.
type event struct {
	ID       string    `json:"id"`
	Event    string    `json:"event"`
	Time     time.Time `json:"time"`
	Replica  string    `json:"replica"`
	Table    string    `json:"table,omitempty"`
	Upserted int64     `json:"upserted,omitempty"`
	Deleted  int64     `json:"deleted,omitempty"`
	Cursor   *string   `json:"cursor,omitempty"`
	Rebuilt  bool      `json:"rebuilt,omitempty"`
	Dropped  bool      `json:"dropped,omitempty"`
	Error    string    `json:"error,omitempty"`
}

// Sender delivers events. Each URL has its own queue, so events reach it in order and a dead one delays no other.
type Sender struct {
	replica string
	log     *slog.Logger
	client  *http.Client
	// sending ends when abort is called.
	sending    context.Context
	abort      context.CancelFunc
	delivering sync.WaitGroup

	mu sync.Mutex
	// byEvent leads to the queues in byURL.
	byEvent, byURL map[string]chan event
}

// StartHooks sends onStart. urls is by event name.
func StartHooks(urls map[string]string, replica string, log *slog.Logger) *Sender {
	ctx, abort := context.WithCancel(context.Background())
	s := &Sender{replica: replica, log: log, sending: ctx, abort: abort}
	s.client = &http.Client{Timeout: callTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	s.SetURLs(urls)
	s.send(event{Event: "onStart"})
	return s
}

// SetURLs directs the events from now on. Those that are queued still go where they were meant to.
func (s *Sender) SetURLs(urls map[string]string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.byURL
	s.byEvent = map[string]chan event{}
	s.byURL = map[string]chan event{}
	for name, url := range urls {
		queue := cmp.Or(s.byURL[url], old[url])
		if queue == nil {
			queue = s.startQueue(url)
		}
		s.byURL[url] = queue
		s.byEvent[name] = queue
	}
	for url, queue := range old {
		if s.byURL[url] == nil {
			close(queue)
		}
	}
}

func (s *Sender) startQueue(url string) chan event {
	queue := make(chan event, queueLength)
	s.delivering.Go(func() {
		for e := range queue {
			s.deliver(s.sending, url, e)
		}
	})
	return queue
}

// Notify queues a table's event. It never blocks.
func (s *Sender) Notify(e Event) {
	names := map[EventKind]string{Synced: "onSync", Failed: "onError", Recovered: "onRecover"}
	s.send(event{
		Event:    names[e.Kind],
		Table:    e.Table,
		Upserted: e.Upserted,
		Deleted:  e.Deleted,
		Cursor:   e.Cursor,
		Rebuilt:  e.Rebuilt,
		Dropped:  e.Dropped,
		Error:    e.Error,
	})
}

// Stop sends onStop, and briefly waits for the queues. No method may be called afterwards.
func (s *Sender) Stop() {
	s.send(event{Event: "onStop"})
	s.SetURLs(nil)
	defer s.abort()
	defer time.AfterFunc(stopTimeout, s.abort).Stop()
	s.delivering.Wait()
}

// send drops the oldest event of a full queue.
func (s *Sender) send(e event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	queue := s.byEvent[e.Event]
	e.ID = rand.Text()
	e.Time = time.Now().UTC()
	e.Replica = s.replica
	for queue != nil {
		select {
		case queue <- e:
			return
		default:
		}
		select {
		case oldest := <-queue:
			s.logDropped(oldest, "its receiver is too far behind")
		default:
		}
	}
}

func (s *Sender) deliver(ctx context.Context, url string, e event) {
	for attempt := range attempts {
		retry, err := s.post(ctx, url, e)
		if err == nil {
			return
		}
		if ctx.Err() != nil {
			s.logDropped(e, "Tideline is stopping")
			return
		}
		retry = retry && attempt < attempts-1
		if attempt == 0 || !retry {
			s.log.Warn("hook failed", "hook", e.Event, "id", e.ID, "error", err, "retry", retry)
		}
		if !retry {
			return
		}
		select {
		case <-time.After(min(firstBackoff<<attempt, time.Minute)):
		case <-ctx.Done():
		}
	}
}

func (s *Sender) logDropped(e event, because string) {
	s.log.Warn("hook dropped", "hook", e.Event, "id", e.ID, "table", e.Table, "reason", because)
}

// post's errors hold no part of the URL.
func (s *Sender) post(ctx context.Context, url string, e event) (retry bool, err error) {
	body, err := json.Marshal(e)
	if err != nil {
		return false, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return false, errors.New("the URL is malformed")
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", e.ID)
	response, err := s.client.Do(request)
	if timeout := net.Error(nil); errors.As(err, &timeout) && timeout.Timeout() {
		return true, errors.New("the receiver did not answer in time")
	} else if err != nil {
		return true, errors.New("the receiver cannot be reached")
	}
	defer response.Body.Close()
	if status := response.StatusCode; status >= 300 {
		return status >= 500 || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests, fmt.Errorf("the receiver answered %d", status)
	}
	return false, nil
}
