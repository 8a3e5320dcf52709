package replica

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// transfer moves kept rows into a table of another shape: from the live table into a rebuilt one, or from where they
// were set aside back into the live one.
//
// It lists the old rows that the new table lacks in the temporary table _tideline_moving, and places those that fit.
type transfer struct {
	conn *sqlite.Conn
	from Contents
	to   *Contents
	// fromSQL gives the old rows, with their rowid as _tideline_id. toName names the new table.
	fromSQL, toName string
	// sources holds, for each new column, the old ones that its value comes from. The first that is not NULL counts.
	sources map[string][]string
	// dropped holds the IDs of columns that the source has dropped.
	dropped []string
}

func (x *transfer) toSQL() string { return sqlite.Quote(x.toName) }

// readFrom sets fromSQL to the rows of a table, which stored describes. Each value takes the form of the new column with its
// column's ID or name. money is that of Shape.
func (x *transfer) readFrom(table string, stored Contents, money map[string]source.Format) {
	x.from.Layout.Columns = slices.Clone(x.from.Layout.Columns)
	values := make([]string, len(x.from.Layout.Columns))
	for i, was := range x.from.Layout.Columns {
		value := stored.value("t", was)
		now := x.namesake(was)
		if format, isMoney := money[now.Name]; now.Name != "" && (now.Form != was.Form || isMoney) {
			value = x.conn.Map(func(r row.Row, v row.Value) row.Row {
				if isMoney {
					v = format.PlainMoney(v)
				}
				return now.Form.Append(r, was.Form.Plain(v))
			})(value)
			x.from.Layout.Columns[i].Form = now.Form
		}
		values[i] = value + " AS " + sqlite.Quote(was.Name)
	}
	x.fromSQL = fmt.Sprintf("(SELECT t.%s AS _tideline_id, %s FROM %s t)", stored.Layout.rowid(), strings.Join(values, ", "), sqlite.Quote(table))
}

// namesake returns the new column with an old one's ID, or else its name, or else the zero value.
func (x *transfer) namesake(was Column) Column {
	for _, same := range []func(was, now Column) bool{x.sameID, sameName} {
		if i := slices.IndexFunc(x.to.Layout.Columns, func(now Column) bool { return same(was, now) }); i >= 0 {
			return x.to.Layout.Columns[i]
		}
	}
	return Column{}
}

// run lists the old rows for which no new row meets the condition, and calls do. A new row stands for one old row at most:
// one with the same values if there is any, and of equals the latest.
func (x *transfer) run(present string, do func() error) error {
	err := x.conn.ExecAll(
		"CREATE TEMP TABLE _tideline_pairs (new INTEGER PRIMARY KEY, old INTEGER, same INTEGER)",
		fmt.Sprintf(`INSERT INTO _tideline_pairs SELECT now.%s, was._tideline_id, %s FROM %s was JOIN %s now WHERE %s
			ON CONFLICT DO UPDATE SET (old, same) = (excluded.old, excluded.same) WHERE (excluded.same, excluded.old) > (same, old)`,
			x.to.Layout.rowid(), x.sameValues(), x.fromSQL, x.toSQL(), present),
		"CREATE TEMP TABLE _tideline_moving (id INTEGER PRIMARY KEY, placed INTEGER)",
		fmt.Sprintf("INSERT INTO _tideline_moving SELECT _tideline_id, 0 FROM %s WHERE _tideline_id NOT IN (SELECT old FROM _tideline_pairs)", x.fromSQL))
	if err != nil {
		return err
	}
	if err := do(); err != nil {
		return err
	}
	return x.conn.ExecAll("DROP TABLE _tideline_moving", "DROP TABLE _tideline_pairs")
}

// losesValues is SQL that holds for an old row with a value that has nowhere to go.
func (x *transfer) losesValues() string {
	was := []string{"1"}
	nulls := []string{"1"}
	for _, column := range x.unmatched() {
		was = append(was, "was."+sqlite.Quote(column.Name))
		nulls = append(nulls, "NULL")
	}
	return "((" + list("%s", was) + ") IS NOT (" + list("%s", nulls) + "))"
}

// leftOver is SQL for the listed rows that the new table still does not hold whole. It ends in a WHERE clause.
func (x *transfer) leftOver() string {
	return fmt.Sprintf("FROM _tideline_moving m JOIN %s was ON was._tideline_id = m.id WHERE NOT m.placed OR %s", x.fromSQL, x.losesValues())
}

// place inserts each listed row that has a key, where that key is free. It returns how many went in.
// except is SQL that selects the IDs of rows to leave, or is empty.
func (x *transfer) place(except string) (placed int64, err error) {
	layout := x.to.Layout
	if len(layout.Key) == 0 {
		return 0, nil
	}
	var values []string
	for _, column := range layout.Columns {
		values = append(values, x.value(column.Name))
	}
	if err := x.admit(values); err != nil {
		return 0, err
	}
	insert, err := x.conn.Prepare(fmt.Sprintf("INSERT INTO %s (%s) SELECT %s FROM %s was WHERE _tideline_id = ? AND %s ON CONFLICT (%s) DO NOTHING",
		x.toSQL(), list("%s", x.to.storedFields()), list("%s", x.to.split(x.conn, values)), x.fromSQL, x.hasKey(), x.to.keyTerms()))
	if err != nil {
		return 0, err
	}
	defer insert.Close()
	mark, err := x.conn.Prepare("UPDATE _tideline_moving SET placed = 1 WHERE id = ?")
	if err != nil {
		return 0, err
	}
	defer mark.Close()
	err = x.conn.Query("SELECT id FROM _tideline_moving WHERE NOT placed AND id NOT IN ("+except+")", nil, func(id row.Row) error {
		err := insert.Run(id, nil)
		// A key that became the rowid takes integers only.
		if errors.Is(err, sqlite.ErrMismatch) {
			return nil
		}
		if err != nil || x.conn.Changes() == 0 {
			return err
		}
		placed++
		return mark.Run(id, nil)
	})
	return placed, err
}

// admit makes the new table fit for the listed rows, whose values the SQL gives.
func (x *transfer) admit(values []string) error {
	fit := x.to.fitting()
	err := x.conn.Query(fmt.Sprintf("SELECT %s FROM _tideline_moving m JOIN %s was ON was._tideline_id = m.id WHERE %s",
		list("%s", values), x.fromSQL, x.hasKey()), nil, func(r row.Row) error {
		fit.check(r)
		return nil
	})
	if err != nil {
		return err
	}
	return fit.apply(x.conn, x.toName)
}

func (x *transfer) hasKey() string {
	var conditions []string
	for _, name := range x.to.Layout.Key {
		conditions = append(conditions, x.value(name)+" NOT NULL")
	}
	return strings.Join(conditions, " AND ")
}
