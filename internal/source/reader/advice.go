package reader

import (
	"fmt"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// blindLookback is how long a position stays unsettled where open transactions cannot be seen.
const blindLookback = 5 * time.Minute

// Guard is how a followed table waits for late commits.
type Guard struct {
	Protection source.Protection
	Lookback   time.Duration
}

// Guard decides from what the source lets this login see.
func (r *Reader) Guard(seen source.Observation) Guard {
	if seen.Protection == source.Lookback || r.Table.Foreign {
		return Guard{source.Lookback, r.Definition.Lookback.Or(blindLookback)}
	}
	return Guard{seen.Protection, r.Definition.Lookback.Or(0)}
}

func (g Guard) String() string {
	switch {
	case g.Protection == source.Lookback:
		return fmt.Sprintf("lookback %v", g.Lookback)
	case g.Lookback > 0:
		return fmt.Sprintf("%s and lookback %v", g.Protection, g.Lookback)
	default:
		return string(g.Protection)
	}
}

// CursorIndexed reports whether an index starts with the cursor column.
func (r *Reader) CursorIndexed() bool {
	return slices.ContainsFunc(r.Table.Indexes, func(i source.Index) bool { return i.Serves(r.Columns[r.Cursor].Name) })
}

// Warnings says what will be slow or will not work as its user may expect, and what to do.
func (r *Reader) Warnings() []string {
	warnings := slices.Concat(r.Table.Warnings, r.suspectWarnings())
	if r.Cursor >= 0 && !r.AlwaysCompares() {
		cursor := r.Columns[r.Cursor]
		if cursor.Erratic != "" {
			warnings = append(warnings, fmt.Sprintf("cursor column %q may not grow with each change (%s), and then rows are missed; "+
				"choose a timestamp or a sequence, or remove cursorColumn to mirror the table", cursor.Name, cursor.Erratic))
		}
		if !r.CursorIndexed() {
			warnings = append(warnings, fmt.Sprintf("cursor column %q has no index, so each poll may scan the table; "+
				"create an index on it at the source", cursor.Name))
		}
	}
	if r.UnfitKey != nil {
		warnings = append(warnings, fmt.Sprintf("the source's key %q is NULL or not unique in some rows, so the table has none; "+
			"set primaryKey to other columns, or resync once the rows are corrected", r.UnfitKey))
	}
	merges := r.merges(r.KeyNames())
	if merges {
		warnings = append(warnings, fmt.Sprintf("the key %q is in a character set that has several codes for one character, "+
			"so passes scan the table to sort and check it; convert it to utf8mb4 at the source if you can", r.KeyNames()))
	}
	if r.HasOtherKey && !r.Unique {
		warnings = append(warnings, fmt.Sprintf("the table keeps the key %q that it was built with, which the source does not enforce; "+
			"set primaryKey to change it", r.KeyNames()))
	}
	if !r.Unique && !r.Indexed && !merges {
		warnings = append(warnings, fmt.Sprintf("the key %q has no unique index, so a pass that finds changes scans the table to check it; "+
			"create one at the source if you can", r.KeyNames()))
	}
	return warnings
}
