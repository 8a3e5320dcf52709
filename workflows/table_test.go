package workflows_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/log"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/testsuite"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/tideline-sync/tideline/activities"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/workflows"
)

type page = activities.PullPageResult

var (
	start        = time.Date(2026, 3, 28, 12, 0, 0, 0, time.UTC)
	hourly       = activities.Schedule{Interval: time.Hour}
	caughtUp     = page{Done: true, Next: hourly}
	quiet        = log.NewStructuredLogger(slog.New(slog.DiscardHandler))
	interceptors = []interceptor.WorkerInterceptor{workflows.SignalOrder()}
)

func at(checkpoint string) activities.Position {
	return activities.Position{Checkpoint: checkpoint, Cursor: &checkpoint}
}

// script plays the activities' part, in skipped time.
type script struct {
	*testsuite.TestWorkflowEnvironment
	t *testing.T

	mu sync.Mutex
	// answers are those of PullPage: a page or an error. After the last, the table is removed.
	answers []any
	// lost names a staged page that UpsertPage does not find.
	lost                    string
	pulls, writes, commands []string
	// asked counts the pulls that have handed on a sync signal.
	asked int
}

func newScript(t *testing.T, answers ...any) *script {
	var suite testsuite.WorkflowTestSuite
	suite.SetLogger(quiet)
	s := &script{TestWorkflowEnvironment: suite.NewTestWorkflowEnvironment(), t: t, answers: answers}
	s.SetStartTime(start)
	s.SetTestTimeout(time.Minute)
	s.SetWorkerOptions(worker.Options{Interceptors: interceptors})
	for name, function := range map[string]any{activities.PullPage: s.pull, activities.UpsertPage: s.upsert, activities.ControlTable: s.control} {
		s.RegisterActivityWithOptions(function, activity.RegisterOptions{Name: name})
	}
	return s
}

func (s *script) pull(ctx context.Context, in activities.PullPageInput) (page, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	pull := fmt.Sprint(s.Now().Sub(start).Truncate(time.Second), " ", in.From.Checkpoint)
	if activity.GetInfo(ctx).IsLocalActivity {
		pull += " locally"
	} else if !in.Eager {
		pull += fmt.Sprint(" within ", activity.GetInfo(ctx).HeartbeatTimeout)
	}
	s.pulls = append(s.pulls, pull)
	if in.Asked {
		s.asked++
	}
	if len(s.answers) == 0 {
		return page{Removed: true}, nil
	}
	answer := s.answers[0]
	s.answers = s.answers[1:]
	result, _ := answer.(page)
	err, _ := answer.(error)
	return result, err
}

func (s *script) upsert(_ context.Context, in activities.UpsertPageInput) (activities.UpsertPageResult, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writes = append(s.writes, in.Checkpoint)
	return activities.UpsertPageResult{Stale: in.Checkpoint == s.lost}, nil
}

func (s *script) control(_ context.Context, in activities.ControlTableInput) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.commands = append(s.commands, in.Command)
	return nil
}

// signalAfter delivers the signals in one workflow task.
func (s *script) signalAfter(delay time.Duration, signals ...string) {
	s.RegisterDelayedCallback(func() {
		for _, signal := range signals[:len(signals)-1] {
			s.SignalWorkflowSkippingWorkflowTask(signal, nil)
		}
		s.SignalWorkflow(signals[len(signals)-1], nil)
	}, delay)
}

// statusAfter is filled in by the time the workflow ends.
func (s *script) statusAfter(delay time.Duration) *workflows.State {
	state := new(workflows.State)
	s.RegisterDelayedCallback(func() {
		answer, err := s.QueryWorkflow(workflows.QueryStatus)
		require.NoError(s.t, err)
		require.NoError(s.t, answer.Get(state))
	}, delay)
	return state
}

func (s *script) run(wantPulls ...string) {
	s.t.Helper()
	s.ExecuteWorkflow(workflows.ReplicateTable, workflows.State{Table: "item"})
	require.NoError(s.t, s.GetWorkflowError())
	require.Equal(s.t, wantPulls, s.pulls)
}

func TestPagesThenATimer(t *testing.T) {
	s := newScript(t, page{Staged: true, To: at("a")}, page{Staged: true, Done: true, To: at("b"), Next: hourly},
		page{Done: true, To: at("c"), Next: hourly})
	status := s.statusAfter(time.Minute)
	s.run("0s ", "0s a", "1h0m0s b", "2h0m0s c")
	require.ElementsMatch(t, []string{"a", "b"}, s.writes, "an empty poll is one activity")
	require.Equal(t, "idle", status.Phase)
	require.Equal(t, at("b"), status.Position)
}

func TestAQuietTableIsPolledLocallyUntilThatFails(t *testing.T) {
	still := page{Done: true, Next: hourly, Quiet: true}
	s := newScript(t, still, still, errors.New("cannot reach the source"), caughtUp, caughtUp)
	s.run("0s ", "1h0m0s  locally", "2h0m0s  locally", "2h0m0s ", "3h0m0s ", "4h0m0s ")
}

func TestAPullInACrowdIsRepeatedWithFewerHeartbeats(t *testing.T) {
	newScript(t, page{Crowded: true}, caughtUp).run("0s ", "0s  within 1m0s", "1h0m0s ")
}

func TestSyncCutsTheWaitShortAndWakesASleeper(t *testing.T) {
	s := newScript(t, caughtUp, page{Done: true, Next: activities.Schedule{AwaitSignal: true, Reason: string(plan.Asleep)}})
	s.signalAfter(time.Minute, workflows.SignalSync)
	status := s.statusAfter(24 * time.Hour)
	s.signalAfter(48*time.Hour, workflows.SignalSync)
	s.run("0s ", "1m0s ", "48h0m0s ")
	require.Equal(t, "sleeping", status.Phase)
	require.Empty(t, s.commands)
}

func TestCommandsKeepTheirOrderAndAPauseHasNoTimer(t *testing.T) {
	s := newScript(t, caughtUp, page{Paused: true})
	s.signalAfter(time.Minute, workflows.SignalResume, workflows.SignalResync, workflows.SignalPause)
	status := s.statusAfter(24 * time.Hour)
	s.signalAfter(48*time.Hour, workflows.SignalRemove)
	s.run("0s ", "1m0s ", "48h0m0s ")
	require.Equal(t, []string{"resume", "resync", "pause", "remove"}, s.commands)
	require.Equal(t, "paused", status.Phase)
}

func TestALostPageIsPulledAgain(t *testing.T) {
	s := newScript(t, page{Staged: true, To: at("a")}, page{Staged: true, Done: true, To: at("b"), Next: hourly})
	s.lost = "b"
	s.run("0s ", "0s a", "0s a")
}

func TestAnAnswerWithNoWaitIsFollowedByAPullAtOnce(t *testing.T) {
	newScript(t, page{Done: true, To: at("a")}).run("0s ", "0s a")
}

func TestAReplacedRunsSignalsComeFirst(t *testing.T) {
	s := newScript(t)
	s.RegisterActivityWithOptions(func(context.Context, activities.TakeOverInput) (activities.TakeOverResult, error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.commands = append(s.commands, "take over")
		if len(s.commands) == 1 {
			return activities.TakeOverResult{}, errors.New("the disk is full")
		}
		return activities.TakeOverResult{Asked: true}, nil
	}, activity.RegisterOptions{Name: activities.TakeOver})
	s.signalAfter(time.Millisecond, workflows.SignalPause)
	s.ExecuteWorkflow(workflows.ReplicateTable, workflows.State{Table: "item", Replaced: "old"})
	require.NoError(t, s.GetWorkflowError())
	require.Equal(t, []string{"take over", "take over", "pause"}, s.commands)
	require.Equal(t, []string{"1s "}, s.pulls)
	require.Equal(t, 1, s.asked)
}

func TestALastingFailureIsTriedEachIntervalAndMovesNoCursor(t *testing.T) {
	failure := temporal.NewNonRetryableApplicationError("no such column", activities.LastingFailure, nil, hourly)
	s := newScript(t, page{Done: true, To: at("a"), Next: hourly}, failure, failure, caughtUp)
	failing, recovered := s.statusAfter(150*time.Minute), s.statusAfter(190*time.Minute)
	s.run("0s ", "1h0m0s a", "2h0m0s a", "3h0m0s a", "4h0m0s ")
	require.Equal(t, []any{"failing", "no such column", at("a")}, []any{failing.Phase, failing.LastError, failing.Position})
	require.Empty(t, recovered.LastError)
}

func TestAPassingFailureIsRetriedWithoutEnd(t *testing.T) {
	s := newScript(t)
	for range 90 {
		s.answers = append(s.answers, temporal.NewApplicationError("cannot reach the source", activities.PassingFailure))
	}
	status := s.statusAfter(time.Minute)
	s.ExecuteWorkflow(workflows.ReplicateTable, workflows.State{Table: "item"})
	require.NoError(t, s.GetWorkflowError())
	require.Len(t, s.pulls, 91)
	require.Equal(t, "cannot reach the source", status.LastError)
	require.Less(t, s.Now().Sub(start), 5*time.Minute, "the backoff is capped")
}

func TestContinueAsNewHandsOnTheCursorAndLosesNoSignal(t *testing.T) {
	s := newScript(t, page{Done: true, To: at("a"), Next: hourly})
	s.RegisterDelayedCallback(func() { s.SetContinueAsNewSuggested(true) }, time.Second)
	s.signalAfter(time.Minute, workflows.SignalSync, workflows.SignalPause)
	s.ExecuteWorkflow(workflows.ReplicateTable, workflows.State{Table: "item", Version: workflows.Version})

	next := new(workflow.ContinueAsNewError)
	require.True(t, errors.As(s.GetWorkflowError(), &next), s.GetWorkflowError())
	var state workflows.State
	require.NoError(t, converter.GetDefaultDataConverter().FromPayloads(next.Input, &state))
	require.Equal(t, at("a"), state.Position)
	require.Equal(t, workflows.Version, state.Version)
	require.True(t, state.Asked)
	require.Equal(t, []string{"pause"}, s.commands)
}

func TestAFailureIsTriedAgainWhenItsAnswerSays(t *testing.T) {
	failure := temporal.NewNonRetryableApplicationError("cannot reach the source", activities.PassingFailure, nil, hourly)
	newScript(t, failure).run("0s ", "1h0m0s ")
}

func TestAFollowerShowsItsGroupsFailureAndHasNoTimer(t *testing.T) {
	next := activities.Schedule{AwaitSignal: true, Leader: "cart", Reason: "retry"}
	s := newScript(t, page{Done: true, NothingDue: true, Error: "no such column", Next: next})
	status := s.statusAfter(24 * time.Hour)
	s.signalAfter(48*time.Hour, workflows.SignalChanged)
	s.run("0s ", "48h0m0s ")
	require.Equal(t, workflows.State{Table: "item", Phase: "failing", LastError: "no such column", Leader: "cart", Reason: "retry"}, *status)
}

func TestCancellationEndsTheWorkflowAndTellsTheWorker(t *testing.T) {
	for name, answer := range map[string]page{"with a timer": caughtUp, "paused": {Paused: true}} {
		s := newScript(t, answer)
		s.RegisterDelayedCallback(s.CancelWorkflow, time.Minute)
		s.ExecuteWorkflow(workflows.ReplicateTable, workflows.State{Table: "item"})
		require.True(t, temporal.IsCanceledError(s.GetWorkflowError()), name)
		require.Equal(t, []string{"0s "}, s.pulls, name)
		require.Equal(t, []string{activities.Cancelled}, s.commands, name)
	}
}

func TestASyncThatFollowsACancellationStartsAnotherRun(t *testing.T) {
	s := newScript(t, caughtUp)
	s.RegisterDelayedCallback(func() {
		s.CancelWorkflow()
		s.SignalWorkflow(workflows.SignalSync, nil)
	}, time.Minute)
	s.ExecuteWorkflow(workflows.ReplicateTable, workflows.State{Table: "item"})
	require.True(t, workflow.IsContinueAsNewError(s.GetWorkflowError()), s.GetWorkflowError())
}
