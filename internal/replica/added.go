package replica

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// addedColumn is one that a table has beside those of its Layout: a user's own, or one for a decimal's digits.
type addedColumn struct {
	// definition is the column's text in CREATE TABLE. initial is SQL for its default.
	name, definition, initial string
	generated                 bool
}

func (a addedColumn) addTo(table string) string {
	return "ALTER TABLE " + sqlite.Quote(table) + " ADD COLUMN " + a.definition
}

// asideName is the column's among rows that are set aside, where no column of the source can have it.
func (a addedColumn) asideName() string { return "_tideline_own_" + a.name }

func (c *Contents) addedColumns(conn *sqlite.Conn, table string) (added []addedColumn, err error) {
	names := c.Layout.names()
	var positions []int64
	err = conn.Query("SELECT cid, name, coalesce(dflt_value, 'NULL'), hidden FROM pragma_table_xinfo(?)", row.Of(table), func(r row.Row) error {
		if v := r.Values(); !slices.Contains(names, v[1].String()) {
			positions = append(positions, v[0].Int)
			added = append(added, addedColumn{name: v[1].String(), initial: v[2].String(), generated: v[3].Int != 0})
		}
		return nil
	})
	if err != nil || len(added) == 0 {
		return nil, err
	}
	created, err := conn.Strings("SELECT sql FROM sqlite_schema WHERE type = 'table' AND name = ? COLLATE NOCASE", table)
	if len(created) == 0 {
		return nil, err
	}
	definitions := sqlite.Definitions(created[0])
	for i, position := range positions {
		added[i].definition = definitions[position]
	}
	return added, err
}

// usersColumns lists those that a user has added to the live table.
func (t *Table) usersColumns(conn *sqlite.Conn) ([]addedColumn, error) {
	added, err := t.Live.addedColumns(conn, t.Name())
	return slices.DeleteFunc(added, func(column addedColumn) bool { return slices.Contains(t.Live.exactNames(), column.name) }), err
}

// keepAddedColumns gives a rebuilt table the columns that were added to the live one, since readers' queries name them, and
// the values that a user has put there exist nowhere else.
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
	columns, err := t.usersColumns(c.conn)
	for _, column := range columns {
		if err := c.keepUsersColumn(x, column); err != nil {
			return err
		}
	}
	return err
}

func (c commit) keepUsersColumn(x *transfer, column addedColumn) error {
	if column.generated {
		return execWhereFitting(c.conn, []string{column.addTo(x.toName)})
	}
	taken := slices.ContainsFunc(slices.Concat(x.to.Layout.names(), x.to.exactNames()), func(name string) bool {
		return sqlite.Fold(name) == sqlite.Fold(column.name)
	})
	if taken {
		return c.refuseIfFilled(column, "rename your column, or drop it", "the source now needs the name of your column %q, which has values")
	}
	if err := c.conn.Exec(column.addTo(x.toName)); err != nil {
		return err
	}
	if x.sameKey() == "" {
		return c.refuseIfFilled(column, "move its values to a table of your own, and drop it",
			"the table must be rebuilt, and has no key by which your column %q could keep its values")
	}
	return c.conn.Exec(fmt.Sprintf("UPDATE %s AS now SET %s = t.%[2]s FROM %s t JOIN %s was ON was._tideline_id = t.%s WHERE %s AND %s",
		x.toSQL(), sqlite.Quote(column.name), sqlite.Quote(c.table.Name()), x.fromSQL, c.table.Live.Layout.rowid(), column.filled(), x.sameKey()))
}

// filled is SQL that holds for a row, t, in which the column has a value other than its default.
func (a addedColumn) filled() string {
	return fmt.Sprintf("t.%s IS NOT (%s) COLLATE BINARY", sqlite.Quote(a.name), a.initial)
}

// refuseIfFilled takes a message with a verb for the column's name.
func (c commit) refuseIfFilled(column addedColumn, remedy, message string) error {
	filled, err := c.conn.Int(fmt.Sprintf("SELECT EXISTS (SELECT 1 FROM %s t WHERE %s)", sqlite.Quote(c.table.Name()), column.filled()))
	if filled == 1 {
		return source.Permanent(remedy, message, column.name)
	}
	return err
}

// insertAside begins a statement that sets live rows aside, with the values of a user's own columns.
// values is SQL for those of the aside's layout, and rowid for the row's in the live table.
func (c commit) insertAside(aside *Aside, values []string, rowid string) (string, error) {
	columns, err := c.table.usersColumns(c.conn)
	if err != nil {
		return "", err
	}
	fields := quoteAll(aside.Layout.names())
	for _, column := range slices.DeleteFunc(columns, func(column addedColumn) bool { return column.generated }) {
		field := sqlite.Quote(column.asideName())
		// Rows that were set aside earlier may have brought the column.
		if err := execWhereFitting(c.conn, []string{"ALTER TABLE " + aside.Name + " ADD COLUMN " + field}); err != nil {
			return "", err
		}
		fields = append(fields, field)
		values = append(values, fmt.Sprintf("(SELECT own.%s FROM %s own WHERE own.%s = %s)",
			sqlite.Quote(column.name), sqlite.Quote(c.table.Name()), c.table.Live.Layout.rowid(), rowid))
	}
	return fmt.Sprintf("INSERT INTO %s (%s) SELECT %s", aside.Name, list("%s", fields), list("%s", values)), nil
}

// restoreUsersValues fills a user's own columns in the rows that a transfer has put back.
func restoreUsersValues(x *transfer, t *Table, aside *Aside) error {
	columns, err := t.usersColumns(x.conn)
	if err != nil || x.sameKey() == "" {
		return err
	}
	held, err := x.conn.Strings("SELECT name FROM pragma_table_info(?)", aside.Name)
	for _, column := range columns {
		if column.generated || !slices.Contains(held, column.asideName()) {
			continue
		}
		err := x.conn.Exec(fmt.Sprintf(`UPDATE %s AS now SET %s = own.%s FROM _tideline_moving m JOIN %s was ON was._tideline_id = m.id
			JOIN %s own ON own.%s = m.id WHERE m.placed AND own.%[3]s NOT NULL AND %[7]s`,
			x.toSQL(), sqlite.Quote(column.name), sqlite.Quote(column.asideName()), x.fromSQL, aside.Name, aside.Layout.rowid(), x.sameKey()))
		if err != nil {
			return err
		}
	}
	return err
}
