package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/replica/query"
)

// freshGiveUp is how long readers wait for a table that keeps failing.
const freshGiveUp = 2 * time.Second

var (
	errNotSynced = errors.New("the query reads a table that has not been synced for it")
	errStaleHub  = errors.New("its hub has none, or cannot be reached")
)

// QueryFresh runs a query that sees all that the source had committed before the call. It fails if the tables that it
// reads have not all caught up within the timeout. The caller must release the result.
func (s *Service) QueryFresh(ctx context.Context, request query.Request, timeout time.Duration) (*query.Result, error) {
	since := time.Now()
	ctx, cancel := s.bound(ctx)
	defer cancel()
	late := fmt.Errorf("it did not catch up within %s; try again, or raise ?timeout=", timeout)
	waiting, stopWaiting := context.WithTimeoutCause(ctx, timeout, late)
	defer stopWaiting()

	// The first run only learns which tables are read. A view may name others by the next one.
	var synced []string
	for {
		var needed []string
		result, err := s.read(ctx, request, func(tables []string) error {
			needed = slices.DeleteFunc(slices.Clone(tables), func(name string) bool { return slices.Contains(synced, name) })
			if len(needed) > 0 {
				return errNotSynced
			}
			return nil
		})
		if !errors.Is(err, errNotSynced) {
			return result, err
		}
		if err := s.awaitFresh(waiting, needed, since, request.Admin); err != nil {
			return nil, err
		}
		synced = append(synced, needed...)
	}
}

// awaitFresh waits for the tables side by side, and returns the first failure.
func (s *Service) awaitFresh(ctx context.Context, tables []string, since time.Time, admin bool) error {
	s.needWorkflows()
	waits, ctx := errgroup.WithContext(ctx)
	for _, name := range tables {
		waits.Go(func() error {
			if err := s.awaitFreshTable(ctx, name, since, admin); err != nil {
				return fmt.Errorf("no fresh rows of %q: %w", name, err)
			}
			return nil
		})
	}
	return waits.Wait()
}

func (s *Service) awaitFreshTable(ctx context.Context, name string, since time.Time, admin bool) error {
	since, err := s.engine.AwaitHub(ctx, name, since)
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case err != nil && admin:
		return fmt.Errorf("%w: %s", errStaleHub, err.Error())
	case err != nil:
		return fmt.Errorf("%w; without ?fresh= you can read the rows that are here", errStaleHub)
	}
	s.scheduler.WantFresh(name, since)
	now, err := s.await(ctx, name, since, freshGiveUp, progress.Has)
	switch {
	case err != nil || now.Has(since):
		return err
	case now.table.Paused:
		return fmt.Errorf("the table %w", ErrPaused)
	case ctx.Err() != nil:
		return context.Cause(ctx)
	default:
		return failing(now.Failure.Error(), admin)
	}
}

// failing keeps the source's own message from the client token, which may not read a table's state.
func failing(cause string, admin bool) error {
	if admin {
		return fmt.Errorf("the table is failing: %s", cause)
	}
	return errors.New("the table is failing, and its status says why; without ?fresh= you can read the rows that are here")
}
