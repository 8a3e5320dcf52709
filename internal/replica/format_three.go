package replica

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Format 2 stored every value in the Plain form, and made a first copy under the table's own name.
//
// The migration knows a column only by the name of its type. Where that hides the form, as a domain or a unique index
// does, the next pass finds a layout that differs, and rebuilds the table. No form loses anything, so that is safe.
// The bounds of ranges and the values in checkpoints stay as they are: they only go back to the source, which takes
// either form.

// The names that PostgreSQL and MySQL have for their types. The SQLite family gives none of them these affinities.
var (
	timeType   = regexp.MustCompile(`^(timestamp|datetime|time)(\(\d\))?( with(out)? time zone)?(\[\])?( /\*.*\*/)?$`)
	paddedType = regexp.MustCompile(`^character\(\d+\)$`)
	wholeType  = regexp.MustCompile(`^(numeric|decimal)\(\d+,(0|-\d+)\)`)
)

func toFormatThree(conn *sqlite.Conn, t *Table) error {
	settings, err := readSettings(conn)
	if err != nil {
		return err
	}
	u := upgrade{conn: conn, table: t, decimals: cmp.Or(t.Definition.Decimals, settings.Decimals)}
	if t.Definition.Followed() && t.Target() != nil {
		t.CursorColumns = []string{u.cursor(t.Target().Layout)}
	}
	if err := u.hideFirstCopy(); err != nil {
		return err
	}
	for i := range t.Aside {
		if err := u.convertAside(&t.Aside[i]); err != nil {
			return err
		}
	}
	if err := u.convertTable(t.Live, t.Name()); err != nil {
		return err
	}
	if err := u.convertTable(t.Building, t.buildName()); err != nil || t.Target() == nil {
		return err
	}
	if t.Cursor != nil {
		form := t.Target().Layout.column(u.cursor(t.Target().Layout)).Form
		t.Cursor = new(form.Append(nil, row.Value{Class: row.Text, Bytes: []byte(*t.Cursor)}).String())
	}
	return u.convertPending(t.Target().Layout)
}

// upgrade is one table on its way to format 3.
type upgrade struct {
	conn     *sqlite.Conn
	table    *Table
	decimals string
}

func (u upgrade) hideFirstCopy() error {
	t := u.table
	if t.Live == nil || t.Copied() || t.Building != nil {
		return nil
	}
	t.Building = t.Live
	t.Live = nil
	if found, err := exists(u.conn, t.Name()); !found {
		return err
	}
	return u.conn.Exec("ALTER TABLE " + sqlite.Quote(t.Name()) + " RENAME TO " + t.buildName())
}

// cursor returns the layout's spelling of the cursor column.
func (u upgrade) cursor(layout Layout) string {
	at, err := source.PickName("column", u.table.Definition.CursorColumn, layout.names())
	if err != nil {
		return ""
	}
	return layout.Columns[at].Name
}

// formOf gives the form that a column of format 2 has in format 3.
func (u upgrade) formOf(layout Layout, column Column) source.Form {
	refers := func(key ForeignKey) bool { return slices.Contains(key.Columns, column.Name) }
	switch {
	case column.Affinity == "TEXT" && timeType.MatchString(column.Type):
		return source.Microseconds
	case column.ID != "" && paddedType.MatchString(column.Type):
		return source.PaddedText
	case column.Narrow != "NUMERIC", u.decimals == config.ExactDecimals, column.Name == u.cursor(layout),
		slices.Contains(layout.Key, column.Name), slices.ContainsFunc(layout.ForeignKeys, refers):
		return source.Plain
	case wholeType.MatchString(column.Type):
		return source.RoundedForm(source.WholeNumbers, column.Name)
	default:
		return source.RoundedForm(source.Fractions, column.Name)
	}
}

func (c *Column) setForm(form source.Form) {
	c.Form = form
	if !form.Rounds() {
		return
	}
	c.Affinity = form.Affinity()
	if c.Preferred == c.Narrow {
		c.Preferred = ""
	}
	c.Narrow = ""
}

func (u upgrade) convertAside(aside *Aside) error {
	for i, column := range aside.Layout.Columns {
		form := u.formOf(aside.Layout, column)
		if form == source.Plain {
			continue
		}
		aside.Layout.Columns[i].setForm(form)
		name := sqlite.Quote(column.Name)
		if err := u.conn.Exec(fmt.Sprintf("UPDATE %s SET %s = %s", aside.Name, name, u.conn.Map(form.Append)(name))); err != nil {
			return err
		}
	}
	return nil
}

// convertTable takes nil. It leaves a table that someone has dropped or altered to the rebuild that follows from that.
func (u upgrade) convertTable(c *Contents, table string) error {
	if c == nil || selectNothing(u.conn, c, table) != nil {
		return nil //nolint:nilerr // As above.
	}
	values := c.values()
	changes := false
	for i, column := range c.Layout.Columns {
		form := u.formOf(c.Layout, column)
		if form == source.Plain {
			continue
		}
		converted := u.conn.Map(form.Append)(values[i])
		condition := converted + " IS NOT " + values[i]
		if form.Rounds() {
			condition = u.conn.Map(appendDigits)(converted) + " NOT NULL"
		}
		some, err := u.conn.Int(fmt.Sprintf("SELECT EXISTS (SELECT 1 FROM %s t WHERE %s)", sqlite.Quote(table), condition))
		if err == nil && some == 1 && form.Rounds() {
			err = c.addExact(u.conn, table, column.Name)
		}
		if source.IsPermanent(err) {
			// The column stays exact, and the next pass reports that the name is taken.
			continue
		}
		if err != nil {
			return err
		}
		// Format 2 kept no digits under decimals: real, so the source must send them.
		u.table.Repair = u.table.Repair || form.Rounds() && u.decimals == config.RealDecimals
		c.Layout.Columns[i].setForm(form)
		c.Except.Wide = slices.DeleteFunc(c.Except.Wide, func(name string) bool { return form.Rounds() && name == column.Name })
		values[i] = converted
		changes = changes || some == 1
	}
	if !changes && c.definitionHash() == c.Declared {
		return nil
	}
	c.Checked = c.idealHash()
	if err := c.rewriteWith(u.conn, table, "t."+c.Layout.rowid(), c.storedFields(), c.split(u.conn, values)); err != nil {
		return err
	}
	// A full-text index that no longer fits was broken before, and must not keep the file from opening.
	if err := rebuildFullText(u.conn, table); !source.IsPermanent(err) {
		return err
	}
	return nil
}

// convertPending converts the keys and rows that later commits hold against the table, or write to it.
func (u upgrade) convertPending(layout Layout) error {
	forms := make([]source.Form, len(layout.fields()))
	for i, column := range layout.Columns {
		forms[i] = column.Form
	}
	var keyForms []source.Form
	for _, position := range layout.keyPositions() {
		keyForms = append(keyForms, forms[position])
	}
	keys := u.conn.Map(eachInForm(keyForms))
	statements := []string{fmt.Sprintf("UPDATE _tideline_deferred SET vanished = %s, rows = iif(kind IN (%d, %d), %s, %s)",
		keys("vanished"), DepartedKeys, DoubtfulKeys, keys("rows"), u.conn.Map(eachInForm(forms))("rows"))}
	if slices.ContainsFunc(keyForms, func(form source.Form) bool { return form != source.Plain }) {
		statements = append(statements, "UPDATE _tideline_ranges SET keys = "+keys("keys"), "UPDATE _tideline_touched SET key = "+keys("key"))
	}
	for _, statement := range statements {
		if err := u.conn.Exec(statement+" WHERE table_id = ?", u.table.ID); err != nil {
			return err
		}
	}
	return nil
}

// eachInForm maps a blob of rows whose values have the given forms.
func eachInForm(forms []source.Form) sqlite.Mapping {
	return func(r row.Row, blob row.Value) row.Row {
		var converted row.Row
		for i, v := range row.Row(blob.Bytes).Values() {
			converted = forms[i%len(forms)].Append(converted, v)
		}
		return r.AppendBlob(converted)
	}
}

// acceptExclusions puts those that the file was written under on record as validated. Format 2 only warned of one that matched
// nothing, and it must not stop a replica now.
func acceptExclusions(conn *sqlite.Conn) error {
	settings, err := readSettings(conn)
	if err != nil {
		return err
	}
	tables, err := readTables(conn)
	rules := slices.Clone(config.Empty().WithRecord(settings).ColumnRules())
	for _, t := range tables {
		rules = append(rules, t.Definition.ColumnRules()...)
	}
	rules = slices.DeleteFunc(rules, func(rule config.ColumnRule) bool { return rule.Mask != "" })
	if err != nil || len(rules) == 0 {
		return err
	}
	validated := readValidated(conn)
	for _, rule := range rules {
		validated = append(validated, rule.Name())
	}
	return saveValidated(conn, validated)
}
