package status

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
)

func changeOf(table string, keyBytes int) replica.Change {
	return replica.Change{Table: table, Upserted: 1, Keys: &replica.Keys{Width: 1, Upserted: make(row.Row, keyBytes)}}
}

func TestNothingIsKeptUntilSomeoneAsks(t *testing.T) {
	j := NewJournal()
	j.Append([]replica.Change{changeOf("a", 1)})
	require.Empty(t, j.entries)
	j.Keep(Selection{})
	require.False(t, j.WantsKeys("a"))
	j.Keep(Selection{"a": true})
	require.True(t, j.WantsKeys("a"))
	require.False(t, j.WantsKeys("b"))
	j.Keep(nil)
	j.Keep(Selection{"a": true})
	require.True(t, j.WantsKeys("b"))
}

func TestAPositionFromElsewhereIsAGap(t *testing.T) {
	j := NewJournal()
	start := j.Keep(nil)
	for _, position := range []Position{"", Lost, "-", "0", start + "7", start + "x", NewJournal().Keep(nil)} {
		_, next, whole := j.After(position, nil)
		require.False(t, whole, position)
		require.Equal(t, start, next)
	}
}

func TestARebuildTakesItsTablesKeysOutOfAReplay(t *testing.T) {
	j := NewJournal()
	start := j.Keep(nil)
	j.Append([]replica.Change{changeOf("a", 9), changeOf("b", 9)})
	j.Append([]replica.Change{{Table: "a", Rebuilt: true}})
	events, _, _ := j.After(start, nil)
	require.Nil(t, events[0].Keys)
	require.NotNil(t, events[1].Keys)
}

func TestAReplayIsWholeOrAGap(t *testing.T) {
	tables := rapid.SliceOfNDistinct(rapid.SampledFrom([]string{"a", "b", "c"}), 1, 3, rapid.ID)
	large := changeOf("", maxBytes/5)
	rapid.Check(t, func(t *rapid.T) {
		j := NewJournal()
		position := j.Keep(nil)
		selected := Selection{}
		for _, table := range tables.Draw(t, "selected") {
			selected[table] = true
		}
		var owed []string
		var commits int64
		t.Repeat(map[string]func(*rapid.T){
			"commit": func(t *rapid.T) {
				commits++
				var changes []replica.Change
				var mine []string
				for _, table := range tables.Draw(t, "tables") {
					changes = append(changes, replica.Change{Table: table, Upserted: commits, Keys: large.Keys})
					if selected[table] {
						mine = append(mine, table)
					}
				}
				for i, table := range mine {
					owed = append(owed, fmt.Sprint(table, commits, i < len(mine)-1))
				}
				j.Append(changes)
				require.LessOrEqual(t, j.bytes, maxBytes)
			},
			"read": func(t *rapid.T) {
				events, next, whole := j.After(position, selected)
				if !whole {
					require.NotEmpty(t, owed, "a gap with nothing missed")
					position = next
					owed = nil
				}
				require.Len(t, events, len(owed))
				// A subscriber may leave after any event.
				for _, e := range events[:rapid.IntRange(0, len(events)).Draw(t, "taken")] {
					require.Equal(t, owed[0], fmt.Sprint(e.Table, e.Upserted, e.More))
					position = e.Position
					owed = owed[1:]
				}
			},
		})
	})
}
