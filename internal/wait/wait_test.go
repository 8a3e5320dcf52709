package wait_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/wait"
)

// watched returns a context with a pulse of its own, which ends with the error of its watch.
func watched(t *testing.T) context.Context {
	pulse := &wait.Pulse{}
	ctx, cancel := context.WithCancelCause(wait.WithPulse(t.Context(), pulse))
	go func() { cancel(pulse.Watch(ctx)) }()
	return ctx
}

func TestACircleOfWaitsEndsWhileOthersWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pages := wait.NewQueue("a page", 1)
		lanes := wait.NewQueue("a lane", 1)
		first, second, busy := watched(t), watched(t), watched(t)
		defer wait.Work(busy)()
		require.NotNil(t, pages.TryEnter(first))
		require.NotNil(t, lanes.TryEnter(second))
		go func() { _, _ = pages.Enter(wait.WithPulse(t.Context(), wait.PulseOf(second))) }()

		began := time.Now()
		_, err := lanes.Enter(first)
		require.Error(t, err)
		require.InDelta(t, wait.Patience, time.Since(began), float64(time.Second))
		require.ErrorContains(t, context.Cause(first), "no progress for 30s, while it waits for a lane")
		require.NoError(t, busy.Err())
	})
}

func TestAPullThatIsStuckOutsideAnyQueueEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := watched(t)
		<-ctx.Done()
		require.ErrorContains(t, context.Cause(ctx), "is not waiting for the source")
	})
}

func TestWaitingBehindASlowQueryIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pages := wait.NewQueue("a page", 1)
		lanes := wait.NewQueue("a lane", 1)
		slow, between, last := watched(t), watched(t), watched(t)
		lane := lanes.TryEnter(slow)
		page := pages.TryEnter(between)
		end := wait.Work(slow)
		time.AfterFunc(time.Hour, func() {
			end()
			lane.Leave()
		})
		go func() {
			_, _ = lanes.Enter(between)
			page.Leave()
		}()
		_, err := pages.Enter(last)
		require.NoError(t, err)
		require.NoError(t, between.Err())
	})
}

func TestALongQueueThatMovesIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lanes := wait.NewQueue("a lane", 1)
		outcomes := make(chan error, 100)
		for range cap(outcomes) {
			go func() {
				place, err := lanes.Enter(watched(t))
				if err == nil {
					time.Sleep(wait.Patience / 2)
					place.Leave()
				}
				outcomes <- err
			}()
		}
		for range cap(outcomes) {
			require.NoError(t, <-outcomes)
		}
	})
}
