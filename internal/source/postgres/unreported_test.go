package postgres

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestWhichSessionsMoveAChangeToken(t *testing.T) {
	in := func(transaction any, table string) []string {
		return []string{fmt.Sprint("77 3/", transaction, " ", table)}
	}
	for name, c := range map[string]struct {
		// locks is nil where the sessions tell nothing.
		locks   func(second int) []string
		commits bool
		// written and other are the change tokens of tables 1 and 2 after 20 probes.
		written, other string
	}{
		"idle sessions":             {func(int) []string { return []string{} }, true, "", ""},
		"one long transaction":      {func(int) []string { return in(1, "1") }, false, "", ""},
		"one that follows a commit": {func(int) []string { return in(1, "1") }, true, "+1", "+1"},
		"a job":                     {func(s int) []string { return in(s, "") }, true, "+2", "+2"},
		"a job that only reads":     {func(s int) []string { return in(s, "") }, false, "", ""},
		"a busy pooled session":     {func(s int) []string { return in(s, "")[:min(s%5, 1)] }, true, "", ""},
		"a batch that ends":         {func(s int) []string { return in(s/19, map[int]string{0: "9 1"}[s/19])[:min(s/15, 1)] }, true, "+1", ""},
		"no sessions, commits":      {nil, true, "+2", "+2"},
		"no sessions, at rest":      {nil, false, "+1", "+1"},
	} {
		u := unreported{snapshot: "at rest"}
		start := time.Unix(1000, 0)
		for second := range 20 {
			snapshot := "at rest"
			if c.commits || c.locks == nil && second == 0 {
				snapshot = fmt.Sprint(second)
			}
			var sessions map[string]session
			if c.locks != nil {
				sessions = parseSessions(c.locks(second), []string{"1", "2"})
			}
			u.note(snapshot, sessions, start.Add(time.Duration(second)*time.Second))
		}
		require.Equal(t, []string{c.written, c.other}, []string{u.addTo("", "1"), u.addTo("", "2")}, name)
	}
}
