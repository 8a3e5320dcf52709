package reader

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// keyedBy is a reader of a table whose key is the named columns, with no source behind it.
func keyedBy(names ...string) *Reader {
	r := &Reader{Dialect: &source.Dialect{Literal: func(_ source.Column, v row.Value) string { return v.String() }}}
	for i, name := range names {
		r.Columns = append(r.Columns, source.Computed(name, source.Integer))
		r.Key = append(r.Key, i)
	}
	return r
}

func TestARangeOfKeysIsOpenBelowAndClosedAbove(t *testing.T) {
	r := keyedBy("id")
	require.Equal(t, "id > 3 AND id <= 6", r.KeyIn(row.Of(3), row.Of(6)))
	require.Equal(t, "id <= 6", r.KeyIn(nil, row.Of(6)))
	require.Equal(t, "id > 3", r.KeyIn(row.Of(3), nil))
	require.Empty(t, r.KeyIn(nil, nil))
}

func TestAKeyOfSeveralColumnsIsComparedInTheFormThatTheIndexServes(t *testing.T) {
	r := keyedBy("a", "b", "c")
	require.Equal(t, "(a < 1 OR a = 1 AND (b < 2 OR b = 2 AND c <= 3))", r.Compare(r.Key, "<=", row.Of(1, 2, 3)))
	require.Equal(t, "a = 1 AND b = 2 AND c = 3", r.Compare(r.Key, "=", row.Of(1, 2, 3)))
	r.Dialect.RowValues = true
	require.Equal(t, "(a, b, c) <= (1, 2, 3)", r.Compare(r.Key, "<=", row.Of(1, 2, 3)))
}

func TestABucketIsFoundByBinarySearch(t *testing.T) {
	r := keyedBy("id")
	require.Equal(t, "7", r.Bucket(nil, []int{7}))
	require.Equal(t,
		"CASE WHEN id <= 20 THEN CASE WHEN id <= 10 THEN 0 ELSE 1 END ELSE CASE WHEN id <= 30 THEN -1 ELSE 3 END END",
		r.Bucket([]row.Row{row.Of(10), row.Of(20), row.Of(30)}, []int{0, 1, -1, 3}))
}

func TestConditionsAreJoinedWithoutGapsOrDepth(t *testing.T) {
	require.Equal(t, "a AND b", source.And("", "a", "", "b"))
	require.Equal(t, "((a OR b) OR (c OR d))", Or("a", "b", "c", "d"))
}
