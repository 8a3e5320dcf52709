package replica

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// addedColumn is one that a table has beside those of its Layout: a user's own, or one for a decimal's digits.
type addedColumn struct{ name, declaredType string }

func (a addedColumn) definition() string {
	return sqlite.Quote(a.name) + " " + sqlite.Quote(a.declaredType)
}

func (c *Contents) addedColumns(conn *sqlite.Conn, table string) (added []addedColumn, err error) {
	names := c.Layout.names()
	err = conn.Query("SELECT name, type FROM pragma_table_info(?)", row.Of(table), func(r row.Row) error {
		if column := r.Values(); !slices.Contains(names, column[0].String()) {
			added = append(added, addedColumn{column[0].String(), column[1].String()})
		}
		return nil
	})
	return added, err
}

// keepAddedColumns gives a rebuilt table the columns that were added to the live one, since readers' queries name them, and
// the values that a user has put there exist nowhere else. A column of the source's takes its name over.
func (c commit) keepAddedColumns(x *transfer) error {
	t := c.table
	built := t.Building
	for _, was := range t.Live.Except.Long {
		now := built.Layout.column(x.destination(was))
		if !now.Form.Rounds() || built.hasExact(now.Name) || built.Layout.HasColumns([]string{exactName(now.Name)}) {
			continue
		}
		if err := built.addExact(c.conn, t.buildName(), now.Name); err != nil {
			return err
		}
	}
	added, err := t.Live.addedColumns(c.conn, t.Name())
	if err != nil {
		return err
	}
	for _, column := range added {
		isExact := slices.Contains(t.Live.exactNames(), column.name) || slices.Contains(built.exactNames(), column.name)
		if isExact || built.Layout.HasColumns([]string{column.name}) {
			continue
		}
		if err := c.keepUsersColumn(x, column); err != nil {
			return err
		}
	}
	return nil
}

func (c commit) keepUsersColumn(x *transfer, column addedColumn) error {
	if err := c.conn.Exec("ALTER TABLE " + x.toSQL() + " ADD COLUMN " + column.definition()); err != nil {
		return err
	}
	live := sqlite.Quote(c.table.Name())
	name := sqlite.Quote(column.name)
	if sameKey := x.sameKey(); sameKey != "" {
		return c.conn.Exec(fmt.Sprintf("UPDATE %s AS now SET %s = t.%[2]s FROM %s t JOIN %s was ON was._tideline_id = t.%s WHERE t.%[2]s NOT NULL AND %[6]s",
			x.toSQL(), name, live, x.fromSQL, c.table.Live.Layout.rowid(), sameKey))
	}
	filled, err := c.conn.Int(fmt.Sprintf("SELECT EXISTS (SELECT 1 FROM %s t WHERE t.%s NOT NULL)", live, name))
	if filled == 1 {
		return source.Lasting("move its values to a table of your own, and drop it",
			"the table must be rebuilt, and has no key by which your column %q could keep its values", column.name)
	}
	return err
}
