package reader

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

const (
	// A query that runs for slowAfter marks its table as slow, for slowFor.
	slowAfter = time.Second
	slowFor   = time.Minute
	// reservedLanes is how many connections slow tables leave to the others.
	reservedLanes = 2
	// allShares stands for a Share of 1.
	allShares = 1000
)

// Link is a source with a queue for its connections. Any query may take a general lane. When those are full, one whose
// table is not known to be slow may take a reserved lane, and must leave it if it turns out slow after all.
// So no number of slow or locked tables holds up a quick one for long. The methods of Source itself take no lane.
type Link struct {
	source.Source
	general, reserved wait.Queue
	// shares is taken from before a lane, by a table that has a source.Table.Share.
	shares *semaphore.Weighted

	mu sync.Mutex
	// slowUntil and shareOf are by the name of the table at the source.
	slowUntil map[string]time.Time
	shareOf   map[string]int64
}

// NewLink wraps a source that runs up to the given number of queries at once.
func NewLink(s source.Source, queries int) *Link {
	reserved := min(reservedLanes, queries/2)
	return &Link{
		Source:    s,
		general:   wait.NewQueue(queries - reserved),
		reserved:  wait.NewQueue(reserved),
		shares:    semaphore.NewWeighted(allShares),
		slowUntil: map[string]time.Time{},
		shareOf:   map[string]int64{},
	}
}

// DescribeInTurn is Describe in one of the link's lanes.
func (l *Link) DescribeInTurn(ctx context.Context, name string) (table *source.Table, err error) {
	_, err = l.run(ctx, name, func(ctx context.Context, _ func() error) (err error) {
		table, err = l.Describe(ctx, name)
		return err
	})
	if err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.shareOf[name] = int64(table.Share * allShares)
	}
	return table, err
}

// Tariff reports whether the source bills the rows that it reads, and on what terms. A nil link bills nothing.
func (l *Link) Tariff() (tariff source.Tariff, billed bool) {
	if l == nil {
		return tariff, false
	}
	if service, ok := l.Source.(source.Billed); ok {
		tariff = service.Tariff()
	}
	return tariff, tariff != source.Tariff{}
}

var errMustMove = errors.New("the query is too slow for a reserved lane")

// query is work on one connection. It must call deliver before it passes anything on, and give up if that fails.
type query func(ctx context.Context, deliver func() error) error

// run waits for a lane, and returns how long the query then took.
func (l *Link) run(ctx context.Context, table string, do query) (time.Duration, error) {
	l.mu.Lock()
	share := l.shareOf[table]
	l.mu.Unlock()
	release, err := l.takeShare(ctx, share)
	if err != nil {
		return 0, err
	}
	defer release()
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

func (l *Link) enter(ctx context.Context, table string) (wait.Queue, error) {
	if l.isSlow(table) {
		return l.general, l.general.Enter(ctx)
	}
	return l.general.EnterOr(ctx, l.reserved)
}

// runIn runs a query that has entered a lane, and leaves the lane.
func (l *Link) runIn(ctx context.Context, lane wait.Queue, table string, do query) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	running := &runningQuery{link: l, lane: lane, cancel: cancel}
	timer := time.AfterFunc(slowAfter, func() {
		l.markSlow(table)
		running.leaveReservedLane()
	})
	defer timer.Stop()
	defer func() { err = running.end(err) }()
	return do(ctx, running.deliver)
}

func (l *Link) takeShare(ctx context.Context, share int64) (release func(), err error) {
	if share == 0 {
		return func() {}, nil
	}
	return func() { l.shares.Release(share) }, l.shares.Acquire(ctx, share)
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
	lane wait.Queue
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
	if q.lane == nil || q.lane != q.link.reserved {
		return
	}
	if q.link.general.TryEnter() {
		q.lane.Leave()
		q.lane = q.link.general
	} else if !q.delivered {
		q.cancelled = true
		q.cancel()
	}
}

func (q *runningQuery) end(err error) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lane.Leave()
	q.lane = nil
	if q.cancelled {
		return errMustMove
	}
	return err
}
