package replica

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ErrNoTenants reports a configuration that lacks the key.
var ErrNoTenants = config.Errorf("the config has no key tenants; add one, such as tenants: {table: accounts}")

// TenantFiles is one snapshot of a replica, from which each tenant's file is cut. A file's bytes depend only on its own
// rows and on the schema, so that they show whether anything has changed for the tenant.
type TenantFiles struct {
	// Exported describes the snapshot. Its Records are the tables that the files have.
	Exported
	conn *sqlite.Conn
	plan *policy.Plan
	// Root names the table whose rows are the tenants. key is SQL for its key.
	Root, key string
	// template is a file with all tables and no row.
	template []byte
	parents  []policy.ParentKeys
	copying  []tenantStatements
}

// tenantStatements read a tenant's rows of one table, and write one of them.
type tenantStatements struct{ read, write string }

// ReadTenantFiles calls use within one read transaction on the replica at path. work is a directory for files of its own.
// The given rules apply beside those on record.
func ReadTenantFiles(ctx context.Context, path, work string, rules *config.Config, use func(*TenantFiles) error) error {
	return withFile(ctx, path, sqlite.ReadOnly, func(conn *sqlite.Conn) error {
		return conn.Transaction("BEGIN", func() error {
			f := &TenantFiles{conn: conn}
			if err := f.prepare(ctx, work, rules); err != nil {
				return err
			}
			return use(f)
		})
	})
}

// CopyForTenants writes a snapshot of the replica to target, with an index for each key that tenants are followed by.
// Several connections can then read the same instant, for as long as they like, and hold back no writer's log.
func CopyForTenants(ctx context.Context, path, target string, rules *config.Config) error {
	if err := writeSnapshot(ctx, path, target); err != nil {
		return err
	}
	return withFile(ctx, target, sqlite.ReadWrite, func(conn *sqlite.Conn) error {
		f := &TenantFiles{conn: conn}
		if err := errors.Join(conn.ExecAll(throwaway...), f.choose(rules)); err != nil {
			return err
		}
		keys := f.plan.KeyColumns()
		for _, t := range f.Records {
			for _, columns := range keys[t.from()] {
				indexed, err := conn.Int(`SELECT EXISTS (SELECT 1 FROM pragma_index_list(?1) l, pragma_index_info(l.name) i
					WHERE NOT l.partial AND i.seqno = 0 AND i.name = ?2 COLLATE NOCASE)`, t.Name(), columns[0])
				if err == nil && indexed == 0 && !slices.Equal(columns, t.Live.Layout.Key) {
					err = conn.Exec(fmt.Sprintf("CREATE INDEX %s%s ON %s (%s)", lookupIndex, NewToken(), sqlite.Quote(t.Name()), list("%s", quoteAll(columns))))
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// lookupIndex starts the name of an index that only a snapshot has, and no tenant's file.
const lookupIndex = "_tideline_lookup_"

// throwaway is for a file that is deleted after any failure.
var throwaway = []string{"PRAGMA journal_mode = OFF", "PRAGMA synchronous = OFF"}

// choose finds the tables, and makes the plan.
func (f *TenantFiles) choose(further *config.Config) error {
	if version, err := readVersion(f.conn); err != nil || version < formatVersion {
		return errors.Join(err, errors.New("the replica is of another release; let tideline sync open it first"))
	}
	tables, rules, err := f.chooseTables(f.conn, further)
	if err != nil {
		return err
	}
	tenants := rules.inForce().Tenants
	if tenants == nil {
		return ErrNoTenants
	}
	for _, t := range tables {
		if err := rules.check(t); err != nil {
			return err
		}
		if !tenants.Covers(t.SourceID) {
			f.Warnings = append(f.Warnings, fmt.Sprintf("table %q is left out, as it is from another source than the tenants", t.Name()))
		}
	}
	if f.plan, err = planTenants(tenants, tables); err == nil && !slices.Contains(readValidated(f.conn), tenants.Name()) {
		err = f.plan.Unmatched()
	}
	if err != nil {
		return config.Errorf("%v", err)
	}
	f.Warnings = append(f.Warnings, f.plan.TenantWarnings()...)
	return nil
}

func (f *TenantFiles) prepare(ctx context.Context, work string, rules *config.Config) error {
	if err := f.choose(rules); err != nil {
		return err
	}
	root, _ := f.plan.Root()
	sql, err := f.plan.TenantSQL()
	if err != nil {
		return config.Errorf("%v", err)
	}
	f.parents = sql.Parents
	var written []Table
	for _, t := range f.Records {
		where, isWritten := sql.Wheres[t.Name()]
		if !isWritten {
			continue
		}
		if t.from() == root.From {
			f.Root = t.Name()
			f.key = sqlite.Quote(t.Live.Layout.Key[0])
		}
		statements, err := f.statementsFor(t, where)
		if err != nil {
			return err
		}
		written = append(written, t.clone())
		f.copying = append(f.copying, statements)
	}
	f.Records = written
	f.Tables = len(written)
	path := filepath.Join(work, "template.db")
	err = withFile(ctx, path, sqlite.ReadWrite, f.createSchema)
	if err == nil {
		f.template, err = os.ReadFile(path)
	}
	return err
}

// statementsFor reads rows in the order of their rowids, whatever index finds them.
func (f *TenantFiles) statementsFor(t Table, where string) (tenantStatements, error) {
	columns, err := f.conn.Strings("SELECT name FROM pragma_table_xinfo(?) WHERE hidden = 0", t.Name())
	fields := quoteAll(columns)
	rowid := t.Live.Layout.rowid()
	if len(t.Live.Layout.Key) == 0 {
		fields = append(fields, rowid)
	}
	read := fmt.Sprintf("SELECT %s FROM %s", list("t.%s", fields), t.from())
	if where != "" {
		read += fmt.Sprintf(" WHERE t.%[1]s IN (SELECT t.%[1]s FROM %s WHERE %s)", rowid, t.from(), where)
	}
	marks := slices.Repeat([]string{"?"}, len(fields))
	write := fmt.Sprintf("INSERT INTO %s (%s) VALUES (%s)", sqlite.Quote(t.Name()), list("%s", fields), list("%s", marks))
	return tenantStatements{read + " ORDER BY t." + rowid, write}, err
}

// createSchema gives an empty file the tables with their indexes, and those of the user's views that work on them alone.
// The user's own tables, and so their triggers, may have any tenant's data.
func (f *TenantFiles) createSchema(to *sqlite.Conn) error {
	if err := to.ExecAll(throwaway...); err != nil {
		return err
	}
	isWritten := func(name string) bool {
		return slices.ContainsFunc(f.Records, func(t Table) bool { return sqlite.Fold(t.Name()) == sqlite.Fold(name) })
	}
	var views []string
	err := f.conn.Query(`SELECT type, name, tbl_name, sql FROM sqlite_schema WHERE sql NOT NULL AND type <> 'trigger' AND name NOT GLOB ?
		ORDER BY type <> 'table', type, name`, row.Of(lookupIndex+"*"), func(object row.Row) error {
		v := object.Values()
		kind, name, table, sql := v[0].String(), v[1].String(), v[2].String(), v[3].String()
		switch {
		case kind == "view" && !sqlite.Reserved(name):
			views = append(views, name)
		case !isWritten(table):
			return nil
		}
		return execWhereFitting(to, []string{sql})
	})
	if err != nil {
		return err
	}
	for _, view := range slices.DeleteFunc(views, func(view string) bool { return viewWorks(to, view) }) {
		if err := to.Exec("DROP VIEW " + sqlite.Quote(view)); err != nil {
			return err
		}
	}
	for _, t := range f.Records {
		var keys []ForeignKey
		for _, key := range t.Live.Layout.ForeignKeys {
			if isWritten(key.Parent) {
				keys = append(keys, key)
			} else if err := dropReference(to, t.Name(), key); err != nil {
				return err
			}
		}
		t.Live.Layout.ForeignKeys = keys
	}
	return errors.Join(renameIndexes(to), to.Exec("VACUUM"))
}

// UnplacedWarnings takes the sum of all tenants' Cut.RowsOf. Beside the rows that Audit counts, it finds those whose key is NULL,
// or equals its parent's only in a collation that SQLite lacks.
func (f *TenantFiles) UnplacedWarnings(placed []int64) []string {
	var counts []string
	for i, t := range f.Records {
		if rows := t.Rows() - placed[i]; rows > 0 && f.plan.HasOwners(t.Name()) {
			counts = append(counts, fmt.Sprintf("%d of %s", rows, t.Name()))
		}
	}
	if counts == nil {
		return nil
	}
	return []string{fmt.Sprintf("tenants: rows are in no file, as their keys are NULL, disagree, or lead to no row of the replica: %s; "+
		"name a table whose rows are shared under referenced or whole", policy.NameSome(counts))}
}

// Keys returns those of all tenants, each as a row of one value.
func (f *TenantFiles) Keys() ([]row.Row, error) { return f.keysWhere("1", nil) }

// KeysEqualTo returns those that SQLite takes for equal to any of some values.
func (f *TenantFiles) KeysEqualTo(values row.Row) ([]row.Row, error) {
	return f.keysWhere(f.key+" IN ("+list("%s", slices.Repeat([]string{"?"}, len(values.Values())))+")", values)
}

func (f *TenantFiles) keysWhere(condition string, args row.Row) (keys []row.Row, err error) {
	err = f.conn.Query(fmt.Sprintf("SELECT %[1]s FROM %s WHERE %[1]s NOT NULL AND %[3]s ORDER BY 1", f.key, sqlite.Quote(f.Root), condition), args, func(key row.Row) error {
		keys = append(keys, slices.Clone(key))
		return nil
	})
	return keys, err
}

// Audit returns the plan's warnings, with the counts of some tenants added up.
func (f *TenantFiles) Audit(keys []row.Row) ([]string, error) {
	return f.plan.Audit(func(expressions []string) ([]int64, error) {
		counts := make([]int64, len(expressions))
		for i, sql := range expressions {
			stmt, err := prepareForTenant(f.conn, "SELECT "+sql)
			if err != nil {
				return nil, err
			}
			for _, key := range keys {
				err = errors.Join(err, stmt.run(key, func(count row.Row) error {
					counts[i] += count.Values()[0].Int
					return nil
				}))
			}
			if stmt.Close(); err != nil {
				return nil, err
			}
		}
		return counts, nil
	})
}
