package replica

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Cutter writes tenants' files one after another.
type Cutter struct {
	files *TenantFiles
	// fills put a tenant's keys in the temporary tables that reads use.
	fills, reads []tenantQuery
}

// tenantQuery is a statement of a plan. One that reads only tables under whole has no parameter.
type tenantQuery struct {
	*sqlite.Stmt
	takesKey bool
}

func prepareForTenant(conn *sqlite.Conn, sql string) (tenantQuery, error) {
	stmt, err := conn.Prepare(sql)
	return tenantQuery{stmt, err == nil && len(stmt.Parameters()) > 0}, err
}

func (q tenantQuery) run(key row.Row, each func(row.Row) error) error {
	if !q.takesKey {
		key = nil
	}
	return q.Run(key, each)
}

// WithCutter calls use with a cutter on the snapshot's own connection.
func (f *TenantFiles) WithCutter(use func(*Cutter) error) error { return f.cutOn(f.conn, use) }

// WithCutterOn is WithCutter on a further connection, and may run beside others. path is what CopyForTenants has written,
// and f was read from.
func (f *TenantFiles) WithCutterOn(ctx context.Context, path string, use func(*Cutter) error) error {
	return withFile(ctx, path, sqlite.ReadOnly, func(conn *sqlite.Conn) error {
		return conn.Transaction("BEGIN", func() error { return f.cutOn(conn, use) })
	})
}

func (f *TenantFiles) cutOn(conn *sqlite.Conn, use func(*Cutter) error) error {
	// Neighbouring tenants often share pages.
	if err := conn.Exec("PRAGMA cache_size = -24576"); err != nil {
		return err
	}
	c := &Cutter{files: f}
	defer func() {
		for _, query := range slices.Concat(c.fills, c.reads) {
			query.Close()
		}
	}()
	prepare := func(into *[]tenantQuery, statements ...string) error {
		for _, sql := range statements {
			query, err := prepareForTenant(conn, sql)
			if err != nil {
				return err
			}
			*into = append(*into, query)
		}
		return nil
	}
	for _, parent := range f.parents {
		if err := createKeyTable(conn, parent); err != nil {
			return err
		}
		if err := prepare(&c.fills, "DELETE FROM "+parent.Table, "INSERT OR IGNORE INTO "+parent.Table+" "+parent.Select); err != nil {
			return err
		}
	}
	for _, statements := range f.copying {
		if err := prepare(&c.reads, statements.read); err != nil {
			return err
		}
	}
	return use(c)
}

// createKeyTable gives it the affinities of the parent's columns, and a unique index, which IN then uses in place of a copy.
func createKeyTable(conn *sqlite.Conn, parent policy.ParentKeys) error {
	create, err := prepareForTenant(conn, "CREATE TABLE "+parent.Table+" AS SELECT * FROM ("+parent.Select+") LIMIT 0")
	if err != nil {
		return err
	}
	defer create.Close()
	if err := create.run(row.Row{}.AppendNull(), nil); err != nil {
		return err
	}
	name := strings.TrimPrefix(parent.Table, "temp.")
	columns, err := conn.Strings("SELECT name FROM pragma_table_info(?, 'temp')", name)
	if err != nil {
		return err
	}
	return conn.Exec(fmt.Sprintf("CREATE UNIQUE INDEX %s_index ON %s (%s)", parent.Table, name, list("%s", quoteAll(columns))))
}

// Cut describes one tenant's file, by its Rows and Warnings. RowsOf counts the rows of each of TenantFiles.Records.
type Cut struct {
	Exported
	RowsOf []int64
}

// Cut writes the file of the tenant with a key to path, and does not flush it.
func (c *Cutter) Cut(ctx context.Context, key row.Row, path string) (cut Cut, err error) {
	for _, fill := range c.fills {
		if err := fill.run(key, nil); err != nil {
			return cut, err
		}
	}
	if err := os.WriteFile(path, c.files.template, 0o644); err != nil {
		return cut, err
	}
	err = withFile(ctx, path, sqlite.ReadWrite, func(to *sqlite.Conn) error {
		if err := to.ExecAll(throwaway...); err != nil {
			return err
		}
		return to.Transaction("BEGIN", func() error {
			for i, read := range c.reads {
				rows, err := copyRows(read, key, to, c.files.copying[i].write)
				if err != nil {
					return err
				}
				cut.Rows += rows
				cut.RowsOf = append(cut.RowsOf, rows)
			}
			return errors.Join(cut.keepSoundReferences(to, c.files.Records), renameIndexes(to))
		})
	})
	return cut, err
}

func copyRows(read tenantQuery, key row.Row, to *sqlite.Conn, insert string) (rows int64, err error) {
	write, err := to.Prepare(insert)
	if err != nil {
		return 0, err
	}
	defer write.Close()
	err = read.run(key, func(values row.Row) error {
		rows++
		return write.Run(values, nil)
	})
	return rows, err
}
