package replica

import (
	"context"
	"errors"
	"fmt"
	"strings"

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
	return err == nil, explain(err)
}

// startBuild creates an empty table: in place if readers have none, and else beside theirs.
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
	contents := &Contents{Layout: c.page.Shape.Layout}
	if hasLive {
		// A resync stays one when a schema change starts it over.
		contents.Resync = t.Resync || t.Building != nil && t.Building.Resync
		t.Building = contents
	} else {
		t.Live = contents
		t.Building = nil
		t.Ready = false
	}
	t.Resync = false
	t.Repair = false
	t.PassRows = 0
	if err := forgetRanges(c.conn, t.ID); err != nil {
		return err
	}
	return c.conn.ExecAll("DROP TABLE IF EXISTS "+t.buildName(), "CREATE TABLE "+c.target()+" ("+contents.Layout.definition()+")")
}

// definition is what stands between the parentheses of CREATE TABLE.
func (l Layout) definition() string {
	var parts []string
	for _, column := range l.Columns {
		parts = append(parts, strings.TrimSpace(sqlite.Quote(column.Name)+" "+column.Affinity))
	}
	if len(l.Key) > 0 {
		parts = append(parts, "PRIMARY KEY ("+list("%s", l.keyFields())+")")
	}
	return strings.Join(parts, ", ")
}

// swap puts the built table in the live one's place. Indexes and triggers that a user added are made again
// where they still fit.
func (c commit) swap() error {
	if err := c.handOver(); err != nil {
		return err
	}
	t := c.table
	additions, err := c.conn.Strings(`SELECT sql FROM sqlite_schema WHERE tbl_name = ? COLLATE NOCASE
		AND type IN ('index', 'trigger') AND sql NOT NULL AND name NOT GLOB '_tideline_*'`, t.Name())
	if err != nil {
		return err
	}
	name := sqlite.Quote(t.Name())
	if err := c.conn.ExecAll("DROP TABLE IF EXISTS "+name, "ALTER TABLE "+t.buildName()+" RENAME TO "+name); err != nil {
		return err
	}
	for _, sql := range additions {
		if err := c.conn.Exec(sql); err != nil && !errors.Is(err, sqlite.ErrSQL) {
			return err
		}
	}
	t.Live = t.Building
	t.Live.Resync = false
	t.Building = nil
	return nil
}
