package engine

import (
	"context"
	"time"
)

// A test's pull returns as soon as nothing is due.
func init() { quietAfter = 0 }

// CatchUpWithLog does a server's tending at once, and returns when the stream has all that is durably committed.
// It gives up on a slot that open transactions hold up.
func (e *Engine) CatchUpWithLog(sourceName string) {
	l := &e.sourceStateOf(sourceName).log
	if stream, _ := l.current(); stream != nil {
		e.TendLog(context.Background(), sourceName)
	}
	if stream, _ := l.current(); stream == nil {
		ctx, cancel := context.WithTimeout(context.Background(), 300*time.Millisecond)
		defer cancel()
		l.tending.Lock()
		l.nextTry = time.Time{}
		l.tending.Unlock()
		e.TendLog(ctx, sourceName)
	}
}

// PullWith is Pull with other work in its place.
func (e *Engine) PullWith(name string, work func(context.Context) (Pulled, error)) (Pulled, error) {
	table, _ := e.replica.Table(name)
	return e.pullOrStall(context.Background(), table, work)
}
