package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/query"
	"github.com/tideline-sync/tideline/internal/wait"
)

const (
	// After a pass that readers asked for, the table rests for as long as the pass took, within these bounds.
	minRest = 100 * time.Millisecond
	maxRest = 5 * time.Second
	// freshGiveUp is how long readers wait for a table that keeps failing.
	freshGiveUp = 2 * time.Second
)

var errNotSynced = errors.New("the query reads a table that has not been synced for it")

// FreshReader runs queries that see all that the source had committed before the call. It is safe for concurrent use.
type FreshReader struct {
	service *Service

	mu sync.Mutex
	// last holds the latest request for each table, by the table's ID.
	last map[int64]*passRequest
}

// passRequest is one sync of one table, which all the readers that arrive before it is sent share.
type passRequest struct {
	// sent is guarded by FreshReader.mu.
	sent bool
	// failure and restUntil are set before done is closed.
	done      chan struct{}
	failure   string
	restUntil time.Time
}

// NewFreshReader returns a reader. The rate of passes is bounded for each reader, so callers should share one.
func NewFreshReader(s *Service) *FreshReader {
	return &FreshReader{service: s, last: map[int64]*passRequest{}}
}

// Query syncs the tables that a request reads, and then runs it. It fails if they have not all caught up within the
// timeout. The caller must release the result.
func (f *FreshReader) Query(ctx context.Context, request query.Request, timeout time.Duration) (*query.Result, error) {
	since := time.Now()
	ctx, cancel := f.service.bound(ctx)
	defer cancel()
	late := fmt.Errorf("it did not catch up within %s; try again, or raise ?timeout=", timeout)
	waiting, stopWaiting := context.WithTimeoutCause(ctx, timeout, late)
	defer stopWaiting()

	// The first run only learns which tables are read. A view may name others by the next one.
	var synced []string
	for {
		var needed []string
		result, err := f.service.reader.Run(ctx, request, func(tables []string) error {
			needed = slices.DeleteFunc(slices.Clone(tables), func(name string) bool { return slices.Contains(synced, name) })
			if len(needed) > 0 {
				return errNotSynced
			}
			return nil
		})
		if !errors.Is(err, errNotSynced) {
			return result, err
		}
		if err := f.awaitAll(waiting, needed, since, request.Admin); err != nil {
			return nil, err
		}
		synced = append(synced, needed...)
	}
}

// awaitAll waits for the tables side by side, and returns the first failure.
func (f *FreshReader) awaitAll(ctx context.Context, tables []string, since time.Time, admin bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	outcomes := make(chan error, len(tables))
	for _, name := range tables {
		go func() {
			err := f.await(ctx, name, since, admin)
			if err != nil {
				err = fmt.Errorf("no fresh rows of %q: %w", name, err)
			}
			outcomes <- err
		}()
	}
	for range tables {
		if err := <-outcomes; err != nil {
			return err
		}
	}
	return nil
}

// await returns nil once a pass that began after since has ended, whoever asked for it.
func (f *FreshReader) await(ctx context.Context, name string, since time.Time, admin bool) error {
	f.service.engine.NoteRead(name)
	var request *passRequest
	for {
		now, err := f.service.engine.Progress(name)
		switch {
		case err != nil:
			return err
		case !now.Fresh.Before(since):
			return nil
		case now.Table.Paused:
			return fmt.Errorf("the table %w", ErrPaused)
		case request == nil:
			request = f.join(now.Table.ID, name)
		}
		select {
		case <-now.Changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-request.done:
			if request.failure != "" {
				return failing(request.failure, admin)
			}
			request = nil
		}
	}
}

// failing keeps the source's own message from the client token, which may not read a table's state.
func failing(cause string, admin bool) error {
	if admin {
		return fmt.Errorf("the table is failing: %s", cause)
	}
	return errors.New("the table is failing, and its status says why; without ?fresh= you can read the rows that are here")
}

// join returns a request that has not been sent yet, so its pass begins after this call.
func (f *FreshReader) join(id int64, name string) *passRequest {
	f.mu.Lock()
	defer f.mu.Unlock()
	previous := f.last[id]
	if previous != nil && !previous.sent {
		return previous
	}
	request := &passRequest{done: make(chan struct{})}
	f.last[id] = request
	go f.send(name, request, previous)
	return request
}

// send syncs a table once its previous request has ended and it has rested. No single reader can cancel that.
func (f *FreshReader) send(name string, request, previous *passRequest) {
	defer close(request.done)
	ctx := f.service.stopping
	if previous != nil {
		<-previous.done
		wait.Sleep(ctx, time.Until(previous.restUntil))
	}
	f.mu.Lock()
	request.sent = true
	f.mu.Unlock()

	started := time.Now()
	result, err := f.service.SyncTable(ctx, name, Wait{Timeout: commandTimeout, GiveUp: freshGiveUp})
	request.restUntil = time.Now().Add(min(max(time.Since(started), minRest), maxRest))
	if err != nil {
		request.failure = err.Error()
	} else {
		request.failure = result.PerTable[0].Error
	}
}
