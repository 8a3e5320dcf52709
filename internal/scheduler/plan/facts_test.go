package plan

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOnlyAUnitBetweenDistantPollsIsSilent(t *testing.T) {
	ended := time.Unix(1000, 0)
	for name, c := range map[string]struct {
		change func(*Facts)
		after  time.Duration
		silent bool
	}{
		"polled each hour":    {func(*Facts) {}, 10 * time.Second, true},
		"shortly before then": {func(*Facts) {}, time.Hour - time.Second, true},
		"just after a pass":   {func(*Facts) {}, 2 * time.Second, false},
		"due":                 {func(*Facts) {}, time.Hour, false},
		"polled each minute":  {func(f *Facts) { f.Timing.Interval = time.Minute }, 10 * time.Second, false},
		"watched":             {func(f *Facts) { f.Timing = Timing{Untimed: true} }, 10 * time.Second, false},
		"failing":             {func(f *Facts) { f.Failure = &Failure{Permanent: true} }, 10 * time.Second, false},
	} {
		f := Facts{Timing: Timing{Interval: time.Hour}, Probed: true, AwakeUntil: Never, Last: Pass{Began: ended, Ended: ended}}
		c.change(&f)
		now := ended.Add(c.after)
		require.Equal(t, c.silent, f.Silent(Next(f, Budget{}, now), now), name)
	}
}
