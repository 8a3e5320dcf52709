package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Bounds on the rows of one INSERT. Several rows share the cost of opening the table and its indexes.
const (
	batchRows   = 32
	batchValues = 2000
	batchBytes  = 256 << 10
)

// upsert first inserts a batch, and goes over it again only if some of its keys were already there.
// That tells new rows from changed ones, and keeps a first copy to the cheapest statement.
//
// Both statements name the key as their conflict, so that an index which a user has added can only refuse a row.
func (c commit) upsert(rows row.Row) error {
	target := c.table.Target()
	layout := c.layout()
	if err := target.admit(c.conn, c.table.targetName(), rows); err != nil {
		return err
	}
	width := len(layout.fields())
	verb := "INSERT"
	if !c.table.Ready || c.table.Building != nil {
		// OR FAIL spares a copy the journal of each statement. Elsewhere it would overrule a user's triggers.
		verb += " OR FAIL"
	}
	head := fmt.Sprintf("%s INTO %s AS t (%s)", verb, c.target(), list("%s", target.storedFields()))
	conflict := "ON CONFLICT (" + target.keyTerms() + ") "
	insert := batches{conn: c.conn, width: len(target.storedFields()), head: head, tail: conflict + "DO NOTHING"}
	update := insert
	update.tail = conflict + target.updateIfChanged()
	split := target.rowSplitter()
	defer insert.close()
	defer update.close()
	for done := 0; len(rows) > 0; {
		batch, count := c.nextBatch(rows, done, width)
		stored := split(batch)
		changed, err := insert.run(stored, count)
		if err != nil {
			return err
		}
		target.Rows += changed
		if changed < int64(count) {
			updated, err := c.update(&update, stored, count)
			if err != nil {
				return err
			}
			changed += updated
		}
		c.written.Upserted += changed
		target.effect.upserted += changed
		if c.overlooked(done) {
			c.written.Recovered += changed
		}
		rows = rows[len(batch):]
		done += count
	}
	return nil
}

// nextBatch cuts off rows that are all overlooked, or all not. first is the place of the first in the page.
func (c commit) nextBatch(rows row.Row, first, width int) (batch row.Row, count int) {
	most := max(1, min(batchRows, batchValues/width))
	rest := rows
	for count < most && len(rest) > 0 && len(rows)-len(rest) < batchBytes && c.overlooked(first+count) == c.overlooked(first) {
		_, rest = rest.Cut(width)
		count++
	}
	return rows[:len(rows)-len(rest)], count
}

func (c commit) overlooked(place int) bool {
	return place < len(c.page.Overlooked) && c.page.Overlooked[place]
}

func (c commit) update(statements *batches, rows row.Row, count int) (updated int64, err error) {
	updated, err = statements.run(rows, count)
	if err != nil || updated == 0 || c.page.Kind == RangeRows {
		return updated, err
	}
	var keys row.Row
	for positions := c.layout().keyPositions(); len(rows) > 0; _, rows = rows.Cut(statements.width) {
		keys = rows.Pick(keys, positions)
	}
	return updated, c.noteChangedKeys(keys)
}

// updateIfChanged updates a row only if a value or its storage class differs.
func (c *Contents) updateIfChanged() string {
	var untyped []string
	values := quoteAll(c.exactNames())
	for _, column := range c.Layout.Columns {
		if !slices.Contains(c.Layout.Key, column.Name) || column.Affinity == "" || column.IgnoresCase || column.Form == source.PaddedText {
			values = append(values, sqlite.Quote(column.Name))
		}
		// Without an affinity, 1 and 1.0 are both kept, and compare equal.
		if column.Affinity == "" {
			untyped = append(untyped, sqlite.Quote(column.Name))
		}
	}
	if len(values) == 0 {
		return "DO NOTHING"
	}
	clause := fmt.Sprintf("DO UPDATE SET (%s) = (%[2]s) WHERE (%[3]s) IS NOT (%[2]s)",
		list("%s", values), list("excluded.%s", values), list("t.%s COLLATE BINARY", values))
	if len(untyped) > 0 {
		clause += fmt.Sprintf(" OR (%s) IS NOT (%s)", list("typeof(t.%s)", untyped), list("typeof(excluded.%s)", untyped))
	}
	return clause
}

// batches prepares one statement for each number of rows that it meets.
type batches struct {
	conn       *sqlite.Conn
	head, tail string
	width      int
	prepared   [batchRows + 1]*sqlite.Stmt
}

func (b *batches) run(rows row.Row, count int) (changed int64, err error) {
	if b.prepared[count] == nil {
		values := strings.Repeat(", ("+placeholders(b.width)+")", count)[2:]
		b.prepared[count], err = b.conn.Prepare(b.head + " VALUES " + values + " " + b.tail)
		if err != nil {
			return 0, err
		}
	}
	err = b.prepared[count].Run(rows, nil)
	return b.conn.Changes(), err
}

func (b *batches) close() {
	for _, stmt := range b.prepared {
		if stmt != nil {
			stmt.Close()
		}
	}
}

func placeholders(n int) string { return strings.Repeat(", ?", n)[2:] }
