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
	err := r.readers.Use(ctx, func(conn *sqlite.Conn) error {
		return conn.Exec(fmt.Sprintf("SELECT %s FROM %s t LIMIT 0", list("t.%s", t.Target().Layout.fields()), sqlite.Quote(t.targetName())))
	})
	if errors.Is(err, sqlite.ErrSQL) {
		return false, nil
	}
	return err == nil, r.Explain(err)
}

// startBuild creates an empty table: in place if readers have none and may watch it fill, and else beside theirs.
func (c commit) startBuild() error {
	t := c.table
	if t.Live == nil {
		if err := checkNameFree(c.conn, t.Name()); err != nil {
			return err
		}
	}
	hasLive, err := exists(c.conn, t.Name())
	if err != nil {
		return err
	}
	abandoned := t.Building
	contents := &Contents{Layout: c.page.Shape.Layout}
	contents.Declared = contents.definitionHash()
	contents.Surveyed = contents.Declared
	switch {
	case hasLive:
		// A resync stays one when a schema change starts it over.
		contents.Resync = t.Resync || t.Building != nil && t.Building.Resync
		t.Building = contents
	case c.page.Held:
		t.Building = contents
		t.Ready = false
	default:
		// Someone has dropped the table that was there.
		contents.effect.replaced = t.Live != nil
		t.Live = contents
		t.Building = nil
		t.Ready = false
	}
	if len(c.page.Shape.LeftOut) > 0 && abandoned != nil && !abandoned.Layout.Equal(contents.Layout) {
		t.Scrubbing = fileToVacuum
	}
	t.Resync = false
	t.Repair = false
	t.PassRows = 0
	t.Holding = false
	if err := forgetRanges(c.conn, t.ID); err != nil {
		return err
	}
	return c.conn.ExecAll("DROP TABLE IF EXISTS "+t.buildName(), "CREATE TABLE "+c.target()+" ("+contents.definition()+")")
}

// swap puts the built table in the live one's place.
func (c commit) swap() error {
	t := c.table
	if t.Live == nil {
		if err := checkNameFree(c.conn, t.Name()); err != nil {
			return err
		}
		t.Live = &Contents{}
	}
	x, err := c.transferFromLive()
	if err != nil {
		return err
	}
	if x != nil {
		if err := c.handOver(x); err != nil {
			return err
		}
		if err := c.keepRowIDs(x); err != nil {
			return err
		}
	}
	narrowed := t.Building.Subset != "" && t.Live.Rows > 0 && !t.Live.From.SameRows(t.Building.From)
	if slices.ContainsFunc(c.page.Shape.LeftOut, func(name string) bool { return t.Live.Layout.HasColumns([]string{name}) }) || narrowed {
		t.Scrubbing = fileToVacuum
	}
	if err := replaceTable(c.conn, t.Name(), t.buildName(), "name NOT GLOB '_tideline_*'"); err != nil {
		return err
	}
	t.Live = t.Building
	t.Live.Resync = false
	t.Live.effect.replaced = true
	t.Building = nil
	return rebuildFullText(c.conn, t.Name())
}
