package engine

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/feed"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/source"
)

// A source has one stream of its log while any of its tables has a publication. The stream only ever makes things
// faster: a table that it does not serve runs as it would with none. subscriber.go has a table's part in it.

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

// logState is a source's stream, and the tables that it serves.
type logState struct {
	// tending is held by TendLog, and guards the fields before mu.
	tending      sync.Mutex
	link         *remote.Link
	publications []string
	nextTry      time.Time
	wait         time.Duration

	mu     sync.Mutex
	stream *feed.Stream
	// obstacle says why there is no stream.
	obstacle error
	// subscribers are by the table's ID, or groupID.
	subscribers map[int64]*subscriber
}

func (l *logState) current() (*feed.Stream, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.stream != nil:
		return l.stream, nil
	case l.obstacle == nil:
		return nil, errNoServer
	default:
		return nil, l.obstacle
	}
}

// set reports whether an obstacle is news.
func (l *logState) set(stream *feed.Stream, obstacle error) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	news := obstacle != nil && (l.obstacle == nil || l.obstacle.Error() != obstacle.Error())
	l.stream = stream
	l.obstacle = obstacle
	return news
}

func (l *logState) close(reason error) {
	if stream, _ := l.current(); stream != nil {
		stream.Close(reason)
		l.set(nil, reason)
	}
}

// TendLog opens, checks or closes a source's stream, as its tables need. A server calls it each second. It returns at once
// if an earlier call is still at work.
func (e *Engine) TendLog(ctx context.Context, sourceName string) {
	l := &e.sourceStateOf(sourceName).log
	if !l.tending.TryLock() {
		return
	}
	defer l.tending.Unlock()
	link := e.setup.Load().links[sourceName]
	publications := e.publications(sourceName)
	if link == nil || len(publications) == 0 {
		l.close(errNotNeeded)
		return
	}
	if link != l.link || !slices.Equal(publications, l.publications) {
		l.close(errOtherConfig)
		l.link = link
		l.publications = publications
		l.nextTry = time.Time{}
	}
	stream, _ := l.current()
	var err error
	switch {
	case stream != nil:
		err = stream.Check(ctx)
	case time.Now().Before(l.nextTry):
		return
	default:
		err = e.openLog(ctx, sourceName, l)
	}
	if err == nil {
		// Only a stream that lasts earns a short wait.
		l.wait = max(l.wait-time.Second, 0)
		return
	}
	l.wait = min(max(2*l.wait, firstReopen), longestReopen)
	l.nextTry = time.Now().Add(l.wait)
	if l.set(nil, err) && ctx.Err() == nil {
		e.log.Warn("the log is not in use, so tables are polled", "source", sourceName, "reason", err.Error())
	}
}

func (e *Engine) openLog(ctx context.Context, sourceName string, l *logState) error {
	logSource, hasLog := l.link.Source.(source.LogSource)
	if !hasLog {
		return errors.New("only PostgreSQL has publications")
	}
	// A refusal comes at once, and then stays the reason.
	waiting := time.AfterFunc(time.Second/2, func() { l.setOpening() })
	log, err := logSource.OpenLog(ctx, l.publications)
	waiting.Stop()
	if err != nil {
		return err
	}
	stream := feed.Start(log)
	if err := stream.Check(ctx); err != nil {
		return err
	}
	l.set(stream, nil)
	e.log.Info("reading the log", "source", sourceName)
	return nil
}

func (l *logState) setOpening() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stream == nil {
		l.obstacle = errOpening
	}
}

// publications names those of a source's tables, or none if no such table is awake.
func (e *Engine) publications(sourceName string) []string {
	c := e.Config()
	var names []string
	anyAwake := false
	for _, table := range e.Tables() {
		if name := c.PublicationOf(table.Definition); table.SourceID == sourceName && name != "" {
			_, sleeping := e.stateOf(table).activity.outlook()
			anyAwake = anyAwake || !sleeping && !table.Paused
			names = append(names, name)
		}
	}
	if !anyAwake {
		return nil
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// CloseLogs ends the streams of the sources that are no longer configured, or with all, of every source.
func (e *Engine) CloseLogs(all bool) {
	e.mu.Lock()
	var unneeded []*logState
	for name, state := range e.sources {
		if all || e.setup.Load().links[name] == nil {
			unneeded = append(unneeded, &state.log)
		}
	}
	e.mu.Unlock()
	for _, l := range unneeded {
		l.close(errNotNeeded)
	}
}
