package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// emptyIndex is for a keyless table. VACUUM renumbers the rowids of a table with no index, and its rows are matched by them.
func emptyIndex(layout Layout) string { return "(" + layout.fields()[0] + ") WHERE 0" }

// indexClauses writes what follows the table's name in each CREATE INDEX.
func (c *Contents) indexClauses(indexes [][]source.IndexPart) (clauses []string) {
	// The key's own index cannot serve a search that ignores case if it does not do so itself.
	if slices.ContainsFunc(c.Layout.Key, func(name string) bool { return c.Layout.column(name).IgnoresCase && c.keyCollation(name) == "BINARY" }) {
		indexes = append(slices.Clip(indexes), source.PlainParts(c.Layout.Key))
	}
	for _, parts := range indexes {
		terms := make([]string, len(parts))
		for i, part := range parts {
			terms[i] = sqlite.Quote(part.Column)
			if part.Function != "" {
				terms[i] = part.Function + "(" + terms[i] + ")"
			}
		}
		clauses = append(clauses, "("+list("%s", terms)+")")
	}
	if len(c.Layout.Key) == 0 {
		clauses = append(clauses, emptyIndex(c.Layout))
	}
	return clauses
}

func indexName(tableID int64, clause string) string {
	return fmt.Sprintf("_tideline_index_%d_%x", tableID, xxh3.HashString(clause))
}

// indexChanges lists the statements that make Tideline's indexes on the table match the wanted ones. None is
// unique: rows arrive one page at a time, and may clash on the way.
func indexChanges(conn *sqlite.Conn, t *Table, indexes [][]source.IndexPart) ([]string, error) {
	stale, err := conn.Strings("SELECT name FROM pragma_index_list(?) WHERE name GLOB '_tideline_*'", t.targetName())
	if err != nil {
		return nil, err
	}
	var statements []string
	for _, clause := range t.Target().indexClauses(indexes) {
		name := indexName(t.ID, clause)
		if i := slices.Index(stale, name); i >= 0 {
			stale = slices.Delete(stale, i, i+1)
		} else {
			statements = append(statements, "CREATE INDEX "+name+" ON "+sqlite.Quote(t.targetName())+" "+clause)
		}
	}
	for _, name := range stale {
		statements = append(statements, "DROP INDEX "+sqlite.Quote(name))
	}
	return statements, nil
}

func syncIndexes(conn *sqlite.Conn, t *Table, indexes [][]source.IndexPart) error {
	statements, err := indexChanges(conn, t, indexes)
	if err != nil || len(statements) == 0 {
		return err
	}
	return changeIndexes(conn, t, statements...)
}

func changeIndexes(conn *sqlite.Conn, t *Table, statements ...string) error {
	t.Target().Statistics = statistics{}
	t.Target().effect.redeclared = true
	defer func() { _ = conn.Exec("PRAGMA threads = 0") }() // Threads that stay on do no harm.
	return conn.ExecAll(append([]string{"PRAGMA threads = 2"}, statements...)...)
}

// manyRows is the size from which building an index holds up other tables noticeably.
const manyRows = 100_000

// buildIndexesAhead gives all but the last of a large table's new indexes a transaction of their own, before the page that
// ends its pass. Other tables can then write in between. A rebuilt table must get them all as it takes over.
func (r *Replica) buildIndexesAhead(ctx context.Context, page *Page) error {
	table, _ := r.Table(page.Table)
	if table.Target() == nil || table.Building != nil && table.Live != nil || table.Target().Rows < manyRows {
		return nil
	}
	errLast := errors.New("the page itself makes the last change")
	for {
		err := r.modify(ctx, page.Table, func(conn *sqlite.Conn, t *Table) error {
			if t.Token != page.From || !t.Active() {
				return errLast
			}
			statements, err := indexChanges(conn, t, page.End.Indexes)
			if err != nil || len(statements) < 2 {
				return cmp.Or(err, errLast)
			}
			return changeIndexes(conn, t, statements[0])
		})
		if errors.Is(err, errLast) || errors.Is(err, ErrUnknownTable) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}
