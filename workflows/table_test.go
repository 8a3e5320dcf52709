package workflows_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/mock"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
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

type page = activities.Result

var (
	start        = time.Date(2026, 3, 28, 12, 0, 0, 0, time.UTC)
	hourly       = activities.Schedule{Interval: time.Hour}
	caughtUp     = page{Outcome: activities.Idle, Next: hourly}
	paused       = page{Outcome: activities.Idle, Next: activities.Schedule{AwaitSignal: true, Reason: string(plan.Paused)}}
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
	lost string
	// last names the latest page that ends a pass.
	last                    string
	pulls, writes, commands []string
	// asked counts the pulls that have handed on a sync signal.
	asked int
}

func newScript(t *testing.T, answers ...any) *script {
	var suite testsuite.WorkflowTestSuite
	suite.SetLogger(quiet)
	s := &script{TestWorkflowEnvironment: suite.NewTestWorkflowEnvironment(), t: t, answers: answers}
	s.SetStartTime(start)
	require.NoError(t, s.SetMemoOnStart(map[string]any{workflows.MemoStartedBy: "tideline"}))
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
	if !in.Eager {
		pull += fmt.Sprint(" within ", activity.GetInfo(ctx).HeartbeatTimeout)
	}
	s.pulls = append(s.pulls, pull)
	if in.Asked {
		s.asked++
	}
	if len(s.answers) == 0 {
		return page{Outcome: activities.Removed}, nil
	}
	answer := s.answers[0]
	s.answers = s.answers[1:]
	result, _ := answer.(page)
	err, _ := answer.(error)
	if result.Outcome == activities.StagedLast {
		s.last = result.To.Checkpoint
	}
	return result, err
}

func (s *script) upsert(_ context.Context, in activities.UpsertPageInput) (page, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writes = append(s.writes, in.Checkpoint)
	switch in.Checkpoint {
	case s.lost:
		return page{Outcome: activities.Stale}, nil
	case s.last:
		return page{Outcome: activities.Idle, To: at(in.Checkpoint), Next: hourly}, nil
	default:
		return page{Outcome: activities.Written, To: at(in.Checkpoint)}, nil
	}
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
	s := newScript(t, page{Outcome: activities.Staged, To: at("a")}, page{Outcome: activities.StagedLast, To: at("b")},
		page{Outcome: activities.Idle, To: at("c"), Next: hourly})
	status := s.statusAfter(time.Minute)
	s.run("0s ", "0s a", "1h0m0s b", "2h0m0s c")
	require.ElementsMatch(t, []string{"a", "b"}, s.writes, "an empty poll is one activity")
	require.Equal(t, "idle", status.Phase)
	require.Equal(t, at("b"), status.Position)
}

func TestAPullInACrowdIsRepeatedWithFewerHeartbeats(t *testing.T) {
	newScript(t, page{Outcome: activities.Crowded}, caughtUp).run("0s ", "0s  within 1m0s", "1h0m0s ")
}

func TestSyncCutsTheWaitShortAndWakesASleeper(t *testing.T) {
	s := newScript(t, caughtUp, page{Outcome: activities.Idle, Next: activities.Schedule{AwaitSignal: true, Reason: string(plan.Asleep)}})
	s.signalAfter(time.Minute, workflows.SignalSync)
	status := s.statusAfter(24 * time.Hour)
	s.signalAfter(48*time.Hour, workflows.SignalSync)
	s.run("0s ", "1m0s ", "48h0m0s ")
	require.Equal(t, "sleeping", status.Phase)
	require.Empty(t, s.commands)
}

func TestCommandsKeepTheirOrderAndAPauseHasNoTimer(t *testing.T) {
	s := newScript(t, caughtUp, paused)
	s.signalAfter(time.Minute, workflows.SignalResume, workflows.SignalResync, workflows.SignalPause)
	status := s.statusAfter(24 * time.Hour)
	s.signalAfter(48*time.Hour, workflows.SignalRemove)
	s.run("0s ", "1m0s ", "48h0m0s ")
	require.Equal(t, []string{"resume", "resync", "pause", "remove"}, s.commands)
	require.Equal(t, "paused", status.Phase)
}

func TestALostPageIsPulledAgain(t *testing.T) {
	s := newScript(t, page{Outcome: activities.Staged, To: at("a")}, page{Outcome: activities.StagedLast, To: at("b")})
	s.lost = "b"
	s.run("0s ", "0s a", "0s a")
}

func TestAnAnswerWithNoWaitIsFollowedByAPullAtOnce(t *testing.T) {
	newScript(t, page{Outcome: activities.Idle, To: at("a")}).run("0s ", "0s a")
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

func TestAPermanentFailureIsTriedEachIntervalAndMovesNoCursor(t *testing.T) {
	failure := temporal.NewNonRetryableApplicationError("no such column", activities.PermanentFailure, nil, hourly)
	s := newScript(t, page{Outcome: activities.Idle, To: at("a"), Next: hourly}, failure, failure, caughtUp)
	failing, recovered := s.statusAfter(150*time.Minute), s.statusAfter(190*time.Minute)
	s.run("0s ", "1h0m0s a", "2h0m0s a", "3h0m0s a", "4h0m0s ")
	require.Equal(t, []any{"failing", "no such column", at("a")}, []any{failing.Phase, failing.LastError, failing.Position})
	require.Empty(t, recovered.LastError)
}

func TestATransientFailureIsRetriedWithoutEnd(t *testing.T) {
	s := newScript(t)
	for range 90 {
		s.answers = append(s.answers, temporal.NewApplicationError("cannot reach the source", activities.TransientFailure))
	}
	status := s.statusAfter(time.Minute)
	s.ExecuteWorkflow(workflows.ReplicateTable, workflows.State{Table: "item"})
	require.NoError(t, s.GetWorkflowError())
	require.Len(t, s.pulls, 91)
	require.Equal(t, "cannot reach the source", status.LastError)
	require.Less(t, s.Now().Sub(start), 5*time.Minute, "the backoff is capped")
}

func TestContinueAsNewHandsOnTheCursorAndLosesNoSignal(t *testing.T) {
	s := newScript(t, page{Outcome: activities.Idle, To: at("a"), Next: hourly})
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
	failure := temporal.NewNonRetryableApplicationError("cannot reach the source", activities.TransientFailure, nil, hourly)
	newScript(t, failure).run("0s ", "1h0m0s ")
}

func TestAMemberShowsItsGroupsFailureAndHasNoTimer(t *testing.T) {
	next := activities.Schedule{AwaitSignal: true, Reason: "retry"}
	s := newScript(t, page{Outcome: activities.Idle, Error: "no such column", Next: next})
	status := s.statusAfter(24 * time.Hour)
	s.signalAfter(48*time.Hour, workflows.SignalChanged)
	s.run("0s ", "48h0m0s ")
	require.Equal(t, workflows.State{Table: "item", Phase: "failing", LastError: "no such column", Reason: "retry"}, *status)
}

func TestCancellationEndsTheWorkflowAndTellsTheWorker(t *testing.T) {
	for name, answer := range map[string]page{"with a timer": caughtUp, "paused": paused} {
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

func TestTheQueryStopsSayingFailingOnceACopyGoesOn(t *testing.T) {
	failure := temporal.NewNonRetryableApplicationError("cannot reach the source", activities.TransientFailure, nil, hourly)
	s := newScript(t, failure, page{Outcome: activities.Staged, To: at("a")}, failure)
	s.OnActivity(activities.UpsertPage, mock.Anything, mock.Anything).After(time.Minute).Return(page{Outcome: activities.Written, To: at("a")}, nil)
	before, during := s.statusAfter(time.Minute), s.statusAfter(time.Hour+time.Second)
	s.run("0s ", "1h0m0s ", "1h0m0s a", "2h1m0s a")
	require.Equal(t, "failing", before.Phase)
	require.Equal(t, []string{"syncing", ""}, []string{during.Phase, during.LastError})
}

func TestAWorkflowThatIsStartedByHandAddsItsTable(t *testing.T) {
	const own = "tideline/default/item"
	for name, c := range map[string]struct {
		id, input string
		pulls     int
	}{
		"with a state":      {own, `{"table": "item", "phase": "paused"}`, 1},
		"with a name":       {own, `"item"`, 1},
		"with only its ID":  {own, `null`, 1},
		"under another ID":  {"mine", `"item"`, 0},
		"for another table": {"tideline/default/secrets", `null`, -1},
	} {
		s := newScript(t)
		require.NoError(t, s.SetMemoOnStart(map[string]any{}))
		s.SetStartWorkflowOptions(client.StartWorkflowOptions{ID: c.id, TaskQueue: "tideline/default"})
		s.RegisterActivityWithOptions(func(_ context.Context, in activities.AddTableInput) (activities.AddTableResult, error) {
			if in.Table != "item" {
				return activities.AddTableResult{}, temporal.NewNonRetryableApplicationError("it is excluded", activities.PermanentFailure, nil)
			}
			return activities.AddTableResult{Table: in.Table, Own: c.id == own}, nil
		}, activity.RegisterOptions{Name: activities.AddTable})
		s.RegisterWorkflow(workflows.ReplicateTable)
		s.ExecuteWorkflow(workflows.Type, json.RawMessage(c.input))
		if c.pulls < 0 {
			require.ErrorContains(t, s.GetWorkflowError(), "cannot add the table: it is excluded")
			continue
		}
		require.NoError(t, s.GetWorkflowError(), name)
		require.Len(t, s.pulls, c.pulls, name)
	}
}
