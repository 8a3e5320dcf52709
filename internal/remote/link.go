package remote

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

const (
	// A query that runs for slowAfter marks its table as slow, for slowFor.
	slowAfter = time.Second
	slowFor   = time.Minute
	// reservedLanes is how many connections slow tables leave to the others.
	reservedLanes = 2
)

// Link is a source with a queue for its connections. Any query may take a general lane. When those are full, one whose
// table is not known to be slow may take a reserved lane, and must leave it if it turns out slow after all.
// So no number of slow or locked tables holds up a quick one for long.
type Link struct {
	source.Source
	general, reserved chan struct{}

	mu sync.Mutex
	// slowUntil is by the name of the table at the source.
	slowUntil map[string]time.Time
}

// NewLink wraps a source that runs up to the given number of queries at once.
func NewLink(s source.Source, queries int) *Link {
	reserved := min(reservedLanes, queries/2)
	return &Link{
		Source:    s,
		general:   make(chan struct{}, queries-reserved),
		reserved:  make(chan struct{}, reserved),
		slowUntil: map[string]time.Time{},
	}
}

// DescribeInTurn is Describe in one of the link's lanes.
func (l *Link) DescribeInTurn(ctx context.Context, name string) (table *source.Table, err error) {
	_, err = l.run(ctx, name, func(ctx context.Context, _ func() error) (err error) {
		table, err = l.Describe(ctx, name)
		return err
	})
	return table, err
}

var errMustMove = errors.New("the query is too slow for a reserved lane")

// query is work on one connection. It must call deliver before it passes anything on, and give up if that fails.
type query func(ctx context.Context, deliver func() error) error

// run waits for a lane, and returns how long the query then took.
func (l *Link) run(ctx context.Context, table string, do query) (time.Duration, error) {
	for {
		lane, err := l.enter(ctx, table)
		if err != nil {
			return 0, err
		}
		started := time.Now()
		err = l.runIn(ctx, lane, table, do)
		if !errors.Is(err, errMustMove) {
			return time.Since(started), err
		}
	}
}

func (l *Link) enter(ctx context.Context, table string) (lane chan struct{}, err error) {
	if tryEnter(l.general) {
		return l.general, nil
	}
	reserved := l.reserved
	if l.isSlow(table) {
		reserved = nil
	}
	select {
	case l.general <- struct{}{}:
		return l.general, nil
	case reserved <- struct{}{}:
		return reserved, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func tryEnter(lane chan struct{}) bool {
	select {
	case lane <- struct{}{}:
		return true
	default:
		return false
	}
}

// runIn runs a query that has entered a lane, and leaves the lane.
func (l *Link) runIn(ctx context.Context, lane chan struct{}, table string, do query) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	running := &runningQuery{link: l, lane: lane, cancel: cancel}
	timer := time.AfterFunc(slowAfter, func() {
		l.markSlow(table)
		running.leaveReservedLane()
	})
	defer timer.Stop()
	err := do(ctx, running.deliver)
	return running.end(err)
}

func (l *Link) isSlow(table string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Now().Before(l.slowUntil[table])
}

func (l *Link) markSlow(table string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.slowUntil[table] = time.Now().Add(slowFor)
}

type runningQuery struct {
	link   *Link
	cancel context.CancelFunc

	mu sync.Mutex
	// lane is nil once the query has ended.
	lane chan struct{}
	// A query that has delivered rows cannot be run again, and so is never cancelled.
	delivered, cancelled bool
}

func (q *runningQuery) deliver() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.cancelled {
		return errMustMove
	}
	q.delivered = true
	return nil
}

func (q *runningQuery) leaveReservedLane() {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.lane != q.link.reserved:
	case tryEnter(q.link.general):
		<-q.lane
		q.lane = q.link.general
	case !q.delivered:
		q.cancelled = true
		q.cancel()
	}
}

func (q *runningQuery) end(err error) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	<-q.lane
	q.lane = nil
	if q.cancelled {
		return errMustMove
	}
	return err
}
