package scheduler_test

import (
	"context"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAPassThatNoWorkflowComesForShows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(context.Background())
		w := newWorld(ctx, t, rand.New(rand.NewPCG(0, 0)), 1, time.Millisecond)
		defer w.running.Wait()
		defer stop()
		unservedAfter := func(wait time.Duration) bool {
			time.Sleep(wait)
			return w.set.Views([]string{"t000"})[0].Unserved
		}
		require.False(t, unservedAfter(5*time.Minute))

		w.locked(func() { w.unreachable = true })
		w.write(w.tables["t000"])
		require.False(t, unservedAfter(30*time.Second))
		require.True(t, unservedAfter(time.Minute))
		w.locked(func() { w.unreachable = false })
		require.False(t, unservedAfter(5*time.Second))
	})
}

func TestATableGoesOnWhileTheClockIsBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(context.Background())
		w := newWorld(ctx, t, rand.New(rand.NewPCG(0, 0)), 1, time.Millisecond)
		defer w.running.Wait()
		defer stop()
		polled := w.tables["t000"]
		w.locked(func() { polled.stamped = false })
		time.Sleep(time.Minute)
		w.setClock(-time.Hour)
		for range 10 {
			w.write(polled)
			w.expect(t, "a write", 15*time.Second, func() bool { return polled.copied == polled.version })
		}
		now := w.timeOfDay(time.Now())
		require.Equal(t, time.Second, w.set.Views([]string{"t000"})[0].Lag(now.Add(-time.Second), now), "a new record needs no correction")
	})
}
