package replica

import (
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// syncIndexes makes Tideline's indexes on the live table match the wanted ones. None is unique: rows arrive one
// page at a time, and may clash on the way.
func syncIndexes(conn *sqlite.Conn, t *Table, indexes [][]string, parallel bool) error {
	var clauses []string
	for _, columns := range indexes {
		clauses = append(clauses, "("+list("%s", quoteAll(columns))+")")
	}
	// VACUUM renumbers the rowids of a table with no index, and a keyless table is matched by them.
	if layout := t.Live.Layout; len(layout.Key) == 0 {
		clauses = append(clauses, "("+layout.fields()[0]+") WHERE 0")
	}
	stale, err := conn.Strings("SELECT name FROM pragma_index_list(?) WHERE name GLOB '_tideline_*'", t.Name())
	if err != nil {
		return err
	}
	var statements []string
	for _, clause := range clauses {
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
	if parallel && len(statements) > 0 {
		statements = slices.Insert(statements, 0, "PRAGMA threads = 2")
		defer func() { _ = conn.Exec("PRAGMA threads = 0") }() // Threads that stay on do no harm.
	}
	return conn.ExecAll(statements...)
}
