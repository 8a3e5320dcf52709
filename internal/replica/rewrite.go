package replica

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// rewrite copies a table into its present declaration, and gives each row, t, the rowid that the SQL says.
// The columns that were added to it stay.
func (c *Contents) rewrite(conn *sqlite.Conn, table, rowid string) error {
	return c.rewriteWith(conn, table, rowid, nil, nil)
}

// rewriteWith sets some fields by SQL. A field whose SQL is empty loses its values, and goes unless the layout has it.
func (c *Contents) rewriteWith(conn *sqlite.Conn, table, rowid string, fields, values []string) error {
	const next = "_tideline_next"
	if err := c.copyTable(conn, table, next, rowid, fields, values); err != nil {
		return err
	}
	c.Declared = c.definitionHash()
	c.Statistics = statistics{}
	c.effect.redeclared = true
	return replaceTable(conn, table, next, "1")
}

// copyTable makes the copy for rewriteWith, under a free name.
func (c *Contents) copyTable(conn *sqlite.Conn, table, name, rowid string, fields, values []string) error {
	var into, from, further, generated []string
	copies := func(column string) bool {
		field := sqlite.Quote(column)
		value := "t." + field
		if at := slices.Index(fields, field); at >= 0 {
			value = values[at]
		}
		if value != "" {
			into = append(into, field)
			from = append(from, value)
		}
		return value != ""
	}
	for _, column := range c.Layout.Columns {
		copies(column.Name)
	}
	added, err := c.addedColumns(conn, table)
	if err != nil {
		return err
	}
	for _, column := range added {
		if column.generated {
			generated = append(generated, column.addTo(name))
		} else if copies(column.name) {
			further = append(further, column.definition)
		}
	}
	if !c.keyIsRowID() {
		into = append(into, c.Layout.rowid())
		from = append(from, rowid)
	}
	if err := conn.Exec("CREATE TABLE " + sqlite.Quote(name) + " (" + c.definition(further...) + ")"); err != nil {
		return err
	}
	if err := execWhereFitting(conn, generated); err != nil {
		return err
	}
	return conn.Exec(fmt.Sprintf("INSERT INTO %s (%s) SELECT %s FROM %s t", sqlite.Quote(name), list("%s", into), list("%s", from), sqlite.Quote(table)))
}

// replaceTable drops a table and gives another its name. The indexes and triggers that meet the condition are made
// again where they still fit.
func replaceTable(conn *sqlite.Conn, table, replacement, condition string) error {
	additions, err := conn.Strings(`SELECT sql FROM sqlite_schema WHERE tbl_name = ? COLLATE NOCASE
		AND type IN ('index', 'trigger') AND sql NOT NULL AND `+condition, table)
	if err != nil {
		return err
	}
	name := sqlite.Quote(table)
	if err := conn.ExecAll("DROP TABLE IF EXISTS "+name, "ALTER TABLE "+replacement+" RENAME TO "+name); err != nil {
		return err
	}
	return execWhereFitting(conn, additions)
}

// execWhereFitting runs statements about a user's own objects, and passes over those that name what is gone.
func execWhereFitting(conn *sqlite.Conn, statements []string) error {
	for _, sql := range statements {
		if err := conn.Exec(sql); err != nil && !errors.Is(err, sqlite.ErrSQL) {
			return err
		}
	}
	return nil
}

// keepRowIDs gives each built row the rowid that it has in the live table, which a user's own tables may refer to.
// New rows are numbered above all old ones. In a table with no key the rowid stands for the row, and so cannot be chosen.
func (c commit) keepRowIDs(x *transfer) error {
	built := c.table.Building
	keyless := len(x.from.Layout.Key) == 0 || len(built.Layout.Key) == 0
	if keyless || x.sameKey() == "" || built.keyIsRowID() {
		return nil
	}
	highest, err := c.conn.Int("SELECT max(_tideline_id) FROM " + x.fromSQL)
	if err != nil || highest > 1<<62 {
		return err
	}
	rowid := built.Layout.rowid()
	err = c.conn.ExecAll("CREATE TEMP TABLE _tideline_rowids (built INTEGER PRIMARY KEY, live INTEGER UNIQUE)",
		fmt.Sprintf("INSERT OR IGNORE INTO _tideline_rowids SELECT now.%s, was._tideline_id FROM %s was JOIN %s now ON %s", rowid, x.fromSQL, x.toSQL(), x.sameKey()))
	if err != nil {
		return err
	}
	wanted := fmt.Sprintf("coalesce((SELECT live FROM _tideline_rowids WHERE built = t.%s), t.%[1]s + %d)", rowid, highest)
	moved, err := c.conn.Int(fmt.Sprintf(`SELECT EXISTS (SELECT 1 FROM %s t WHERE t.%s <= %d AND t.%[2]s <> %[4]s)
		OR EXISTS (SELECT 1 FROM _tideline_rowids WHERE built <> live)`, x.toSQL(), rowid, highest, wanted))
	if err == nil && moved == 1 {
		err = built.rewrite(c.conn, c.table.buildName(), wanted)
	}
	return errors.Join(err, c.conn.Exec("DROP TABLE _tideline_rowids"))
}
