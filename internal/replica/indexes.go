package replica

import (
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

// syncIndexes makes Tideline's indexes on the live table match the wanted ones. None is unique: rows arrive one
// page at a time, and may clash on the way.
func syncIndexes(conn *sqlite.Conn, t *Table, indexes [][]source.IndexPart) error {
	stale, err := conn.Strings("SELECT name FROM pragma_index_list(?) WHERE name GLOB '_tideline_*'", t.Name())
	if err != nil {
		return err
	}
	var statements []string
	for _, clause := range t.Live.indexClauses(indexes) {
		name := fmt.Sprintf("_tideline_index_%d_%x", t.ID, xxh3.HashString(clause))
		if i := slices.Index(stale, name); i >= 0 {
			stale = slices.Delete(stale, i, i+1)
		} else {
			statements = append(statements, "CREATE INDEX "+name+" ON "+sqlite.Quote(t.Name())+" "+clause)
		}
	}
	for _, name := range stale {
		statements = append(statements, "DROP INDEX "+sqlite.Quote(name))
	}
	if len(statements) == 0 {
		return nil
	}
	t.Live.Statistics = statistics{}
	defer func() { _ = conn.Exec("PRAGMA threads = 0") }() // Threads that stay on do no harm.
	return conn.ExecAll(slices.Insert(statements, 0, "PRAGMA threads = 2")...)
}
