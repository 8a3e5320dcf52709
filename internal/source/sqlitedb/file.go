package sqlitedb

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

const sqlRemedy = "check the table's name, where and columns against the source"

// file opens the database for each query, so that a file which was replaced is read as it is now.
type file struct{ path string }

// File prepares a source that reads a local file, and never writes to it.
func File(path string) (*Source, error) {
	path, err := filepath.Abs(path)
	return newSource(file{path}, 256<<10), err
}

func (f file) Address() string { return f.path }

func (f file) CloseIdle() {}

func (f file) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	var stopped error
	conn, err := sqlite.Open(f.path, sqlite.ReadOnly)
	if err == nil {
		defer conn.Close()
		err = conn.Interruptible(ctx, func() error {
			return conn.Query(query.SQL(source.Exprs(query.Columns)), nil, func(r row.Row) error {
				stopped = each(r)
				return stopped
			})
		})
	}
	switch {
	case err == nil || stopped != nil:
		return stopped
	case errors.Is(err, sqlite.ErrCannotOpen), errors.Is(err, sqlite.ErrNotADB):
		return source.Lasting("check the path in the source URL, and the file's permissions", "cannot read %s: %v", f.path, err)
	case errors.Is(err, sqlite.ErrSQL):
		return source.Lasting(sqlRemedy, "SQLite: %v", err)
	default:
		return fmt.Errorf("cannot read %s: %w; Tideline tries again", f.path, err)
	}
}
