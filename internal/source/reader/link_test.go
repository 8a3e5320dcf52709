package reader

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSlowTablesLeaveLanesToQuickOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lanes, slowTables = 7, 12
		link := NewLink(nil, lanes)
		var running, most, finished atomic.Int32
		slow := func(ctx context.Context, deliver func() error) error {
			most.Store(max(most.Load(), running.Add(1)))
			defer running.Add(-1)
			select {
			case <-time.After(time.Hour):
				finished.Add(1)
				return deliver()
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		var all sync.WaitGroup
		for i := range slowTables {
			all.Go(func() {
				took, err := link.run(t.Context(), fmt.Sprint("report", i), slow)
				require.NoError(t, err)
				require.Equal(t, time.Hour, took, "waiting for a lane is not the source's time")
			})
		}
		time.Sleep(time.Minute)
		asked := time.Now()
		_, err := link.run(t.Context(), "events", func(context.Context, func() error) error { return nil })
		require.NoError(t, err)
		require.Equal(t, asked, time.Now())

		all.Wait()
		require.EqualValues(t, slowTables, finished.Load())
		require.LessOrEqual(t, most.Load(), int32(lanes))
	})
}

func TestAQueryThatHasDeliveredRowsIsNeverRunAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := NewLink(nil, 2)
		var runs atomic.Int32
		var all sync.WaitGroup
		for _, table := range []string{"a", "b"} {
			all.Go(func() {
				_, err := link.run(t.Context(), table, func(ctx context.Context, deliver func() error) error {
					runs.Add(1)
					require.NoError(t, deliver())
					time.Sleep(time.Hour)
					return ctx.Err()
				})
				require.NoError(t, err)
			})
		}
		all.Wait()
		require.EqualValues(t, 2, runs.Load())
	})
}
