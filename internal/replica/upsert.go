package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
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
func (c commit) upsert() error {
	if len(c.page.Rows) == 0 {
		return nil
	}
	layout := c.layout()
	width := len(layout.fields())
	insert := batches{conn: c.conn, width: width, head: fmt.Sprintf("INSERT OR IGNORE INTO %s (%s)", c.target(), list("%s", layout.fields()))}
	update := batches{conn: c.conn, width: width, head: fmt.Sprintf("INSERT INTO %s AS t (%s)", c.target(), list("%s", layout.fields())), tail: onConflict(layout)}
	defer insert.close()
	defer update.close()
	most := max(1, min(batchRows, batchValues/width))
	for rest := c.page.Rows; len(rest) > 0; {
		batch, count := rest, 0
		for count < most && len(rest) > 0 && len(batch)-len(rest) < batchBytes {
			_, rest = rest.Cut(width)
			count++
		}
		batch = batch[:len(batch)-len(rest)]
		inserted, err := insert.run(batch, count)
		if err != nil {
			return err
		}
		c.table.Target().Rows += inserted
		c.written.Upserted += inserted
		if inserted == int64(count) {
			continue
		}
		updated, err := update.run(batch, count)
		if err == nil && updated > 0 && c.page.Polled {
			err = c.touch(batch)
		}
		if err != nil {
			return err
		}
		c.written.Upserted += updated
	}
	return nil
}

// onConflict updates a row only if a value or its storage class differs.
func onConflict(layout Layout) string {
	var values, untyped []string
	for _, column := range layout.Columns {
		if !slices.Contains(layout.Key, column.Name) || column.Affinity == "" {
			values = append(values, sqlite.Quote(column.Name))
		}
		// Without an affinity, 1 and 1.0 are both kept, and compare equal.
		if column.Affinity == "" {
			untyped = append(untyped, sqlite.Quote(column.Name))
		}
	}
	if len(values) == 0 {
		return "ON CONFLICT DO NOTHING"
	}
	clause := fmt.Sprintf("ON CONFLICT DO UPDATE SET (%s) = (%[2]s) WHERE (%[3]s) IS NOT (%[2]s)",
		list("%s", values), list("excluded.%s", values), list("t.%s", values))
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
		if b.prepared[count], err = b.conn.Prepare(b.head + " VALUES " + values + " " + b.tail); err != nil {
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
