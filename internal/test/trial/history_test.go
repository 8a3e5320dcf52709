package main

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// rowsOf takes rows such as "a1 b2": the row a with the value 1, and b with 2.
func rowsOf(text string) contents {
	g := grid{columns: []string{"tag", "v"}}
	for row := range strings.FieldsSeq(text) {
		g.rows = append(g.rows, []string{textCell(tagPrefix + row[:1]), row[1:]})
	}
	return contentsOf(g)
}

func historyOf(states ...string) (h history) {
	for step, text := range states {
		h = append(h, state{contents: rowsOf(text), step: step})
	}
	return h
}

func TestAReplicaMustHaveWhatTheSourceHasHadThroughout(t *testing.T) {
	source := historyOf("a1 b1 c1 d1 d1", "a1 b2 d1 d1 e1")
	for replica, fault := range map[string]string{
		"a1 b1 c1 d1 d1":    "",
		"a1 b2 c1 d1 d1 e1": "",
		"a1 d1 d1":          "",
		"b2 d1 d1":          "'tag-a' lacks",
		"a1 b0 d1 d1":       "'tag-b' extra",
		"a1 b2 d1":          "'tag-d' lacks",
		"a1 b2 d1 d1 d1":    "'tag-d' extra",
		"a1 b2 d1 d1 z1":    "'tag-z' extra",
	} {
		if err := source.covers(rowsOf(replica), false); fault == "" {
			assert.NoError(t, err, replica)
		} else {
			assert.ErrorContains(t, err, fault, replica)
		}
	}
}

func TestAFollowedTableMayKeepOnlyRowsThatAreGone(t *testing.T) {
	source := historyOf("a2")
	assert.NoError(t, source.covers(rowsOf("a2 z1"), true))
	assert.ErrorContains(t, source.covers(rowsOf("a1 a2"), true), "'tag-a' extra")
}

func TestAKeptRowMustBeOneThatTheSourceHad(t *testing.T) {
	source := historyOf("a1 b1", "a1 b2", "a1")
	assert.NoError(t, source.accountsFor(rowsOf("a1 b1")))
	for _, replica := range []string{"a1 b3", "a1 b2 b2", "a1 z1"} {
		assert.ErrorContains(t, source.accountsFor(rowsOf(replica)), "kept:", replica)
	}
}

func TestAClaimConcernsTheStatesSinceItsTime(t *testing.T) {
	now := time.Now()
	source := historyOf("a1", "a2", "a3")
	for i := range source {
		source[i].by = now.Add(time.Duration(i) * time.Minute)
	}
	assert.NoError(t, source.since(now.Add(59*time.Second)).covers(rowsOf("a1"), false))
	assert.Error(t, source.since(now.Add(61*time.Second)).covers(rowsOf("a1"), false))
}

func worldWith(settings keys, tables ...*table) *world {
	w := newWorld(context.Background(), 1)
	w.settings = settings
	w.tables = tables
	for _, t := range tables {
		t.judgedFrom = time.Now().Add(-time.Hour)
		t.owed = map[string]bool{}
	}
	return w
}

func readingOf(a, b string) reading {
	return reading{began: time.Now(), tables: map[string]contents{"a": rowsOf(a), "b": rowsOf(b)}}
}

func TestAGroupMustShowOneStepAndNeverGoBack(t *testing.T) {
	judge := func(r reading, notBefore int) (int, error) {
		w := worldWith(keys{"consistent": true},
			&table{name: "a", history: historyOf("a1", "a2", "a3")},
			&table{name: "b", history: historyOf("b1", "b2")})
		step := w.judgeGroup(r, notBefore, true)
		return step, context.Cause(w.ctx)
	}
	step, err := judge(readingOf("a3", "b2"), 1)
	require.NoError(t, err)
	assert.Equal(t, 2, step)
	_, err = judge(readingOf("a2", "b1"), 0)
	assert.ErrorContains(t, err, "a state that the source never had")
	_, err = judge(readingOf("a1", "b1"), 1)
	assert.ErrorContains(t, err, "gone back from step 1 to step 0")
}

func TestAMemberMayFallBehindOnlyVisiblyAndForAReason(t *testing.T) {
	judge := func(calm bool, atInstant ...string) error {
		w := worldWith(nil, &table{name: "a", history: historyOf("a1", "a2")}, &table{name: "b", history: historyOf("b1", "b2")})
		w.source = &source{kind: postgres15}
		if calm {
			w.calmSince = time.Now().Add(-time.Minute)
		}
		torn := readingOf("a2", "b1")
		torn.atInstant = atInstant
		w.judgeGroup(torn, 0, true)
		return context.Cause(w.ctx)
	}
	assert.NoError(t, judge(false, "a"))
	assert.Error(t, judge(false, "a", "b"))
	assert.Error(t, judge(true, "a"))
}

func TestAKeptRowMustStayOrBeSetAside(t *testing.T) {
	w := worldWith(nil, &table{name: "a", terms: terms{"cursorColumn": "rev"}})
	w.judgeKept(readingOf("a1 b1", ""))
	moved := readingOf("a1", "")
	moved.aside = map[string]map[string]bool{"a": rowsOf("b1").tags}
	w.judgeKept(moved)
	require.NoError(t, context.Cause(w.ctx))
	w.judgeKept(readingOf("a1", ""))
	assert.ErrorContains(t, context.Cause(w.ctx), "'tag-b'")
}
