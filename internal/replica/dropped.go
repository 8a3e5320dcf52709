package replica

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A column that is missing at the source takes its values from kept rows only on evidence that it was simply dropped.
// It may also have been renamed or copied to another, be hidden by a grant, or be younger than a backup that was restored.

// plainlyDropped names the old columns for which there is such evidence.
func (c commit) plainlyDropped(x *transfer) (dropped []string, err error) {
	came := len(x.matched()) < len(x.to.Layout.Columns)
	if came || x.from.From.Database != x.to.From.Database {
		return nil, nil
	}
	for _, was := range x.unmatched() {
		plain, err := c.wasPlainlyDropped(x, was)
		if err != nil {
			return nil, err
		}
		if plain {
			dropped = append(dropped, was.Name)
		}
	}
	return dropped, nil
}

func (c commit) wasPlainlyDropped(x *transfer, was Column) (bool, error) {
	if slices.Contains(x.from.Layout.Key, was.Name) {
		return false, nil
	}
	if succeeded, err := x.hasSuccessor(was); succeeded || err != nil {
		return false, err
	}
	switch shape := c.page.Shape; {
	case shape.Listed:
		// The table fails for want of a listed column, so its user has taken this one off the list.
		return true, nil
	case was.ID != "":
		return slices.Contains(shape.Dropped, was.ID), nil
	case shape.Partial:
		return false, nil
	default:
		return c.sourceIsNewerThanValues(x, was.Name)
	}
}

// sourceIsNewerThanValues is the evidence where the catalog has none. A backup from before the column lacks a row that has a
// value there only if that row was written later, and so after every row that the backup has. So the source is no such
// backup if it has an unchanged row that is newer than all kept and set-aside rows with a value. One that is dated
// beyond the table's cursor lies in the future, and shows nothing.
func (c commit) sourceIsNewerThanValues(x *transfer, column string) (bool, error) {
	cursor := c.page.Shape.Cursor
	if c.table.Cursor == nil || !x.from.Layout.HasColumns([]string{cursor}) {
		return false, nil
	}
	holders := []string{fmt.Sprintf("(SELECT * FROM %[1]s WHERE _tideline_id NOT IN (SELECT was._tideline_id FROM %[1]s was JOIN %[2]s now ON %[3]s))",
		x.fromSQL, x.toSQL(), x.sameRow())}
	for _, aside := range c.table.Aside {
		switch {
		case !aside.Layout.HasColumns([]string{column}):
		case !aside.Layout.HasColumns([]string{cursor}):
			return false, nil
		default:
			holders = append(holders, aside.Name)
		}
	}
	newest := fmt.Sprintf("(SELECT max(was.%[1]s) FROM %s was JOIN %s now ON %s AND %s WHERE was.%[1]s <= ?)",
		sqlite.Quote(cursor), x.fromSQL, x.toSQL(), x.sameRow(), x.sameValues())
	for _, rows := range holders {
		newer, err := c.conn.Int(fmt.Sprintf("SELECT EXISTS (SELECT 1 FROM %s t WHERE t.%s NOT NULL AND (t.%s < %s) IS NOT 1)",
			rows, sqlite.Quote(column), sqlite.Quote(cursor), newest), *c.table.Cursor)
		if newer == 1 || err != nil {
			return false, err
		}
	}
	return true, nil
}

// hasSuccessor reports a column that was filled from an old one in most rows, but not in all.
// That is too little to move a value, and enough not to give it up.
func (x *transfer) hasSuccessor(old Column) (bool, error) {
	was := "was." + sqlite.Quote(old.Name)
	rows := fmt.Sprintf("FROM %s was JOIN %s now ON %s WHERE %s NOT NULL", x.fromSQL, x.toSQL(), x.sameRow(), was)
	alike, err := x.newColumnsWhere(rows, func(now string) string { return "avg(" + was + " = " + now + ") > 0.5" })
	for _, now := range alike {
		unfilled, err := x.conn.Int(fmt.Sprintf("SELECT EXISTS (SELECT 1 FROM %s was WHERE %s NOT NULL AND %s IS NULL)", x.fromSQL, was, x.value(now)))
		if err != nil || unfilled == 1 {
			return unfilled == 1, err
		}
	}
	return false, err
}
