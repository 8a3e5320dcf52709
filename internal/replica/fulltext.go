package replica

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// rebuildFullText fills a user's full-text indexes of a table again, as no trigger has seen the rows of a rebuild.
// One that no longer fits fails the rebuild, since it would otherwise find nothing, or the wrong rows.
func rebuildFullText(conn *sqlite.Conn, table string) error {
	indexes, err := fullTextOver(conn, table)
	for _, name := range indexes {
		err := conn.Exec(fmt.Sprintf("INSERT INTO %[1]s (%[1]s) VALUES ('rebuild')", sqlite.Quote(name)))
		if errors.Is(err, sqlite.ErrSQL) {
			return source.Permanent("drop it and its triggers, and make them again after the next pass",
				"your full-text table %q does not fit the table's new columns (%v)", name, err)
		}
		if err != nil {
			return err
		}
	}
	return err
}

// dropFullText drops a user's full-text indexes of a table, which have its words.
func dropFullText(conn *sqlite.Conn, table string) error {
	indexes, err := fullTextOver(conn, table)
	if err != nil {
		return err
	}
	return conn.ExecAll(formatAll("DROP TABLE %s", quoteAll(indexes))...)
}

func fullTextOver(conn *sqlite.Conn, table string) (names []string, err error) {
	contents, err := withViewsOver(conn, table)
	if err != nil {
		return nil, err
	}
	indexes, err := schemaObjects(conn, "sql LIKE 'CREATE VIRTUAL TABLE%fts5%'")
	for name, sql := range indexes {
		if _, content := sqlite.FullTextOptions(sql); slices.Contains(contents, content) {
			names = append(names, name)
		}
	}
	return names, err
}

// withViewsOver names, folded, a table and the views that mention it, directly or through other views.
func withViewsOver(conn *sqlite.Conn, table string) ([]string, error) {
	views, err := schemaObjects(conn, "type = 'view'")
	names := []string{sqlite.Fold(table)}
	for next := 0; next < len(names); next++ {
		for name, sql := range views {
			if slices.Contains(sqlite.Words(sql), names[next]) {
				names = append(names, sqlite.Fold(name))
				delete(views, name)
			}
		}
	}
	return names, err
}

// schemaObjects returns, by name, the SQL of the objects that meet a condition.
func schemaObjects(conn *sqlite.Conn, condition string) (map[string]string, error) {
	objects := map[string]string{}
	err := conn.Query("SELECT name, sql FROM sqlite_schema WHERE "+condition, nil, func(r row.Row) error {
		object := r.Values()
		objects[object[0].String()] = object[1].String()
		return nil
	})
	return objects, err
}
