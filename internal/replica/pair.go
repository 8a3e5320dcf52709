package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// The SQL here compares an old row, was, with a new row, now.

// sameKey pairs an old row with the new one that stands for it. It is empty if nothing can.
//
// Both keys must agree, as far as the old row has values for them. That is enough only if it has all those values, and the old
// key lives on. Otherwise the new row may be another, and stands for the old one only if it has all its values.
func (x *transfer) sameKey() string {
	var oldKey, newKey []string
	for _, was := range x.from.Layout.Key {
		if now := x.destination(was); now != "" {
			// The first comparison can use the new table's index.
			oldKey = append(oldKey, fmt.Sprintf("now.%[1]s = was.%[2]s COLLATE %[3]s AND now.%[1]s = was.%[2]s COLLATE %[4]s",
				sqlite.Quote(now), sqlite.Quote(was), x.to.keyCollation(now), x.from.keyCollation(was)))
		}
	}
	for _, now := range x.to.Layout.Key {
		newKey = append(newKey, "now."+sqlite.Quote(now)+" = "+x.value(now)+" COLLATE "+x.to.keyCollation(now))
	}
	oldKeyGone := len(oldKey) == 0 || len(oldKey) < len(x.from.Layout.Key)
	switch {
	case oldKeyGone && len(newKey) == 0:
		return ""
	case oldKeyGone:
		return allOf(newKey) + " AND " + x.hasAllValues()
	case x.keyMayBeRenumbered():
		return fmt.Sprintf("%s AND (%s) IS NOT 0 AND %s", allOf(oldKey), allOf(newKey), x.hasAllValues())
	default:
		return fmt.Sprintf("%s AND coalesce(%s, %s)", allOf(oldKey), allOf(newKey), x.hasAllValues())
	}
}

func allOf(conditions []string) string {
	if len(conditions) == 0 {
		return "1"
	}
	return strings.Join(conditions, " AND ")
}

// keyMayBeRenumbered reports a column of the old key that was dropped for another, or that has gone to one with neither its ID
// nor its name.
func (x *transfer) keyMayBeRenumbered() bool {
	return slices.ContainsFunc(x.from.Layout.Key, func(name string) bool {
		was := x.from.Layout.column(name)
		now := x.to.Layout.column(x.destination(name))
		same := was.ID != "" && was.ID == now.ID || sqlite.Fold(was.Name) == sqlite.Fold(now.Name)
		return !same || slices.Contains(x.dropped, was.ID)
	})
}

// comparedColumns bounds the depth of an expression.
const comparedColumns = 50

// renumbered selects the old rows that may live on under another key, and so must not pass for kept ones. It needs run's tables.
func (x *transfer) renumbered() string {
	var same []string
	for _, column := range x.matched() {
		if !slices.Contains(x.to.Layout.Key, column.Name) && len(same) < comparedColumns {
			same = append(same, "now."+sqlite.Quote(column.Name)+" IS "+x.value(column.Name))
		}
	}
	if len(same) == 0 || !x.keyMayBeRenumbered() {
		return ""
	}
	return fmt.Sprintf("SELECT was._tideline_id FROM %s was JOIN %s now ON %s WHERE now.%s NOT IN (SELECT new FROM _tideline_pairs)",
		x.fromSQL, x.toSQL(), allOf(same), x.to.Layout.rowid())
}

// sameRow is the condition for run where a key means the same row on both sides.
func (x *transfer) sameRow() string {
	if sameKey := x.sameKey(); sameKey != "" {
		return sameKey
	}
	return "0"
}

// identicalRow is the condition for run where only a copy of all values can stand for an old row.
func (x *transfer) identicalRow() string {
	return x.sameRow() + " AND " + x.sameValues() + " AND NOT " + x.losesValues()
}

// sameValues holds if the rows agree in every matched column.
func (x *transfer) sameValues() string {
	return x.agree(func(old, _ string) string { return old })
}

// hasAllValues is sameValues, but lets the new row have a value where the old one has none.
func (x *transfer) hasAllValues() string {
	return x.agree(func(old, now string) string { return "coalesce(" + old + ", " + now + ")" })
}

func (x *transfer) agree(expected func(old, now string) string) string {
	was := []string{"1"}
	now := []string{"1"}
	for _, column := range x.matched() {
		value := x.to.value("now", column)
		was = append(was, expected(x.value(column.Name), value))
		now = append(now, value)
	}
	return "(" + list("%s COLLATE BINARY", now) + ") IS (" + list("%s", was) + ")"
}
