package changes

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// A stream that has failed is opened again after a wait, which doubles up to longestReopen.
const (
	firstReopen   = time.Second
	longestReopen = 30 * time.Second
)

var (
	errNoServer    = errors.New("only a running server reads the log")
	errOpening     = errors.New("the slot is being made, which waits for the transactions that are open")
	errNotNeeded   = errors.New("every table that could use it sleeps or is paused")
	errOtherConfig = errors.New("the source or its publications have changed")
)

// Upkeep keeps one source's stream open while it is needed. It is safe for concurrent use.
type Upkeep struct {
	Log *slog.Logger
	// Admit fails if the publications have what must not leave the source.
	Admit func(ctx context.Context, publications []string) error

	// tending is held by Tend, and guards the fields before mu.
	tending      sync.Mutex
	source       source.Source
	publications []string
	nextTry      time.Time
	admittedAt   time.Time
	wait         time.Duration

	mu     sync.Mutex
	stream *Stream
	// obstacle says why there is no stream.
	obstacle error
}

// Stream returns the stream, or else why there is none.
func (u *Upkeep) Stream() (*Stream, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case u.stream != nil:
		return u.stream, nil
	case u.obstacle == nil:
		return nil, errNoServer
	default:
		return nil, u.obstacle
	}
}

// set reports whether an obstacle is news.
func (u *Upkeep) set(stream *Stream, obstacle error) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	news := obstacle != nil && (u.obstacle == nil || u.obstacle.Error() != obstacle.Error())
	u.stream = stream
	u.obstacle = obstacle
	return news
}

// Close ends the stream, if there is one.
func (u *Upkeep) Close() { u.close(errNotNeeded) }

func (u *Upkeep) close(reason error) {
	if stream, _ := u.Stream(); stream != nil {
		stream.Close(reason)
		u.set(nil, reason)
	}
}

// Tend opens or checks the stream of the given publications. With none, it closes it. Call it each second.
// It returns at once if an earlier call is still at work.
func (u *Upkeep) Tend(ctx context.Context, s source.Source, publications []string, now time.Time) {
	if !u.tending.TryLock() {
		return
	}
	defer u.tending.Unlock()
	if len(publications) == 0 {
		u.Close()
		return
	}
	if s != u.source || !slices.Equal(publications, u.publications) {
		u.close(errOtherConfig)
		u.source = s
		u.publications = publications
		u.nextTry = time.Time{}
	}
	stream, _ := u.Stream()
	var err error
	switch {
	case stream != nil && stream.resting(now):
		return
	case stream != nil:
		err = u.check(ctx, stream, now)
	case now.Before(u.nextTry):
		return
	default:
		err = u.open(ctx)
	}
	if err == nil {
		// Only a stream that lasts earns a short wait.
		u.wait = max(u.wait-time.Second, 0)
		return
	}
	u.wait = min(max(2*u.wait, firstReopen), longestReopen)
	u.nextTry = time.Now().Add(u.wait)
	if u.set(nil, err) && ctx.Err() == nil {
		u.Log.Warn("the log is not in use, so tables are polled", "reason", err.Error())
	}
}

// admitEvery bounds how long a stream goes on after a new rule or a new column has made it carry too much.
const admitEvery = 5 * time.Second

func (u *Upkeep) check(ctx context.Context, stream *Stream, now time.Time) error {
	if now.Sub(u.admittedAt) >= admitEvery {
		if err := u.Admit(ctx, u.publications); err != nil {
			stream.Close(err)
			return err
		}
		u.admittedAt = now
	}
	return stream.Check(ctx)
}

func (u *Upkeep) open(ctx context.Context) error {
	logSource, hasLog := u.source.(source.LogSource)
	if !hasLog {
		return errors.New("only PostgreSQL has publications")
	}
	if err := u.Admit(ctx, u.publications); err != nil {
		return err
	}
	// A refusal comes at once, and then stays the reason.
	waiting := time.AfterFunc(time.Second/2, u.setOpening)
	log, err := logSource.OpenLog(ctx, u.publications)
	waiting.Stop()
	if err != nil {
		return err
	}
	stream := Start(log)
	if err := stream.Check(ctx); err != nil {
		return err
	}
	u.set(stream, nil)
	u.Log.Info("reading the log")
	return nil
}

func (u *Upkeep) setOpening() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.stream == nil {
		u.obstacle = errOpening
	}
}
