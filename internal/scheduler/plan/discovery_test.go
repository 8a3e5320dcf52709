package plan_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

func TestWhenTheTablesAreListed(t *testing.T) {
	for facts, want := range map[plan.Discovery]time.Time{
		{}:                                  at(time.Minute),
		{Costly: true}:                      at(time.Hour),
		{Costly: true, Reconfigured: true}:  {},
		{Woken: true}:                       {},
		{Resting: true}:                     plan.Never,
		{Unvalidated: true}:                 {},
		{Unvalidated: true, Incomplete: 2}:  at(2 * time.Second),
		{Unvalidated: true, Incomplete: 99}: at(6 * time.Second),
	} {
		facts.Ended = noon
		require.Equal(t, want, facts.Next(), "%+v", facts)
	}
}
