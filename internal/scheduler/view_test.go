package scheduler_test

import (
	"context"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tideline-sync/tideline/internal/scheduler"
)

func TestAPassThatNoWorkflowComesForShows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(context.Background())
		w := newWorld(ctx, t, rand.New(rand.NewPCG(0, 0)), mixed, 1, time.Millisecond)
		defer w.running.Wait()
		defer stop()
		unservedAfter := func(wait time.Duration) bool {
			time.Sleep(wait)
			return w.scheduler.Views([]string{"t000"})[0].Unserved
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
		w := newWorld(ctx, t, rand.New(rand.NewPCG(0, 0)), mixed, 1, time.Millisecond)
		defer w.running.Wait()
		defer stop()
		polled := w.tables["t000"]
		w.locked(func() { polled.probed = false })
		time.Sleep(time.Minute)
		w.setClock(-time.Hour)
		for range 10 {
			w.write(polled)
			w.expect(t, "a write", 15*time.Second, func() bool { return polled.copied == polled.version })
		}
		now := w.timeOfDay(time.Now())
		require.Equal(t, time.Second, w.scheduler.Views([]string{"t000"})[0].Lag(now.Add(-time.Second), now), "a new record needs no correction")
	})
}

func TestAQuietCostlyMemberIsLeftUnreadAndNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(context.Background())
		w := newWorld(ctx, t, rand.New(rand.NewPCG(0, 0)), []string{""}, 2, 0)
		defer w.running.Wait()
		defer stop()
		busy, large := w.tables["t000"], w.tables["t001"]
		w.locked(func() { busy.probed, large.probed, large.cost = true, true, 5*time.Second })
		time.Sleep(5 * time.Minute)
		for range 10 {
			w.write(busy)
			w.expect(t, "a write", 20*time.Second, func() bool { return busy.copied == busy.version })
		}
		w.locked(func() { require.Equal(t, 10, w.leftUnread) })
		require.Contains(t, w.scheduler.Views([]string{large.name})[0].Warnings[0], "consistent: false")
	})
}

func TestAGroupGoesOnWithoutAFailingMemberAndTakesItBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(context.Background())
		w := newWorld(ctx, t, rand.New(rand.NewPCG(0, 0)), []string{""}, 2, time.Millisecond)
		defer w.running.Wait()
		defer stop()
		sound, failing := w.tables["t000"], w.tables["t001"]
		time.Sleep(time.Minute)
		w.locked(func() { failing.failure = &scheduler.Failure{Cause: assert.AnError} })
		w.write(failing)
		for range 10 {
			w.write(sound)
			w.expect(t, "a write", 30*time.Second, func() bool { return sound.copied == sound.version })
		}
		require.True(t, w.scheduler.Progress(failing.name).Behind)
		require.Nil(t, w.scheduler.Progress(sound.name).Failure)

		w.locked(func() { failing.failure = nil })
		w.expect(t, "the member's return", 30*time.Second, func() bool { return failing.copied == failing.version })
		require.False(t, w.scheduler.Progress(failing.name).Behind)
	})
}
