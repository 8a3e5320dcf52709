package sqlitedb

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A hub is another Tideline. A table that it has not copied whole is a passing failure here, or its replicas would delete the
// rows that it lacks. Over HTTP the hub refuses such a read itself, and names the tables that it has yet to make.

var errHubHasNoTables = errors.New("the source is a Tideline that has not listed its own source's tables yet")

func errNotWhole(table string) error {
	return fmt.Errorf("the source is a Tideline in which %q does not have its whole first copy yet", table)
}

// errMissing is the error for a table that the catalog lacks.
func errMissing(name string, coming []string) error {
	if slices.ContainsFunc(coming, func(other string) bool { return other == httpsql.AnyTable || sqlite.Fold(other) == sqlite.Fold(name) }) {
		return errNotWhole(name)
	}
	return source.NotOne("table", name, nil)
}

// withComing adds to a list the tables that a hub has yet to make.
func withComing(tables []source.Listed, coming []string) ([]source.Listed, error) {
	for _, name := range coming {
		if name != httpsql.AnyTable && !slices.ContainsFunc(tables, func(t source.Listed) bool { return t.Name == name }) {
			tables = append(tables, source.Listed{Schema: "main", Name: name, InDefaultSchema: true})
		}
	}
	if len(tables) == 0 && len(coming) > 0 {
		return nil, errHubHasNoTables
	}
	return tables, nil
}

// noteIfHub looks whether the file is a hub's own.
func (f file) noteIfHub(ctx context.Context) error {
	return f.explain(f.read(ctx, "SELECT count(*) FROM sqlite_master WHERE name = '_tideline_tables'", func(r row.Row) error {
		count, _ := r.Next()
		f.isHub.Store(count.Int > 0)
		return nil
	}))
}

// partialNames pairs each table that is being filled with the names under which it may be read: its own, and any view's.
const partialNames = `SELECT t.table_name, m.name FROM _tideline_tables t JOIN sqlite_master m ON m.name = t.table_name OR m.type = 'view'
	WHERE t.state ->> 'ready' IS NOT 1 AND t.state ->> 'live' NOT NULL`

// checkWhole refuses SQL that may read such a table.
func checkWhole(ctx context.Context, read readFunc, sql string) error {
	return read(ctx, partialNames, func(r row.Row) error {
		if values := r.Values(); slices.Contains(sqlite.Words(sql), sqlite.Fold(values[1].String())) {
			return errNotWhole(values[0].String())
		}
		return nil
	})
}
