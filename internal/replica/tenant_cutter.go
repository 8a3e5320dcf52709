package replica

import (
	"context"
	"errors"
	"os"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Cutter writes tenants' files one after another.
type Cutter struct {
	files *TenantFiles
	reads []tenantQuery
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
	// A tenant's rows lie all over the file, and to map it spares a read for each.
	if err := conn.Exec("PRAGMA cache_size = -32768"); err != nil {
		return err
	}
	c := &Cutter{files: f}
	for _, statements := range f.copying {
		read, err := prepareForTenant(conn, statements.read)
		if err != nil {
			return err
		}
		defer read.Close()
		c.reads = append(c.reads, read)
	}
	return use(c)
}

// Cut writes the file of the tenant with a key to path, and does not flush it. Its result has Rows and Warnings.
func (c *Cutter) Cut(ctx context.Context, key row.Row, path string) (cut Exported, err error) {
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
				if cut.Rows += rows; err != nil {
					return err
				}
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
