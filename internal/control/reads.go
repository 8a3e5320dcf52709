package control

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/query"
	"github.com/tideline-sync/tideline/internal/report"
)

// wakeTimeout is how long a query waits for a sleeping table to catch up. After that it reads what is there.
const wakeTimeout = 5 * time.Second

// Query runs read-only SQL, after waking the tables that it reads. The caller must release the result.
func (s *Service) Query(ctx context.Context, request query.Request) (*query.Result, error) {
	ctx, cancel := s.bound(ctx)
	defer cancel()
	s.queried.Store(true)
	asleep := errors.New("a table is asleep")
	var read []string
	result, err := s.reader.Run(ctx, request, func(tables []string) error {
		for _, name := range tables {
			if !s.units.NoteRead(name).IsZero() {
				read = append(read, name)
			}
		}
		if len(read) > 0 {
			return asleep
		}
		return nil
	})
	if !errors.Is(err, asleep) {
		return result, err
	}
	s.Wake(ctx, read)
	return s.reader.Run(ctx, request, func([]string) error { return nil })
}

// Wake has sleeping tables catch up, and waits a bounded time for that.
func (s *Service) Wake(ctx context.Context, tables []string) {
	var waits sync.WaitGroup
	for _, name := range tables {
		wokenAt := s.units.NoteRead(name)
		if wokenAt.IsZero() {
			continue
		}
		waits.Go(func() {
			ctx, cancel := context.WithDeadline(ctx, wokenAt.Add(wakeTimeout))
			defer cancel()
			_, _ = s.await(ctx, name, wokenAt, 0, report.Progress.Has)
		})
	}
	waits.Wait()
}
