package service

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replica/query"
	"github.com/tideline-sync/tideline/internal/service/status"
)

// wakeTimeout is how long a query waits for a sleeping table to catch up. After that it reads what is there.
const wakeTimeout = 5 * time.Second

// Query runs read-only SQL, after waking the tables that it reads. The caller must release the result.
func (s *Service) Query(ctx context.Context, request query.Request) (*query.Result, error) {
	ctx, cancel := s.bound(ctx)
	defer cancel()
	s.scheduler.NoteQuery()
	asleep := errors.New("a table is asleep")
	var read []string
	result, err := s.read(ctx, request, func(tables []string) error {
		for _, name := range tables {
			if !s.scheduler.NoteRead(name).IsZero() {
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
	return s.read(ctx, request, func([]string) error { return nil })
}

// CopyingError refuses a query of a table that is not whole. Progress is nil unless rows are arriving.
type CopyingError struct {
	error
	Progress *status.CopyProgress
}

func (e CopyingError) Unwrap() error { return e.error }

// read is query.Reader.Run, with how far the copy of a table that is not whole has come.
func (s *Service) read(ctx context.Context, request query.Request, beforeRead func([]string) error) (*query.Result, error) {
	result, err := s.reader.Run(ctx, request, beforeRead)
	if wrong, is := errors.AsType[*query.Error](err); is && wrong.MissingTable != "" && len(s.unresolvedPatterns()) > 0 {
		return nil, CopyingError{error: fmt.Errorf("%w, as the source's tables have not been listed; try again", replica.NotWholeError{Table: wrong.MissingTable})}
	}
	partial, is := errors.AsType[replica.NotWholeError](err)
	if !is {
		return result, err
	}
	table, _ := s.TableStatus(partial.Table)
	copied := fmt.Sprint(table.Rows)
	if table.Progress != nil && table.Progress.Total > 0 {
		copied += fmt.Sprint(" of about ", table.Progress.Total)
	}
	remedy := "try again once /readyz answers 200"
	switch {
	case table.Phase == status.PhasePaused:
		remedy = "it is paused, so resume it"
	case table.Phase == status.PhaseFailing:
		remedy = "it is failing, and its status says why"
	case s.oneShot():
		remedy = "let tideline sync finish"
	}
	return nil, CopyingError{fmt.Errorf("%w, with %s rows copied; %s", err, copied, remedy), table.Progress}
}

// Wake has sleeping tables catch up, and waits a bounded time for that.
func (s *Service) Wake(ctx context.Context, tables []string) {
	var waits sync.WaitGroup
	for _, name := range tables {
		wokenAt := s.scheduler.NoteRead(name)
		if wokenAt.IsZero() {
			continue
		}
		waits.Go(func() {
			ctx, cancel := context.WithDeadline(ctx, wokenAt.Add(wakeTimeout))
			defer cancel()
			_, _ = s.await(ctx, name, wokenAt, 0, progress.Has)
		})
	}
	waits.Wait()
}
