package replica

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// The replica only declares its foreign keys. An application may enforce those of an export, and SQLite then demands a
// unique index on each parent, and rows that all have theirs. A key that cannot have both is left out.

// keepSoundReferences takes the tables of a throwaway copy.
func (e *Exported) keepSoundReferences(conn *sqlite.Conn, tables []Table) error {
	byName := map[string]Table{}
	for _, t := range tables {
		byName[sqlite.Fold(t.Name())] = t
	}
	for _, t := range tables {
		for _, key := range t.Live.Layout.ForeignKeys {
			flaw, err := prepareReference(conn, t, key, byName[sqlite.Fold(key.Parent)])
			if err == nil && flaw != "" {
				e.Warnings = append(e.Warnings, fmt.Sprintf("table %q is written without its foreign key from %s to %q, as %s",
					t.Name(), strings.Join(key.Columns, ", "), key.Parent, flaw))
				err = dropReference(conn, t.Name(), key)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// dropReference edits the schema's text, since a foreign key changes nothing in how rows are stored.
func dropReference(conn *sqlite.Conn, table string, key ForeignKey) error {
	return errors.Join(conn.Exec("PRAGMA writable_schema = ON"),
		conn.Exec("UPDATE sqlite_schema SET sql = replace(sql, ?, '') WHERE type = 'table' AND name = ? COLLATE NOCASE", ", "+key.clause(), table),
		conn.Exec("PRAGMA writable_schema = OFF"))
}

// prepareReference gives the parent its index, and says why the key cannot be enforced even so, if it cannot.
func prepareReference(conn *sqlite.Conn, child Table, key ForeignKey, parent Table) (flaw string, err error) {
	if parent.Live == nil || !parent.Live.Layout.HasColumns(key.ParentColumns) {
		return "the export lacks what it refers to", nil
	}
	if !parent.Live.keyServes(key.ParentColumns) {
		clause := sqlite.Quote(parent.Name()) + " (" + list("%s", quoteAll(key.ParentColumns)) + ")"
		err := conn.Exec("CREATE UNIQUE INDEX IF NOT EXISTS " + indexName(parent.ID, "unique"+sqlite.Fold(clause)) + " ON " + clause)
		if errors.Is(err, sqlite.ErrConstraint) {
			return "the values that it refers to are not unique", nil
		}
		if err != nil {
			return "", err
		}
	}
	var set, same []string
	for i, column := range quoteAll(key.Columns) {
		set = append(set, "child."+column+" NOT NULL")
		// As in SQLite's own check, only the parent's affinity and collation count.
		same = append(same, "parent."+sqlite.Quote(key.ParentColumns[i])+" = +child."+column)
	}
	orphans, err := conn.Int(fmt.Sprintf("SELECT EXISTS (SELECT 1 FROM %s child WHERE %s AND NOT EXISTS (SELECT 1 FROM %s parent WHERE %s))",
		sqlite.Quote(child.Name()), allOf(set), sqlite.Quote(parent.Name()), allOf(same)))
	if orphans == 1 {
		return "some rows have no parent there; a where, a mask or kept rows can cause that, and so can a table that is not of one instant with the others", nil
	}
	return "", err
}

// keyServes reports whether the key's own index is on these columns, each in the collation that it is declared with.
func (c *Contents) keyServes(columns []string) bool {
	return len(columns) == len(c.Layout.Key) && !slices.ContainsFunc(c.Layout.Key, func(name string) bool {
		named := slices.ContainsFunc(columns, func(other string) bool { return sqlite.Fold(other) == sqlite.Fold(name) })
		return !named || c.Layout.column(name).IgnoresCase != (c.keyCollation(name) == "NOCASE")
	})
}
