package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Intact reports whether the table that pages go to is still there, with all its columns.
func (r *Replica) Intact(ctx context.Context, t Table) (bool, error) {
	err := r.readers.Use(ctx, func(conn *sqlite.Conn) error { return selectNothing(conn, t.Target(), t.targetName()) })
	if errors.Is(err, sqlite.ErrSQL) {
		return false, nil
	}
	return err == nil, r.Explain(err)
}

// selectNothing fails if the table or one of its columns is missing.
func selectNothing(conn *sqlite.Conn, c *Contents, table string) error {
	return conn.Exec(fmt.Sprintf("SELECT %s FROM %s t LIMIT 0", list("t.%s", c.storedFields()), sqlite.Quote(table)))
}

// startBuild creates an empty table under a name of Tideline's own, so that no reader takes a part for the whole.
func (c commit) startBuild() error {
	t := c.table
	if t.Live == nil {
		if err := checkNameFree(c.conn, t.Name()); err != nil {
			return err
		}
	} else if found, err := exists(c.conn, t.Name()); err != nil {
		return err
	} else if !found {
		// Someone has dropped the table that was there.
		t.Live = nil
		t.Ready = false
	}
	abandoned := t.Building
	// A resync stays one when a schema change starts it over.
	contents := &Contents{Layout: c.page.Shape.Layout, Resync: t.Resync || abandoned != nil && abandoned.Resync}
	contents.Declared = contents.definitionHash()
	contents.Checked = contents.Declared
	t.Building = contents
	c.scrubIfNarrowed(abandoned)
	t.Resync = false
	t.Repair = false
	t.PassRows = 0
	t.Holding = false
	if err := forgetRanges(c.conn, t.ID); err != nil {
		return err
	}
	return c.conn.ExecAll("DROP TABLE IF EXISTS "+t.buildName(), "CREATE TABLE "+c.target()+" ("+contents.definition()+")")
}

// scrubIfNarrowed takes rows that are being replaced, or nil. They may have columns or rows that a rule now leaves out.
func (c commit) scrubIfNarrowed(old *Contents) {
	if old == nil {
		return
	}
	shape := c.page.Shape
	fewerRows := shape.Subset != "" && old.Rows > 0 && !old.From.SameRows(shape.From)
	if fewerRows || slices.ContainsFunc(shape.LeftOut, func(name string) bool { return old.Layout.HasColumns([]string{name}) }) {
		c.table.Scrubbing = fileToVacuum
	}
}

// swap gives the built table its name, in place of any live one.
func (c commit) swap() error {
	t := c.table
	takeOver := c.replaceLive
	if t.Live == nil {
		takeOver = c.nameFirstCopy
	}
	if err := takeOver(); err != nil {
		return err
	}
	t.Live = t.Building
	t.Live.Resync = false
	t.Live.effect.replaced = true
	t.Building = nil
	return rebuildFullText(c.conn, t.Name())
}

// A rename has SQLite parse the whole schema, which adds up where thousands of tables are new. Up to fewRows, it is
// cheaper to copy the rows.
const fewRows = 2000

func (c commit) nameFirstCopy() error {
	t := c.table
	if err := checkNameFree(c.conn, t.Name()); err != nil {
		return err
	}
	if t.Building.Rows > fewRows {
		return c.conn.Exec("ALTER TABLE " + t.buildName() + " RENAME TO " + sqlite.Quote(t.Name()))
	}
	if err := t.Building.copyTable(c.conn, t.buildName(), t.Name(), "t."+c.layout().rowid(), nil, nil); err != nil {
		return err
	}
	return c.conn.Exec("DROP TABLE " + t.buildName())
}

func (c commit) replaceLive() error {
	t := c.table
	x, err := c.transferFromLive()
	if err != nil {
		return err
	}
	if x != nil {
		for _, step := range []func(*transfer) error{c.handOver, c.keepRowIDs, c.keepAddedColumns} {
			if err := step(x); err != nil {
				return err
			}
		}
	}
	c.scrubIfNarrowed(t.Live)
	return replaceTable(c.conn, t.Name(), t.buildName(), "name NOT GLOB '_tideline_*'")
}
